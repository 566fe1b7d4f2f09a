// Who is in a list, against which base, and which end is the good one. For the lists, trend, changes and report.

import { get } from "../api.js";
import { h } from "../dom.js";
import { controls, suggesting } from "../fields.js";
import { atLeast, boundFields, columnFields, conditions } from "./list-filters.js";
import { remembered } from "./remembered.js";

const WHO = {
  all: ["All", {}],
  sires: ["Sires", { sex: "male", min_progeny: 1 }],
  dams: ["Dams", { sex: "female", min_progeny: 1 }],
  parents: ["Parents", { min_progeny: 1 }],
  males: ["Males", { sex: "male" }],
  females: ["Females", { sex: "female" }],
  tested: ["With records of progeny", { min_records: 1 }], // in a sire model, whose pedigree lacks the progeny
};
const NO_FILTERS = { who: "all", search: "", born_from: "", born_to: "", min_progeny: "", min_records: "", min_reliability: "" };

export const areSires = ({ members }) => members[0]?.role === "sire";

/** For each trait but ranks, whether lower is better. A job takes over what was chosen for the one it continues. */
export function directions(job) {
  const fromModel = job.model.traits.filter((trait) => trait.type !== "rank").map((trait) => [trait.name, trait.best === "lowest"]);
  const [earlier] = remembered({ id: job.continues }, "lowest", {});
  return remembered(job, "lowest", Object.fromEntries(fromModel.map(([name, lowest]) => [name, Object.hasOwn(earlier, name) ? earlier[name] : lowest])));
}

/** The choices for a table's levels. Tables on one column share them, but each tab has filters of its own. */
export function viewOf(job, { name, members: [first] }, tab = "") {
  const levels = first ? JSON.stringify([first.column, first.by]) : name;
  const [base, keepBase] = remembered(job, `base/${levels}`, remembered({ id: job.continues }, `base/${levels}`, { kind: "", id: "" })[0]);
  const [filters, keepFilters] = remembered(job, `${tab}/filters/${levels}`, { ...NO_FILTERS, where: {} });
  const [lowest, keepLowest] = directions(job);
  const view = {
    base, filters, lowest,
    keep: () => [keepBase, keepFilters, keepLowest].forEach((keep) => keep()),
    standard: () => ({
      base: base.kind === "id" ? base.id.trim() : "",
      base_year: base.kind === "id" ? "" : base.kind,
      lower_is_better: ["", ...Object.keys(lowest).filter((trait) => lowest[trait])],
    }),
    chosen() {
      const { who, where, min_reliability, ...typed } = filters;
      const wanted = Object.entries({ ...typed, min_reliability: min_reliability / 100, where: conditions(where) });
      return { ...WHO[who][1], ...Object.fromEntries(wanted.filter(([key, value]) => (key.startsWith("min_") ? value > 0 : value.length > 0))) };
    },
    query: () => ({ ...view.standard(), ...view.chosen() }),
    isFiltered: () => Object.keys(view.chosen()).length > 0,
    clear: () => Object.assign(filters, NO_FILTERS, { where: {} }),
    baseWords() {
      const { base: id, base_year: year } = view.standard();
      return id ? ` Zero is ${id}.` : year ? ` Zero is the mean of those born in ${year}.` : "";
    },
  };
  return view;
}

/** `main` goes beside the page's own controls, and `more` below them. `changed` is told if the controls must be redrawn. */
export async function viewFields(job, table, view, trait, changed) {
  const choices = await get(`/jobs/${job.id}/choices`, { effect: table.name });
  const edited = (redraws) => () => {
    view.keep();
    changed(redraws);
  };
  const [filters, where, base] = ["filters", "where", "base"].map((part) =>
    controls(part, part === "where" ? view.filters.where : view[part], (reshapes) => edited(part === "base" && reshapes)()));
  const who = Object.entries(WHO).filter(([key, [, { sex, min_progeny }]]) =>
    (areSires(table) ? ["all", "tested"].includes(key)
      : key !== "tested" && (!sex || choices.has_sexes) && (!min_progeny || choices.has_progeny) && (key !== "parents" || !choices.has_sexes)));
  const years = choices.birth_years.map(String);
  const bases = [["", "As fitted"], ["id", "One of the list, such as a check"], ...years.toReversed().map((year) => [year, `Those born in ${year}`])];
  const { who: _, search, where: columns, ...bounds } = view.filters;
  const isOpen = [...Object.values(bounds), ...Object.values(columns)].some(Boolean) || document.getElementById("more-filters")?.open;
  return {
    choices,
    main: [who.length > 1 && filters.select("who", "Who", who.map(([key, [label]]) => [key, label])), filters.text("search", "Find a name", { type: "search" })],
    more: [
      Object.hasOwn(view.lowest, trait) && controls("lowest", view.lowest, edited(false)).tick(trait, `Lower is better in ${trait}`),
      h("details.apart", { id: "more-filters", open: Boolean(isOpen) }, h("summary", null, "More filters, and the base"),
        h("div.grid.tight", null,
          boundFields(filters, { ...choices, has_progeny: choices.has_progeny && !areSires(table) }),
          table.members.length > 0 && job.sampling.method !== "mode" && atLeast(filters, "min_reliability", "Reliability from %", 100),
          columnFields(where, choices.columns)),
        table.members.length > 0 && h("div.grid", null, base.select("kind", "Base, whose value is zero", bases),
          view.base.kind === "id" && suggesting(base.text("id", "Its id"), job.id, table.name))),
    ],
  };
}
