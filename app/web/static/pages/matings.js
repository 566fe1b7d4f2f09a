// The form that asks for a mating plan.

import { get, path, post } from "../api.js";
import { action, fill, h, link, note } from "../dom.js";
import { clearErrors, controls, field, showError } from "../fields.js";
import { among, filterFields, worths } from "./index-fields.js";
import { planCards } from "./mating-plan.js";
import { numeric } from "./model-values.js";
import { remembered } from "./remembered.js";
import { MOST_PICKED, ROLES, howMany, inherited, shortlist } from "./shortlist.js";

const DEFAULTS = { size: "100", most: "", inbreeding: "6.25" };

/** One on each line, of which only the first cell counts. A single line may have commas between them. */
function idsIn(text) {
  const lines = text.split("\n").map((line) => line.trim().split("\t")[0]).filter(Boolean);
  return (lines.length === 1 && !text.includes("\n") ? text.split(/[,;\t]/) : lines).map((id) => id.trim()).filter(Boolean);
}

export async function matingsTab({ job }) {
  const choices = await get(`/jobs/${job.id}/choices`);
  const [state, keep] = remembered(job, "matings", { ...DEFAULTS, sires: { sex: "male", best: "20" }, dams: { sex: "female", best: "50" } });
  const effect = inherited(job).find(({ name }) => name === remembered(job, "selection", {})[0].effect) ?? inherited(job).find(({ role }) => role === "animal") ?? inherited(job)[0];
  const [{ lists, set, add }, answer] = [await shortlist(job), h("div", { "aria-live": "polite" })];
  // A plan that no longer answers the form must not be left standing beside it.
  let edits = 0;
  const changed = () => fill(answer, keep((state.isPlanned = false), edits++));
  const index = worths(job, effect, changed);

  /** A mode has no draws for an index, so its best are those of the first trait. */
  async function bestOf(filters) {
    const [limit, given] = [numeric(filters.best) ?? MOST_PICKED, among({ ...filters, sex: choices.has_sexes && filters.sex })];
    const page = job.sampling.method === "mode" ? await get(path`/jobs/${job.id}/effects/${effect.name}`, { ...given, trait: effect.traits[0], lower_is_better: ["", ...index.lowestFirst()], limit })
      : await post(`/jobs/${job.id}/selection?limit=${limit}`, { ...index.request(), effect: effect.name, among: given });
    return page.items.map(({ level }) => level).filter((level) => !effect.groups.includes(level));
  }

  function panel({ key, one, title }) {
    const [area, status] = [h("textarea", { id: `matings-${key}`, rows: 6, spellcheck: "false", placeholder: "One id on each line" }), h("span.hint", { role: "status" })];
    const recount = () => fill(status, howMany(lists[key].length, one));
    const show = () => recount((area.value = lists[key].map((id) => `${id}\n`).join("")));
    area.addEventListener("input", () => changed(recount(set(key, idsIn(area.value)))));
    show();
    return h("div", null, field(`${title}s`, area, status),
      h("details.part", { open: !lists[key].length }, h("summary", null, `Take the best ${key} from the ranking`),
        h("div.grid.tight", null, controls(key, state[key], keep).text("best", "How many", { type: "number", min: 1, placeholder: "All" }), filterFields(key, state[key], choices, keep)),
        h("div.row", null, action(`Add these ${key}`, async () => changed(show(add(key, await bestOf(state[key]))))))),
      h("p", null, h("button.link", { type: "button", onclick: () => changed(show(set(key, []))) }, `Remove all ${key}`)));
  }

  async function plan() {
    clearErrors();
    const empty = ROLES.filter(({ key }) => !lists[key].length);
    if (empty.length) return empty.forEach(({ key }) => showError(`matings-${key}`, `Add some ${key} first.`));
    const request = {
      ...lists, effect: effect.name, ...index.request(), effective_size: numeric(state.size), max_matings: numeric(state.most),
      max_inbreeding: (numeric(state.inbreeding) ?? 100) / 100,
    };
    const asked = ++edits;
    fill(answer, h("p.muted", null, "Planning…"));
    const ask = (format) => post(`/jobs/${job.id}/matings?format=${format}`, request);
    const found = await ask("json").catch((problem) => problem);
    if (asked !== edits) return;
    if (found instanceof Error) return fill(answer, !showError(`matings-${found.errors?.[0].location}`, found.message) && note(found.message, "bad"));
    keep((state.isPlanned = true));
    fill(answer, planCards(job, found, index.what, () => ask("csv"), (size) => plan((document.getElementById("matings-size").value = state.size = size))));
  }

  const { text } = controls("matings", state, changed);
  const onsubmit = (event) => plan(event.preventDefault()).then(() => answer.firstChild?.scrollIntoView({ block: "start", behavior: "smooth" }));
  const form = h("form.card", { onsubmit }, h("h2", null, "Who is available?"),
    h("p.hint", null, "Each dam gets one mating. Paste ids, take the best from the ranking here, or tick them in ",
      job.sampling.method !== "mode" && [link(`#/jobs/${job.id}/selection`, "the selection"), " or "], link(`#/jobs/${job.id}/effects`, "the list"), ". A plant may be in both lists."),
    h("div.pair", null, ROLES.map(panel)),
    index.fields,
    h("div.grid", null,
      text("size", "Effective population size", { type: "number", min: 0.1, step: "any", placeholder: "No bound", hint: "Higher keeps more diversity, and gains less now." }),
      text("most", "Most matings for a sire", { type: "number", min: 1, placeholder: "No limit" }),
      text("inbreeding", "Most inbreeding of an offspring (%)", { type: "number", min: 0, max: 100, step: "any", placeholder: "No limit", hint: "First cousins give 6.25, half sibs 12.5." })),
    h("button.primary", null, "Plan the matings"));
  if (state.isPlanned) setTimeout(plan);
  return [form, answer];
}
