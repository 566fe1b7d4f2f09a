// What was entered on a job's pages, kept in the browser over back and reload.

/** The object as it was last kept, and a function that keeps it again. */
export function remembered(job, name, defaults) {
  const key = `${name}/${job.id}`;
  const state = { ...defaults, ...JSON.parse(localStorage.getItem(key)) };
  function keep() {
    try {
      localStorage.setItem(key, JSON.stringify(state));
    } catch {} // a full store must not stop the page
  }
  return [state, keep];
}
