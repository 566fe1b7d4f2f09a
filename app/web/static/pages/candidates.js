// Breeding values of newly genotyped individuals, and the choice among them.

import { post } from "../api.js";
import { action, card, count, fill, h, note, notes, percent, redraw } from "../dom.js";
import { clearErrors, controls, field, showError } from "../fields.js";
import { levelColumns, scaleWords } from "./effects.js";
import { rankingColumns } from "./index-fields.js";
import { numeric } from "./model-values.js";
import { asForm, genomicEffects, genotypesField } from "./new-genotypes.js";
import { paged } from "./paged.js";
import { atFields, atWords, save, tablesOf } from "./tables.js";
import { fileName } from "./unsettled.js";
import { directions } from "./view.js";

export async function candidatesTab({ job }) {
  const effects = genomicEffects(job);
  const tables = await tablesOf(job, effects.map(({ name }) => name));
  const [state, choices, answer] = [{ effect: effects[0].name }, h("div"), h("div", { "aria-live": "polite" })];
  const current = () => effects.find(({ name }) => name === state.effect);
  const drawChoices = () => redraw(choices, h("div.grid", null,
    effects.length > 1 && controls("candidates", state, drawChoices).select("effect", "Effect", effects.map(({ name }) => name)),
    atFields(tables.get(state.effect), "candidates-at", () => {})));

  async function onsubmit(event) {
    event.preventDefault();
    clearErrors();
    const [button, effect, shown] = [event.target.querySelector("button"), current(), tables.get(state.effect)];
    const files = Object.fromEntries(["genotypes", "pedigree"].map((name) => [name, [...(document.getElementById(`candidates-${name}`)?.files ?? [])]]));
    const { at } = shown.choice;
    const ask = (route, fields) => post(`/jobs/${job.id}/${route}`, asForm(files, { effect: effect.name, ...fields }));
    button.disabled = true;
    fill(answer, h("p.muted", null, "Reading the genotypes…"));
    try {
      const found = await ask("candidates", { at });
      const download = async () => save(await ask("candidates?format=csv", { at }), fileName(job, "candidates.csv"));
      fill(answer, notes(found.warnings), values(job, effect, found.items, atWords(shown, at), download),
        job.sampling.method !== "mode" && found.total > effect.traits.length && choice(job, effect, at, ask));
    } catch (problem) {
      fill(answer);
      const isPedigree = files.pedigree.some(({ name }) => [name, "pedigree"].some((start) => problem.errors?.[0].location?.startsWith(start)));
      showError(`candidates-${isPedigree ? "pedigree" : "genotypes"}`, problem.message);
    }
    button.disabled = false;
  }
  drawChoices();
  return [
    h("form.card", { onsubmit }, h("h2", null, "Rate new genotypes"),
      h("p.hint", null, "Seedlings or calves that have been genotyped since this fit get their breeding values from it, with no new fit. Markers are matched by name and allele."),
      h("div.pair", null, genotypesField("candidates-genotypes", "Their genotypes", { required: true }),
        effects.some(({ relationship }) => relationship === "single_step") && field("Their parents (optional)", h("input", { id: "candidates-pedigree", type: "file" }), "Rows of id, sire and dam.")),
      choices, h("button.primary", null, "Rate them")),
    answer,
  ];
}

function values(job, { traits }, items, where, download) {
  const [query, results] = [{ trait: traits[0], search: "" }, h("div")];
  const columns = (shown) => [...levelColumns(shown, (item) => item.level).slice(0, -1), { title: "Markers called", kind: "number.wide", cell: (item) => percent(item.call_rate) }];
  const draw = () => fill(results,
    h("p.hint", null, scaleWords(job.model, job.model.traits.find(({ name }) => name === query.trait)), " The values compare directly with the fit's own breeding values."),
    paged("Candidates", columns, items.filter(({ trait, level }) => trait === query.trait && level.toLowerCase().includes(query.search.toLowerCase()))));
  const { select, text } = controls("rated", query, draw);
  const n = items.length / traits.length;
  draw();
  return card([`${count(n)} candidate${n > 1 ? "s" : ""}`, where].filter(Boolean).join(", "),
    h("div.grid", null, traits.length > 1 && select("trait", "Trait", traits), text("search", "Find a name", { type: "search" })),
    results, h("div.row", null, action("Download all as CSV", download)));
}

function choice(job, { traits }, at, ask) {
  const first = directions(job)[0][traits[0]] === true ? "-1" : "1";
  const [state, worths, results] = [{ best: "1" }, traits.map((_, i) => (i ? "0" : first)), h("div")];
  async function run() {
    const weights = Object.fromEntries(traits.map((trait, i) => [at ? `${trait}@${at}` : trait, numeric(worths[i]) ?? 0]));
    const [best, columns] = [numeric(state.best), (shown) => rankingColumns(shown, best)];
    fill(results, h("p.muted", null, "Comparing…"));
    fill(results, await ask("selection?limit=100000", { weights, best }).then(({ items }) => paged("Selection", columns, items), (problem) => note(problem.message, "bad")));
  }
  return card("Who is among the best?", h("p.hint", null, "Give a trait a negative worth where less is better."),
    h("div.grid", null, controls("choice", state).text("best", "How many will you keep?", { type: "number", min: 1 }),
      traits.map((trait, i) => controls("choice-worth", worths).text(i, `Worth of one unit of ${trait}`, { inputmode: "decimal" }))),
    h("div.row", null, action("Work out the chances", run)), results);
}
