// The columns of a what-if that tell when and where, and so are asked once for all entrants.

import { get } from "../api.js";

const [N_ROWS, N_EVENTS] = [200, 6];

/** Rows of a few events, from far apart in the records. */
async function someEvents(job, columns) {
  const route = `/datasets/${job.dataset_id}/records`;
  const { total } = await get(route, { limit: 1 });
  return Promise.all(Array.from({ length: N_EVENTS }, async (_, i) => {
    const { items: [first] } = await get(route, { limit: 1, offset: Math.floor((i * total) / N_EVENTS) });
    const { items } = await get(route, { column: columns[0], value: first[columns[0]], limit: N_ROWS });
    return items.filter((row) => columns.every((column) => row[column] === first[column]));
  }));
}

/** For a rank, the records decide: all in a race share its distance, but not their age. */
export async function sharedColumns(job, trait) {
  const { random, residual } = job.model;
  const columns = [...random.flatMap((effect) => [effect.drift?.column, effect.curve?.column, effect.by]), residual.classes, residual.weights].filter(Boolean);
  if (trait.type !== "rank" || !columns.length) return columns;
  const events = await someEvents(job, [trait.event].flat()).catch(() => []);
  return columns.filter((column) => events.every((rows) => new Set(rows.map((row) => row[column]).filter((value) => value != null)).size <= 1));
}
