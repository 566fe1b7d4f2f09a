// The ranking on an index, with each candidate's chance of being among the best.

import { get, path, post } from "../api.js";
import { action, card, count, fill, h, latest, note, notes, pager, redraw, table } from "../dom.js";
import { controls } from "../fields.js";
import { among, filterFields, named, rankingColumns, worths } from "./index-fields.js";
import { numeric } from "./model-values.js";
import { remembered } from "./remembered.js";
import { canMate, howMany, picking } from "./shortlist.js";
import { save } from "./tables.js";
import { fileName } from "./unsettled.js";
import { viewOf } from "./view.js";
import { effectLabel } from "./words.js";

const [SIZE, USUAL_BEST] = [25, 10];

export async function selectionTab({ job, names, reload }) {
  const { random } = job.model;
  const genetic = random.filter((effect) => effect.role && !effect.by);
  const options = [...(genetic.length ? genetic : random).map(({ name }) => name), ...names.filter((name) => name === "ability")];
  const [state, keep] = remembered(job, "selection", { effect: options[0], offset: 0, filters: {} });
  const effect = random.find(({ name }) => name === state.effect) ?? genetic[0] ?? random[0];
  const [choices, everyone] = await Promise.all([get(`/jobs/${job.id}/choices`, { effect: state.effect }), get(path`/jobs/${job.id}/effects/${state.effect}`, { limit: 0 })]);
  state.best ??= `${Math.min(USUAL_BEST, Math.ceil(everyone.total / effect.traits.length / 4))}`;
  const results = h("div", { "aria-live": "polite" });
  const change = (changes) => {
    keep(Object.assign(state, { offset: 0 }, changes));
    results.setAttribute("aria-busy", "true");
    later();
  };
  const index = worths(job, effect.name === state.effect ? effect : { traits: effect.traits }, () => change());

  async function load(isCurrent = () => true) {
    const request = { ...index.request(), effect: state.effect, best: Math.max(Math.round(numeric(state.best) ?? 1), 1), among: among(state.filters) };
    const ask = (query) => post(`/jobs/${job.id}/selection?${new URLSearchParams(query)}`, request);
    const page = await ask({ limit: SIZE, offset: state.offset }).catch((problem) => problem);
    const { best } = request;
    const items = async () => (await ask({ limit: best })).items;
    const picks = canMate(job, effect) && await picking(job, { words: `the best ${count(best)}`, sex: state.filters.sex, items });
    if (!isCurrent()) return;
    results.removeAttribute("aria-busy");
    if (page instanceof Error) return fill(results, note(page.message, "bad"));
    const name = (one) => h("a", { href: path`#/jobs/${job.id}/levels/${state.effect}/${one.level}` }, named(one.level, one.name));
    const isLower = request.lower_is_better?.length > 0;
    redraw(results, card(`${howMany(page.total, "candidate")}, best first`,
      notes(page.warnings.filter(({ code }) => code !== "not_converged")),
      h("p.hint", null, request.weights ? "The index adds up each value times its worth. " : `${isLower ? "Lower" : "Higher"} is better. `,
        viewOf(job, { members: [effect] }).baseWords() && "Values here are as fitted, without the lists' base. ",
        `The chance is that of truly being ${best > 1 ? `among the best ${count(best)}` : "the best"} of these candidates. One of whom little is known may have a fair chance from a low rank.`),
      picks.bar,
      table("Ranking", [...rankingColumns(page.items, best, name, request.weights ? "Index" : "Value"), picks.column].filter(Boolean), page.items),
      pager(page, state.offset, SIZE, (offset) => change({ offset })),
      h("div.row", null, action("Download the ranking as CSV", async () => save(await ask({ format: "csv" }), fileName(job, "selection.csv"))))));
  }
  const later = latest(load, 300);
  const { select, text } = controls("selection", state, (_, key) => (key === "effect" ? reload(keep(Object.assign(state, { offset: 0, filters: {} }))) : change()));
  const form = card("Whom to keep?", index.fields,
    h("div.grid", null, options.length > 1 && select("effect", "Select on", options.map((name) => [name, effectLabel(job, name)])),
      text("best", "How many to keep", { type: "number", min: 1 })),
    h("div.grid.tight", null, filterFields("among", state.filters, choices, () => change())));
  await load();
  return [form, results];
}
