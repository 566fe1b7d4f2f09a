// The sires and dams that have been picked for matings, from whichever page.

import { action, count, fill, h } from "../dom.js";
import { remembered } from "./remembered.js";

export const MOST_PICKED = 10_000;
export const ROLES = [{ key: "sires", one: "sire", title: "Sire", sex: "male" }, { key: "dams", one: "dam", title: "Dam", sex: "female" }];
const suits = ({ sex }, role) => !sex || sex === role.sex;
export const howMany = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
export const inherited = (job) => (job.model.random ?? []).filter((effect) => effect.relationship && !effect.by && !effect.drift);

export const canMate = (job, effect) => Boolean(effect) && !effect.by && inherited(job).some(({ column }) => `${column}` === `${effect.column}`);

// A batch is fetched before it is added, and lists that were read meanwhile would lack it.
let batchesAdded;

export async function shortlist(job) {
  await batchesAdded;
  const [lists, keep] = remembered(job, "shortlist", { sires: [], dams: [] });
  const set = (role, ids) => keep((lists[role] = [...new Set(ids)]));
  return { lists, set, add: (role, ids) => set(role, [...lists[role], ...ids]) };
}

/**
 * A `column` of ticks for a table of individuals, and a `bar` that leads on to the matings.
 * `many` may offer a batch: {words, sex, items}, where `items` fetches them.
 */
export async function picking(job, many) {
  const [{ lists, set, add }, status, ticks] = [await shortlist(job), h("span.hint", { role: "status" }), []];
  let pending = 0;
  function refresh() {
    fill(status, pending ? "Adding them…" : `Picked so far: ${ROLES.map(({ key, one }) => howMany(lists[key].length, one)).join(" and ")}.`);
    for (const [box, key, level] of ticks) Object.assign(box, { checked: lists[key].includes(level), disabled: pending > 0 });
  }
  const tick = ({ level }, { key, one, title }) => {
    const onchange = ({ target }) => refresh(target.checked ? add(key, [level]) : set(key, lists[key].filter((other) => other !== level)));
    const box = h("input", { type: "checkbox", checked: lists[key].includes(level), "aria-label": `${level} as a ${one}`, onchange });
    ticks.push([box, key, level]);
    return h("label.tick", null, box, title);
  };
  function addMany(role) {
    refresh(pending++);
    const added = many.items()
      .then((items) => add(role.key, items.filter((item) => suits(item, role)).map(({ level }) => level)))
      .finally(() => refresh(pending--));
    batchesAdded = Promise.allSettled([batchesAdded, added]);
    return added;
  }
  refresh();
  return {
    column: { title: "Use as", kind: "picks", cell: (item) => ROLES.filter((role) => suits(item, role)).map((role) => tick(item, role)) },
    bar: h("div.row", null, many && ROLES.filter((role) => suits(many, role)).map((role) => action(`Use ${many.words} as ${role.key}`, () => addMany(role))),
      h("a.button.primary", { href: `#/jobs/${job.id}/matings` }, "Go to the matings"), status),
  };
}
