// What a table of effects is made of, and at which time or point of a curve it is read.

import { get, path, withQuery } from "../api.js";
import { h } from "../dom.js";
import { controls } from "../fields.js";
import { remembered } from "./remembered.js";
import { fileName } from "./unsettled.js";

const DATE = /^\d{4}-\d\d-\d\d$/;

export const isAlike = (one, other) => `${one.column}` === `${other.column}` && one.by === other.by;

/** Along what each table changes. */
export const axesOf = async (job) => (await get(`/jobs/${job.id}/tables`)).flatMap(({ name, axes }) => axes.map((axis) => ({ ...axis, effect: name })));

/** By name: {name, members, axes, choice, keep}. A large fixed factor's has no members. */
export async function tablesOf(job, names) {
  const { random = [] } = job.model;
  const described = random.length ? await get(`/jobs/${job.id}/tables`) : [];
  return new Map(names.map((name) => {
    const [choice, keep] = remembered(job, `at/${name}`, { at: "" }); // so that the downloads hold what the page showed
    const { members = [], axes = [] } = described.find((table) => table.name === name) ?? {};
    return [name, { name, members: members.map((own) => random.find((effect) => effect.name === own)), axes, choice, keep }];
  }));
}

/** Such as "on 2024-03-01" or "averaged over dim 5 to 305". Empty for a table that does not change. */
export function atWords({ members, axes }, at = "", trait = null) {
  const own = members.filter((effect) => !trait || effect.traits.includes(trait));
  const curve = axes.find((axis) => axis.kind === "curve" && own.some((effect) => effect.curve?.column === axis.column));
  const [isDate, isNumber] = [DATE.test(at), at !== "" && !DATE.test(at)];
  const times = own.filter((effect) => effect.drift).map(({ drift: { column } }) => {
    const axis = axes.find((one) => one.column === column);
    // A date is for the drifts over dates. A number is for the curve if there is one, and else for the other drifts.
    if (axis.is_date) return isDate ? `on ${at}` : `on ${axis.last}, the last date in the records`;
    if (isNumber && (!curve || curve.column === column)) return `at ${column} ${at}`;
    return axis.kind === "drift" ? `at ${column} ${axis.last}, the last in the records` : `with form at the last ${column} in the records`;
  });
  const point = curve && (isNumber ? `at ${curve.column} ${at}` : `averaged over ${curve.column} ${curve.first} to ${curve.last}`);
  return [...new Set([point, ...times])].filter(Boolean).join(", ");
}

/** A field for each kind of `at` that the table takes. It takes one at a time, so each empties the other. */
export function atFields({ axes, choice, keep }, prefix, changed) {
  const number = axes.find((axis) => axis.kind === "curve") ?? axes.find((axis) => !axis.is_date);
  const date = axes.find((axis) => axis.is_date);
  const typed = { date: "", number: "", [DATE.test(choice.at) ? "date" : "number"]: choice.at };
  const { text } = controls(prefix, typed, (_, key) => {
    choice.at = typed[key].trim();
    keep();
    const other = document.getElementById(`${prefix}-${key === "date" ? "number" : "date"}`);
    if (other) other.value = "";
    changed();
  });
  const hint = (axis) => `From ${axis.first} to ${axis.last}`;
  return [
    date && text("date", "On which date?", { type: "date", hint: hint(date) }),
    number && text("number", `At which ${number.column}?`, { inputmode: "decimal", placeholder: number.kind === "curve" ? "On average" : "The last", hint: hint(number) }),
  ];
}

export function save(blob, filename) {
  const href = URL.createObjectURL(blob);
  h("a", { href, download: filename }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export const fileLink = (route, query, label, onclick) => h("a.button", { href: `/v1${withQuery(route, query)}`, download: "", ...(onclick && { onclick }) }, label);

/** Links to the table, for all traits. The file's name tells the time or point that was chosen. */
export function fileLinks(job, { name, choice: { at } }, query) {
  const [route, error] = [path`/jobs/${job.id}/effects/${name}`, h("span.error", { role: "alert" })];
  const links = [["xlsx", "Excel"], ["csv", "CSV"]].map(([format, label]) => {
    const onclick = (event) => {
      if (!at) return;
      event.preventDefault();
      get(route, { ...query, format, at }).then((blob) => save(blob, fileName(job, `${name} at ${at}.${format}`)), (problem) => error.replaceChildren(problem.message));
    };
    return [fileLink(route, { ...query, format, at }, label, onclick), " "];
  });
  return [links, error];
}
