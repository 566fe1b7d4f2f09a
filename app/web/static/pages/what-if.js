import { get, post } from "../api.js";
import { bar, heatMap } from "../charts.js";
import { aligned, card, fill, h, note, number, percent, plain, redraw, table } from "../dom.js";
import { clearErrors, controls, showError, suggesting } from "../fields.js";
import { sharedColumns } from "./conditions.js";
import { asForm, genotypesField } from "./new-genotypes.js";
import { remembered } from "./remembered.js";
import { axesOf } from "./tables.js";

// With no prototype, since a column may be called "constructor".
const cells = (...given) => Object.assign(Object.create(null), ...given);

/** The field for one column of `values`, which it fills with a likely answer. */
function inputField(job, input, prefix, values, placeholder = "Anyone") {
  const { column, kind, levels } = input;
  const [{ text, select }, { random, residual }] = [controls(prefix, values), job.model];
  if (input.last) values[column] ??= input.last;
  if (kind === "factor") return select(column, column, levels);
  if (kind === "time") {
    return text(column, column, { ...(Number.isNaN(Number(input.last)) ? { type: "date" } : { inputmode: "decimal" }), hint: `The records end at ${input.last}.` });
  }
  if (kind === "covariate") {
    values[column] ??= input.typical;
    const range = random.find((effect) => effect.curve?.column === column)?.curve.range;
    const hint = range ? `The curves run from ${range.map(plain).join(" to ")}.` : column === residual.weights && "Its weight: higher is less noisy.";
    return text(column, column, { inputmode: "decimal", hint });
  }
  if (levels.length) return select(column, column, [...levels, ["", "Somewhere new"]]);
  const own = text(column, column, { placeholder });
  return input.effect ? suggesting(own, job.id, input.effect) : own;
}

export async function whatIfTab({ job }) {
  const [all, axes] = await Promise.all([get(`/jobs/${job.id}/inputs`), axesOf(job)]);
  // A drift's column that is also corrected for comes as a factor or a covariate. It too should start at its last.
  for (const input of all.flatMap((one) => one.inputs)) input.last ??= axes.find((axis) => axis.kind === "drift" && axis.column === input.column)?.last;
  const [state, keep] = remembered(job, "what-if", { trait: all[0].trait, entrants: all[0].type === "rank" ? [{}, {}] : [{}] });
  const [holder, answer] = [h("div"), h("div", { "aria-live": "polite" })];
  const genotypes = job.model.random.some((effect) => effect.markers) && genotypesField("what-if-genotypes", "Genotypes of entrants that the fit has not seen (optional)");
  const current = () => all.find((one) => one.trait === state.trait);
  const entrants = (state.entrants = state.entrants.map((entrant) => ({ ...entrant, values: cells(entrant.values) })));
  const shareable = new Map(await Promise.all(job.model.traits.map(async (trait) => [trait.name, await sharedColumns(job, trait)])));
  const conditions = () => current().inputs.filter((input) => shareable.get(state.trait).includes(input.column));
  const [common, shared] = [(state.common = cells(state.common)), () => (state.isApart ? [] : conditions())];
  const commonValues = () => Object.fromEntries(conditions().map(({ column }) => [column, common[column]]));
  const edit = (change) => () => {
    change();
    draw();
    changed();
  };
  const changed = () => keep((state.isAnswered = false));

  function entrantFields(entrant, i) {
    const parents = entrant.parents && controls(`parents-${i}`, entrant.parents);
    if (state.isApart) entrant.values = cells(commonValues(), entrant.values);
    const fields = current().inputs.map((input, position) => {
      if (shared().includes(input)) return null;
      if (parents && position === 0) return [["sire", "Sire"], ["dam", "Dam"]].map(([key, label]) => suggesting(parents.text(key, label, { placeholder: "Unknown" }), job.id, input.effect));
      return inputField(job, input, `entrant-${i}`, entrant.values, position ? "Anyone" : "Type a name");
    });
    return h("fieldset.part", null,
      h("legend", null, `${entrant.parents ? "Unborn" : "Entrant"} ${i + 1} `,
        entrants.length > 1 && h("button.link", { type: "button", "aria-label": `Remove entrant ${i + 1}`, onclick: edit(() => entrants.splice(i, 1)) }, "Remove"), " "),
      h("div.grid.tight", null, fields));
  }

  function conditionFields() {
    return conditions().length > 0 && h("fieldset.conditions", null, h("legend", null, current().type === "rank" ? "The event" : "When and where"),
      h("div.grid", null, shared().map((input) => inputField(job, input, "common", common))),
      (entrants.length > 1 || state.isApart) && controls("what-if", state, draw).tick("isApart", "Not the same for all: ask for each entrant"));
  }

  function draw() {
    redraw(holder,
      all.length > 1 && controls("what-if", state, draw).select("trait", "Trait", all.map((one) => one.trait)),
      conditionFields(),
      entrants.map(entrantFields),
      genotypes,
      h("div.row", null,
        h("button.primary", { id: "predict" }, "Work out the chances"),
        h("button", { id: "add-entrant", type: "button", onclick: edit(() => entrants.push({ values: cells() })) }, "Add an entrant"),
        current().inputs[0]?.on_pedigree && h("button", { id: "add-unborn", type: "button", onclick: edit(() => entrants.push({ values: cells(), parents: {} })) }, "Add an unborn one by its parents")));
  }

  async function ask() {
    clearErrors();
    const first = current().inputs[0];
    const names = entrants.map(({ values, parents }, i) => (parents
      ? `${parents.sire || "unknown"} × ${parents.dam || "unknown"} (${i + 1})` : (first?.kind === "random" && values[first.column]) || `Entrant ${i + 1}`));
    const request = {
      trait: state.trait,
      entrants: entrants.map(({ values, parents }, i) => ({ ...values, ...(!state.isApart && commonValues()), ...(parents && { [first.column]: names[i] }) })),
      pedigree: entrants.flatMap(({ parents }, i) => (parents ? [{ id: names[i], sire: parents.sire || null, dam: parents.dam || null }] : [])),
      orders: [entrants.map((_, i) => i)],
    };
    const files = genotypes ? [...genotypes.querySelector("input").files] : [];
    const body = files.length ? asForm({ genotypes: files }, request) : request;
    try {
      fill(answer, results(await post(`/jobs/${job.id}/predictions`, body), names, job.model.traits.find((one) => one.name === state.trait)));
      keep((state.isAnswered = !files.length)); // files cannot be kept
    } catch (problem) {
      const [, row, column] = /^entrants, row (\d+), column '(.*)'$/.exec(problem.errors?.[0].location ?? "") ?? [];
      fill(answer, ![`entrant-${row - 1}-${column}`, `common-${column}`].some((id) => showError(id, problem.message)) && note(problem.message, "bad"));
    }
  }

  draw();
  if (state.isAnswered) setTimeout(ask);
  const onsubmit = (event) => ask(event.preventDefault());
  return [h("form.card", { onsubmit, oninput: changed, onchange: () => keep() }, h("h2", null, current().type === "rank" ? "Pick a field" : "Describe a future record"), holder), answer];
}

