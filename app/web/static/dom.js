// Building blocks. Text only ever enters the page as text nodes, so a horse named <script> is shown by that name.

const SVG_TAGS = new Set(["svg", "path", "line", "text", "circle"]);

export function h(tag, attributes, ...children) {
  const [name, ...classes] = tag.split(".");
  const element = SVG_TAGS.has(name)
    ? document.createElementNS("http://www.w3.org/2000/svg", name)
    : document.createElement(name);
  if (classes.length) element.classList.add(...classes);
  for (const [key, value] of Object.entries(attributes ?? {})) {
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
    else if (key === "style") for (const [property, setting] of Object.entries(value)) element.style.setProperty(property, setting);
    else if (value != null && value !== false) element.setAttribute(key, value === true ? "" : value);
  }
  return fill(element, children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child != null && child !== false && child !== ""));
  return element;
}

export function number(value, digits = 3) {
  if (value == null) return "–";
  if (value !== 0 && (Math.abs(value) < 1e-4 || Math.abs(value) >= 1e12)) return value.toExponential(1);
  const options = Math.abs(value) >= 10 ** digits ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits };
  return value.toLocaleString("en", options).replace("-", "−");
}

/** A formatter with the same decimals for all the values: enough to show their SD, or else the largest of them. */
export function aligned(values, sd) {
  const largest = Math.max(...values.map(Math.abs), 1e-9);
  const byLargest = largest < 10 && largest >= 0.3 ? 2 : 2 - Math.floor(Math.log10(largest));
  const decimals = Math.min(Math.max(sd ? 1 - Math.floor(Math.log10(sd * 2)) : byLargest, 0), 12);
  const options = { minimumFractionDigits: decimals, maximumFractionDigits: decimals, signDisplay: "negative" };
  return (value) => (value == null ? "–" : value.toLocaleString("en", options).replace("-", "−"));
}

/** A point on a user's own scale, where 2011 may be a year. */
export const plain = (value) => `${Number(value.toPrecision(10))}`;
export const count = (value) => value.toLocaleString("en");
export const percent = (p) => (p == null ? "–" : p > 0 && p < 0.001 ? "<0.1%" : `${(100 * p).toFixed(p < 0.0995 ? 1 : 0)}%`);
export const when = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });

export function duration(seconds) {
  if (seconds < 90) return `${Math.max(Math.round(seconds), 1)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

export const card = (title, ...children) => h("section.card", null, title && h("h2", null, title), children);
export const note = (text, kind) => h(kind ? `p.note.${kind}` : "p.note", { role: kind === "bad" ? "alert" : null }, text);
export const notes = (warnings) => warnings.map((warning) => note(warning.message));
export const link = (href, text) => h("a", { href }, text);
export const figures = (pairs) => h("dl.figures", null, pairs.map(([name, value]) => h("div", null, h("dt", null, name), h("dd", null, value))));

export function heading(title, subtitle, ...actions) {
  document.title = `${title} · rankmerit`;
  return h("div.heading", null, h("div", null, h("h1", null, title), subtitle && h("p.muted", null, subtitle)), h("div.row", null, actions));
}

export function steps(current) {
  const items = ["Data", "Model", "Fit", "Results"];
  return h("ol.steps", null, items.map((name, i) => h("li", { "aria-current": name === current && "step" }, `${i + 1}. ${name}`)));
}

/** Columns are {title, cell, kind?, sort?}. */
export function table(label, columns, rows) {
  const tag = (name, column) => (column.kind ? `${name}.${column.kind}` : name);
  return h("div.scroll", { role: "region", "aria-label": label, tabindex: 0 },
    h("table", null,
      h("thead", null, h("tr", null, columns.map((column) => h(tag("th", column), { scope: "col", "aria-sort": column.sort }, column.title)))),
      h("tbody", null, rows.map((row, i) => h("tr", null, columns.map((column) => h(tag("td", column), null, column.cell(row, i))))))));
}

export function pager(page, offset, size, go) {
  if (page.total <= size) return null;
  return h("div.row", null,
    h("button", { id: "previous", disabled: offset === 0, onclick: () => go(offset - size) }, "Previous"),
    h("button", { id: "next", disabled: offset + size >= page.total, onclick: () => go(offset + size) }, "Next"),
    h("span.hint", null, `${count(offset + 1)} to ${count(offset + page.items.length)} of ${count(page.total)}`));
}

/** Refills an element, and gives the keyboard's focus back to the control that had it. */
export function redraw(element, ...children) {
  const focused = document.activeElement?.id;
  fill(element, children);
  if (focused) document.getElementById(focused)?.focus();
}

/** A button whose failure is shown beside it. */
export function action(label, run, tag = "button") {
  const error = h("span.error", { role: "alert" });
  const button = h(tag, { type: "button" }, label);
  button.addEventListener("click", async () => {
    button.disabled = true;
    fill(error);
    await run().catch((problem) => fill(error, problem.message));
    button.disabled = false;
  });
  return [button, error];
}

/** Runs after a pause. `isCurrent` tells a slow call that a later one has overtaken it. */
export function latest(run, pause = 200) {
  let calls = 0;
  return () => {
    const own = ++calls;
    setTimeout(() => own === calls && run(() => own === calls), pause);
  };
}
