// The questions that few models need: form, curves, environments, noise, and a covariate's shape.

import { h } from "../dom.js";
import { controls } from "../fields.js";
import { freeColumns, ratedColumns } from "./model-answers.js";
import { imply } from "./model-terms.js";

const NUMBERS = ["integer", "number"];
const MOST_GROUPS = 200;
const CURVES = [[1, "A straight line"], [2, "One bend"], [3, "Up to two bends"], [4, "Up to three bends"]];
const SHAPES = [[1, "A straight line"], ["smooth", "Smooth: as the records suggest"], [2, "One bend (quadratic)"], [3, "Up to two bends (cubic)"]];

const holdsNumbers = (profile) => NUMBERS.includes(profile.type);
const holdsTimes = (profile) => profile.type === "date" || holdsNumbers(profile);
const holdsGroups = (profile) => profile.n_distinct <= MOST_GROUPS;

/** The options of a question that is answered by no, or by a column that `suits`. */
function offer({ answers, profiles }, words, suits, own) {
  const names = [...freeColumns(answers), own].filter((name) => profiles.get(name)?.n_distinct > 1 && suits(profiles.get(name)));
  return [["", "No"], ...[...profiles.keys()].filter((name) => names.includes(name)).map((name) => [name, `Yes, ${words} ${name}`])];
}

export function shapeQuestions(form, column, prefix) {
  const { answers, changed } = form;
  const given = answers.uses.get(column);
  const { select } = controls(prefix, given, (reshapes, key) => {
    if (key === "within") imply(answers, `within ${column}`, given.within, { use: "fixed" });
    changed(reshapes);
  });
  return h("div.follow-up", null, select("shape", `Shape along ${column}`, SHAPES),
    select("within", "Does it differ between groups?", offer(form, "one for each", (profile) => profile.name !== column && profile.type !== "number")));
}

export function termQuestions(form) {
  const { answers, profiles, changed } = form;
  const { terms, individual } = answers;
  const rated = ratedColumns(answers);
  const { select, text, ticks } = controls("terms", terms, (reshapes, key) => {
    if (key === "drift" && !terms.drifting.length) terms.drifting = rated.slice(0, 1);
    if (key === "curve") {
      Object.assign(terms, { range: "", at: "" });
      imply(answers, key, terms.curve, { use: "covariates", shape: profiles.get(terms.curve)?.n_distinct > 4 ? "smooth" : 1 });
    }
    // What all in an event share cannot change their order.
    if (key === "by") imply(answers, key, answers.traits.some((trait) => trait.type !== "rank") && terms.by, { use: "fixed" });
    changed(reshapes);
  });
  const question = (...fields) => h("div.part", null, fields);
  const parts = [
    rated.length > 0 && question(
      select("drift", "Does ability change over time?", offer(form, "over", holdsTimes), "Form comes and goes, so recent records then count for more than old ones."),
      terms.drift && (rated.length > 1 || !terms.drifting.includes(rated[0])) && ticks("drifting", "Whose?", rated)),
    individual.column && question(
      select("curve", "Does each one have a curve of its own?", offer(form, "along", holdsNumbers), "Along age, days in milk or distance: some start well, and others last well."),
      terms.curve && h("div.grid.tight", null, select("order", "Its shape", CURVES),
        text("range", "From, to", { placeholder: "As in the records", hint: "Such as 5, 305" }),
        text("at", "Report at", { placeholder: "Ends and middle", hint: "Such as 30, 150, 270" }))),
    individual.column && question(
      select("by", "Do they rank differently in different environments?", offer(form, "in each", holdsGroups), "Such as sites, or turf and dirt. Each then gets an overall value, and an extra in each environment.")),
    question(h("div.grid", null,
      select("classes", "Are some records noisier than others?", offer(form, "it differs by", holdsGroups), "Each group's noise is estimated, and noisy groups count for less."),
      select("weights", "Do the records have weights?", offer(form, "in", holdsNumbers, terms.weights), "A mean of 4 plots has weight 4: a quarter of the noise variance."),
      select("counts", "Does a row stand for several records?", offer(form, "counted in", (profile) => profile.type === "integer", terms.counts), "As in a table of how often each result came up."))),
  ];
  const isUsed = ["drift", "curve", "by", "classes", "weights", "counts"].some((key) => terms[key]);
  return h("details.card", { open: terms.isUnfolded ?? isUsed, ontoggle: (event) => (terms.isUnfolded = event.target.open) },
    h("summary", { id: "terms" }, "More: form over time, curves, environments, noisy records"), parts);
}

/** The control that a refusal is about, if it is one of these. */
export function termControl({ terms }, code, place, column) {
  const [, term, detail] = /\.(curve|drift|by|classes|weights|counts)(?:\.(range|at|order)\b|\.\d+)?(?:\.\d+)?$/.exec(place) ?? [];
  const byCode = { not_a_time: "drift", invalid_weight: "weights", invalid_count: "counts" }[code];
  const key = detail ?? term ?? byCode ?? ["curve", "drift", "by", "classes", "weights", "counts"].find((one) => terms[one] && terms[one] === column);
  return key && `terms-${key}`;
}
