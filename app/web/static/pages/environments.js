// One individual's extras in each environment, from an effect with `by`.

import { get, path } from "../api.js";
import { aligned, card, h, table } from "../dom.js";
import { levelColumns } from "./effects.js";

const MOST_ENVIRONMENTS = 60;

// A level of such an effect is ID:ENVIRONMENT, with a backslash before each colon or backslash in either.
const joined = (...parts) => parts.map((part) => part.replace(/[\\:]/g, "\\$&")).join(":");
export const individualOf = (level) => /^(?:[^\\:]|\\.)*/s.exec(level)[0].replace(/\\(.)/gs, "$1");

async function environmentsOf(job, { by, traits }) {
  const all = await get(`/jobs/${job.id}/inputs`);
  const { levels, effect } = all.find((one) => one.trait === traits[0]).inputs.find((input) => input.column === by);
  if (levels.length || !effect) return levels;
  const { items } = await get(path`/jobs/${job.id}/effects/${effect}`, { trait: traits[0], sort: "level", limit: MOST_ENVIRONMENTS + 1 });
  return items.map((item) => item.level);
}

/** `overall` holds the individual's rows of the main effect. */
export async function environmentsCard(job, effect, level, overall) {
  const names = await environmentsOf(job, effect);
  const pages = await Promise.all(names.slice(0, MOST_ENVIRONMENTS).map((name) => get(path`/jobs/${job.id}/effects/${effect.name}`, { level: joined(level, name) })));
  const rows = pages.flatMap((page, i) => page.items.map((item) => ({ ...item, name: names[i], total: item.mean + overall.find((row) => row.trait === item.trait)?.mean })));
  const [, , extra, interval, bar, , records] = levelColumns(rows);
  const format = aligned(rows.flatMap((row) => [row.lower ?? row.mean, row.upper ?? row.mean]));
  return rows.length > 0 && card(`In each ${effect.by}`,
    h("p.hint", null, "The extra is what it gains or loses there, beside its overall value.", names.length > MOST_ENVIRONMENTS && ` These are the first ${MOST_ENVIRONMENTS}.`),
    table(`In each ${effect.by}`, [
      { title: effect.by, kind: "wrap", cell: (row) => row.name + (job.model.traits.length > 1 ? `: ${row.trait}` : "") },
      { ...extra, title: "Extra" }, interval, bar,
      { title: "With the overall value", kind: "number.interval", cell: (row) => format(Number.isNaN(row.total) ? null : row.total) }, records], rows));
}
