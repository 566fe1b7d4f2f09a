// One level's form over time or its own curve, with its records beside the line.

import { get } from "../api.js";
import { chart, COLOURS } from "../charts.js";
import { card, h, note, plain } from "../dom.js";
import { dateOf } from "../ticks.js";
import { effectLabel } from "./words.js";

const MOST_LABELS = 30;

/** A card for each trait and column along which the table changes. */
export function trajectoryCards(job, { name, members, axes }, level) {
  const changes = (trait, { column }) => members.some((effect) => effect.traits.includes(trait.name) && (effect.drift ?? effect.curve)?.column === column);
  return Promise.all(job.model.traits.flatMap((trait) => axes.filter((axis) => changes(trait, axis)).map(async (axis) => {
    const title = `${effectLabel(job, name)}${job.model.traits.length > 1 ? ` in ${trait.name}` : ""} ${axis.is_date ? "over time" : `along ${axis.column}`}`;
    const found = await get(`/jobs/${job.id}/trajectory`, { effect: name, level, trait: trait.name, along: axis.column }).catch((problem) => problem);
    return card(title, found instanceof Error ? note(found.message, "bad") : drawing(found, trait, axes.filter((other) => other !== axis)));
  })));
}

function drawing({ x, mean, lower, upper, records, column, is_date, level }, trait, otherAxes) {
  const placed = records.filter((record) => record.value != null);
  const isMeasured = ["gaussian", "censored"].includes(trait.type);
  const dots = {
    style: "records",
    colour: COLOURS[1],
    x: placed.map((record) => record.x),
    y: placed.map((record) => record.value),
    labels: !isMeasured && placed.length <= MOST_LABELS && placed.map((record) => record.written),
    tips: placed.map((record) => `${is_date ? dateOf(record.x) : `${column} ${plain(record.x)}`}: ${trait.name} ${record.written} (row ${record.row})`),
  };
  const held = otherAxes.map((axis) => (axis.kind === "curve" ? ` It is averaged over ${axis.column}.` : ` Form is as at the last ${axis.column}.`));
  const dotWords = isMeasured ? "a record" : `the performance that a ${trait.type === "rank" ? "place among its rivals" : "category"} suggests`;
  return [
    chart(`${level}${lower ? ", with the 95% band" : ""}. ${isMeasured ? `In the units of ${trait.name}` : trait.type === "rank" ? "Higher means better places" : "Higher means higher categories"}.`,
      [dots, { x, y: mean, lower, upper, colour: COLOURS[0] }], { along: column, dates: is_date, wide: true }),
    h("p.hint", null, placed.length > 0 && `Each dot is ${dotWords}, corrected for all else in the model. Point at one, or tap it, to see it as written.`, held),
  ];
}
