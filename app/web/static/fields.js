// Labelled controls that read and write one property of a plain object.

import { get, path } from "./api.js";
import { fill, h, latest } from "./dom.js";

export function field(label, control, hint) {
  control.setAttribute("aria-describedby", `${control.id}-error`);
  return h("div.field", null, h("label", { for: control.id }, label), control, hint && h("span.hint", null, hint),
    h("p.error", { id: `${control.id}-error`, role: "alert" }));
}

/** Shows a message beside a control. False if there is no such control. */
export function showError(id, message) {
  const place = document.getElementById(`${id}-error`);
  if (!place) return false;
  document.getElementById(id)?.setAttribute("aria-invalid", "true");
  for (let folded = place.closest("details"); folded; folded = folded.parentElement.closest("details")) folded.open = true;
  return Boolean(fill(place, message));
}

export function clearErrors() {
  document.querySelectorAll("p.error").forEach((place) => fill(place));
  document.querySelectorAll("[aria-invalid]").forEach((control) => control.removeAttribute("aria-invalid"));
}

/** `changed` is called after each edit, with true if the edit may change which controls there are. */
export function controls(prefix, target, changed = () => {}) {
  const set = (key, value, reshapes) => {
    target[key] = value;
    changed(reshapes, key);
  };
  const tick = (id, label, checked, onchange) => h("label.tick", null, h("input", { id, type: "checkbox", checked, onchange }), label);
  return {
    text: (key, label, { hint, ...attributes } = {}) => field(label,
      h("input", { id: `${prefix}-${key}`, value: target[key], autocomplete: "off", ...attributes, oninput: (event) => set(key, event.target.value, false) }), hint),
    /** Options are values, or pairs of a value and its label. */
    select(key, label, options, hint) {
      const pairs = options.map((option) => (Array.isArray(option) ? option : [option, option]));
      if (!pairs.some(([value]) => value === target[key])) target[key] = pairs[0]?.[0];
      return field(label, h("select", { id: `${prefix}-${key}`, onchange: (event) => set(key, pairs[event.target.selectedIndex][0], true) },
        pairs.map(([value, text]) => h("option", { value, selected: value === target[key] }, text))), hint);
    },
    tick: (key, label) => h("div", null, tick(`${prefix}-${key}`, label, Boolean(target[key]), (event) => set(key, event.target.checked, true))),
    ticks(key, label, options) {
      const toggle = (option, on) => set(key, options.filter((other) => (other === option ? on : target[key].includes(other))), true);
      return h("fieldset", null, h("legend", null, label),
        options.map((option, i) => tick(`${prefix}-${key}-${i}`, option, target[key].includes(option), (event) => toggle(option, event.target.checked))),
        h("p.error", { id: `${prefix}-${key}-error`, role: "alert" }));
    },
  };
}

/** Makes a text field suggest the names of an effect's levels as they are typed. */
export function suggesting(wrapper, jobId, effect) {
  const input = wrapper.querySelector("input");
  const list = h("datalist", { id: `${input.id}-names` });
  const refresh = latest(async (isCurrent) => {
    const page = await get(path`/jobs/${jobId}/effects/${effect}`, { search: input.value, limit: 12 }).catch(() => null);
    if (page && isCurrent()) fill(list, [...new Set(page.items.map((item) => item.level))].map((value) => h("option", { value })));
  });
  input.setAttribute("list", list.id);
  input.addEventListener("input", refresh);
  input.addEventListener("focus", refresh);
  wrapper.append(list);
  return wrapper;
}