function results({ entrants, beats, orders, warnings }, names, { name: trait, type, categories, best }) {
  const name = { title: "", kind: "wrap", cell: (_, i) => names[i] };
  const numbered = names.map((one, i) => `${i + 1}. ${one}`);
  const places = Math.min(3, entrants.length - 1);
  const most = Math.max(...entrants.flatMap((one) => one.positions));
  const format = aligned(entrants.flatMap((one) => [one.lower ?? 0, one.upper ?? 0]));
  const chance = (label) => (one) => [bar(one.categories[label]), h("span.hint", null, `${percent(one.category_intervals[label].lower)} to ${percent(one.category_intervals[label].upper)}`)];
  const labels = categories ?? [];
  return [
    warnings.filter(({ code }) => code !== "not_converged").map(({ message }) => note(message)),
    labels.length > 0 && card(`Chance of each category of ${trait}`, table("Categories", [name, ...labels.map((label) => ({ title: label, cell: chance(label) }))], entrants)),
    entrants[0].mean != null && card(`Expected ${trait}`, table("Expected values", [name, { title: "Expected", kind: "number", cell: (one) => format(one.mean) },
      { title: "95% of records", kind: "number", cell: (one) => `${format(one.lower)} to ${format(one.upper)}` }], entrants)),
    type === "rank" && entrants.length > 1 && [
      card("Chances", table("Chances", [name, { title: "Wins", cell: (one) => bar(one.win) },
        places > 1 && { title: `In the first ${places}`, cell: (one) => bar(one.positions.slice(0, places).reduce((a, b) => a + b)) },
        { title: "Expected place", kind: "number.wide", cell: (one) => one.expected_position.toFixed(1) }].filter(Boolean), entrants),
      h("p.hint", null, `They finish exactly in this order about 1 time in ${number(1 / orders[0].probability, 2)}.`)),
      card("Chance of each place", heatMap("Places", names, names.map((_, i) => `${i + 1}`), (i, j) => [percent(entrants[i].positions[j]), entrants[i].positions[j] / most])),
    ],
    entrants.length > 1 && card("Head to head", h("p.hint", null, `The chance that the one in the row ${type === "rank" ? "finishes ahead of" : `is ${best === "lowest" ? "lower" : "higher"} than`} the one in the column.`),
      heatMap("Head to head", numbered, names.map((_, i) => `${i + 1}`), (i, j) => i !== j && [percent(beats[i][j]), 2 * beats[i][j] - 1])),
  ];
}
