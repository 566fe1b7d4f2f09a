// The mark on every page of a job that has not converged.

import { post } from "../api.js";
import { action, h, note } from "../dom.js";

export const UNSETTLED = "Do not rely on these results yet: the computation stopped before it had settled.";

export function runOn(job, reload) {
  const extend = () => post(`/jobs/${job.id}/extend`, { target_ess: job.sampling.target_ess }).then(reload);
  return !job.converged && job.status === "succeeded" && job.sampling.method === "gibbs" && h("p", null, action("Run until it has settled", extend, "button.primary"));
}

export const unsettled = (job, reload) => job.converged === false && [h("p.note.bad.unsettled", null, UNSETTLED), runOn(job, reload)];

/** For a file that a page makes itself. The service names its own files likewise. */
export const fileName = (job, name) => (job.converged === false ? name.replace(/\.\w+$/, "-not-converged$&") : name);
