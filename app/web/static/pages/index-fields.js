// What the selection and the matings share: the worth of each trait, and whom to take as candidates.

import { aligned, count, h, percent } from "../dom.js";
import { bar } from "../charts.js";
import { controls } from "../fields.js";
import { boundFields, columnFields, conditions } from "./list-filters.js";
import { numeric } from "./model-values.js";
import { remembered } from "./remembered.js";
import { directions } from "./view.js";

/** A name is shown beside its id. */
export const named = (id, name) => (name && name !== id ? [name, " ", h("span.hint", null, id)] : id);

/** The fields, and their part of a `request`. With one trait there are none, and the index is its own value. */
export function worths(job, effect, changed = () => {}) {
  const [kept, keep] = remembered(job, "worths", remembered({ id: job.continues }, "worths", {})[0]);
  const traits = job.model.traits.filter(({ name }) => effect.traits.includes(name));
  const parts = [...traits.map(({ name }) => [name, name]), ...(effect.maternal ? traits.map(({ name }) => [`${name}.maternal`, `mothering for ${name}`]) : [])];
  const [[lowest, keepLowest], first] = [directions(job), traits[0].name];
  if (parts.length === 1) {
    const lowestFirst = () => (lowest[first] === true ? [first] : []);
    const fields = Object.hasOwn(lowest, first) && controls("lowest", lowest, () => changed(keepLowest())).tick(first, `Lower is better in ${first}`);
    return { what: first, fields, lowestFirst, request: () => ({ lower_is_better: lowestFirst() }) };
  }
  parts.forEach(([key], i) => Object.hasOwn(kept, key) || (kept[key] = i ? "0" : lowest[first] === true ? "-1" : "1"));
  const { text } = controls("worth", kept, () => changed(keep()));
  const weights = () => Object.fromEntries(parts.map(([key]) => [key, numeric(kept[key].replace("−", "-")) ?? 0]));
  return {
    what: "index",
    lowestFirst: () => (weights()[first] < 0 ? [first] : []),
    request: () => ({ weights: weights() }),
    fields: h("fieldset.conditions", null, h("legend", null, "What is one unit of each trait worth? Give a minus sign where less is better."),
      h("div.grid", null, parts.map(([key, words]) => text(key, `Worth of ${words}`)))),
  };
}

/** For whatever the list can be filtered by. `among` turns what they hold into the filters of a request. */
export function filterFields(prefix, state, choices, changed) {
  const [filters, where] = [controls(prefix, state, changed), controls(`${prefix}-where`, (state.where ??= {}), changed)];
  const telling = choices.columns.filter(({ values }) => values.length > 1);
  return [
    choices.has_sexes && filters.select("sex", "Sex", [["", "Any"], ["male", "Males"], ["female", "Females"]]),
    boundFields(filters, choices), columnFields(where, telling),
  ];
}

export const among = ({ sex, born_from, born_to, min_progeny, min_records, where = {} }) => ({
  sex: sex || undefined, born_from: numeric(born_from), born_to: numeric(born_to), min_progeny: numeric(min_progeny), min_records: numeric(min_records),
  where: conditions(where),
});

export function rankingColumns(items, best, name = (one) => one.level, title = "Index") {
  const format = aligned(items.flatMap((one) => [one.lower, one.upper]));
  return [
    { title: "Rank", kind: "number", cell: (one) => count(one.rank) },
    { title: "Name", kind: "wrap", cell: name },
    items.some((one) => one.birth_year) && { title: "Born", kind: "number.wide", cell: (one) => `${one.birth_year ?? "–"}` },
    { title, kind: "number", cell: (one) => format(one.index) },
    { title: "95% interval", kind: "number.wide", cell: (one) => `${format(one.lower)} to ${format(one.upper)}` },
    { title: "Chance", kind: "number", cell: (one) => percent(one.probability) },
    { title: best > 1 ? `of being in the best ${count(best)}` : "of being the best", kind: "wide", cell: (one) => h("div.bar", null, bar(one.probability).lastChild) },
  ].filter(Boolean);
}
