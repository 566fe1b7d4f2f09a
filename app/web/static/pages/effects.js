import { get, path } from "../api.js";
import { range } from "../charts.js";
import { aligned, count, h, link, pager, percent, table } from "../dom.js";
import { effectName } from "../wording.js";
import { SIZE, listing } from "./listing.js";
import { MOST_PICKED, canMate, picking } from "./shortlist.js";
import { atWords, fileLinks } from "./tables.js";
import { areSires } from "./view.js";
import { effectLabel } from "./words.js";

export const levelLink = (job, effect, level, text = level) => link(path`#/jobs/${job.id}/levels/${effect}/${level}`, text);
export function namedLink(job, effect, { level, name, sex, birth_year }) {
  const about = [name && name !== level && level, sex, birth_year].filter(Boolean).join(", ");
  return [levelLink(job, effect, level, name ?? level), about && h("div.hint", null, about)];
}

/** `header` may turn a title into a button that sorts. */
export function levelColumns(items, name, header = (title) => ({ title })) {
  const ends = items.flatMap((item) => [item.lower ?? item.mean, item.upper ?? item.mean]);
  const [format, low, high] = [aligned(ends), Math.min(...ends, 0), Math.max(...ends, 0)];
  return [
    { ...header("Rank", "rank"), kind: "number", cell: (item) => count(item.rank) },
    { ...header("Name", "level"), kind: "wrap", cell: name },
    { ...header("Value", "mean"), kind: "number", cell: (item) => format(item.mean) },
    { title: "95% interval", kind: "number.interval", cell: (item) => (item.lower == null ? "–" : `${format(item.lower)} to ${format(item.upper)}`) },
    { title: "", kind: "wide", cell: (item) => range(item, low, high) },
    { ...header("Reliability", "reliability"), kind: "number", cell: (item) => percent(item.reliability) },
    { ...header("Records", "n_records"), kind: "number.wide", cell: (item) => count(item.n_records) },
  ];
}

export function scaleWords({ residual: { classes, weights } }, trait) {
  const higher = { rank: "Higher means better places.", ordinal: "Higher means higher scores.", binary: `Higher means "${trait.categories?.[1]}" more often.` }[trait.type];
  const record = `a single record${weights ? " of weight 1" : ""}${classes ? `, in the first ${classes}` : ""}`;
  const scale = { log: "logarithm", sqrt: "square root", square: "square" }[trait.transform];
  return `${higher ? `${higher} One unit is the spread of luck in ${record}.` : `In the units of ${scale ? `the ${scale} of ${trait.column}` : trait.name}.`} Reliability runs from 0% (nothing known) to 100% (certain).`;
}

function tableWords({ name, members }) {
  const by = members[0]?.by;
  return [
    name === "ability" && members.length > 1 && ` It adds up ${members.map((effect) => effectName(effect.name)).join(" and ")}.`,
    areSires({ members }) && " The value is what a sire passes on, half its breeding value. The records, and what is expected, are its progeny's.",
    members.some((effect) => effect.drift) && " Far from one's own records, its form is taken to be near the average.",
    by && ` Each row is what one gains or loses in one ${by}, beside its overall value. To see a single ${by}, search for a colon and its name.`,
  ];
}

/** What the files and the fit say of each, beside its value. */
function furtherColumns(items, shown, choices, trait, header) {
  const isChance = ["rank", "binary"].includes(trait.type);
  const format = isChance ? percent : aligned(items.map((item) => item.expected ?? 0), trait.type === "ordinal" ? 0.05 : !trait.transform && items[0].sd);
  return [
    Object.hasOwn(choices.expected, trait.name) && { title: choices.expected[trait.name], kind: "number.long", cell: (item) => format(item.expected) },
    choices.has_progeny && !areSires(shown) && { ...header("Progeny", "n_progeny"), kind: "number", cell: (item) => count(item.n_progeny) },
  ].filter(Boolean);
}

async function levels(job, { table: shown, view, choices, state, query, change }) {
  const { sort, descending, offset } = state;
  const page = await get(path`/jobs/${job.id}/effects/${shown.name}`, { ...query, sort, descending, offset, limit: SIZE });
  function header(title, key) {
    const isCurrent = key === sort;
    const onclick = () => change({ sort: key, descending: isCurrent ? !descending : !["rank", "level"].includes(key) });
    return {
      title: h("button.link", { id: `sort-${key}`, onclick }, title, isCurrent && (descending ? " ↓" : " ↑")),
      sort: isCurrent && (descending ? "descending" : "ascending"),
    };
  }
  const [trait, where] = [job.model.traits.find((one) => one.name === query.trait), atWords(shown, query.at, query.trait)];
  const items = async () => (await get(path`/jobs/${job.id}/effects/${shown.name}`, { ...query, limit: MOST_PICKED })).items;
  const many = view.isFiltered() && page.total > 0 && page.total <= MOST_PICKED && { words: `these ${count(page.total)}`, sex: query.sex, items };
  const picks = canMate(job, shown.members[0]) && await picking(job, many);
  const columns = () => [...levelColumns(page.items, (item) => namedLink(job, shown.name, item), header), ...furtherColumns(page.items, shown, choices, trait, header), picks.column].filter(Boolean);
  const order = view.lowest[trait.name] === true ? " Rank 1 has the lowest value." : " Rank 1 has the highest value.";
  return [
    where && h("h2", null, `${effectLabel(job, shown.name)}, ${where}`),
    h("p.hint", null, scaleWords(job.model, trait), order, view.baseWords(), tableWords(shown)),
    page.items.length ? table("Levels", columns(), page.items) : h("p.muted", null, "Nothing matches."),
    pager(page, offset, SIZE, (next) => change({ offset: next })),
    picks.bar,
    h("div.row", null, h("span.hint", null, view.isFiltered() ? `All ${count(page.total)} of these:` : "The whole table:"), fileLinks(job, shown, view.query())),
  ];
}

export const effectsTab = ({ job, names }) => listing(job, names, "levels", { defaults: { sort: "rank", descending: false }, answer: (listed) => levels(job, listed) });
