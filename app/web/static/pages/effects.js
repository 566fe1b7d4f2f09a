import { get, path } from "../api.js";
import { range } from "../charts.js";
import { aligned, card, count, fill, h, latest, link, note, pager, percent, redraw, table } from "../dom.js";
import { controls } from "../fields.js";
import { atFields, atWords, fileLinks, tablesOf } from "./tables.js";
import { effectLabel } from "./words.js";

const SIZE = 25;
export const levelLink = (job, effect, level) => link(path`#/jobs/${job.id}/levels/${effect}/${level}`, level);

/** `header` may turn a title into a button that sorts. */
export function levelColumns(items, name, header = (title) => ({ title })) {
  const ends = items.flatMap((item) => [item.lower ?? item.mean, item.upper ?? item.mean]);
  const [format, low, high] = [aligned(ends), Math.min(...ends, 0), Math.max(...ends, 0)];
  return [
    { ...header("Rank", "rank"), kind: "number", cell: (item) => count(item.rank) },
    { ...header("Name", "level"), cell: name },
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
  return `${higher ? `${higher} One unit is the spread of luck in ${record}.` : `In the units of ${trait.name}.`} Reliability runs from 0% (nothing known) to 100% (certain).`;
}

function tableWords({ name, members }) {
  const by = members[0]?.by;
  return [
    name === "ability" && members.length > 1 && ` It adds up ${members.map((effect) => effect.name).join(" and ")}.`,
    members.some((effect) => effect.drift) && " Far from one's own records, its form is taken to be near the average.",
    by && ` Each row is what one gains or loses in one ${by}, beside its overall value. To see a single ${by}, search for a colon and its name.`,
  ];
}

export async function effectsTab({ job, names }) {
  const tables = await tablesOf(job, names);
  const query = { search: "", sort: null, descending: false, offset: 0 };
  const [results, picker] = [h("div", { "aria-live": "polite" }), h("div.contents")];

  async function load(isCurrent = () => true) {
    const { name, ...rest } = query;
    const [shown, { at }] = [tables.get(name), tables.get(name).choice];
    const page = await get(path`/jobs/${job.id}/effects/${name}`, { ...rest, at, limit: SIZE }).catch((problem) => problem);
    if (!isCurrent()) return;
    if (page instanceof Error) return redraw(results, note(page.message, "bad"));
    const where = atWords(shown, at, query.trait);
    const columns = levelColumns(page.items, (item) => levelLink(job, name, item.level), header);
    redraw(results,
      where && h("h2", null, `${effectLabel(job, name)}, ${where}`),
      h("p.hint", null, scaleWords(job.model, job.model.traits.find((one) => one.name === query.trait)), tableWords(shown)),
      page.total ? table("Levels", columns, page.items) : h("p.muted", null, "Nothing matches."),
      pager(page, query.offset, SIZE, (offset) => change({ offset })),
      h("div.row", null, h("span.hint", null, "The whole table:"), fileLinks(job, shown)));
  }
  const later = latest(load, 120);
  const change = (changes) => {
    Object.assign(query, { offset: 0 }, changes);
    later();
  };
  function header(title, sort) {
    const isCurrent = sort === (query.sort ?? "rank");
    const onclick = () => change({ sort, descending: isCurrent ? !query.descending : !["rank", "level"].includes(sort) });
    return {
      title: h("button.link", { id: `sort-${sort}`, onclick }, title, isCurrent && (query.descending ? " ↓" : " ↑")),
      sort: isCurrent && (query.descending ? "descending" : "ascending"),
    };
  }

  const drawPicker = () => fill(picker, atFields(tables.get(query.name), "levels-at", () => change({})));
  const { select, text } = controls("levels", query, (_, key) => {
    if (key === "name") drawPicker();
    change({});
  });
  const traits = job.model.traits.map((trait) => trait.name);
  const [effect, trait] = [select("name", "Show", names.map((name) => [name, effectLabel(job, name)])), select("trait", "Trait", traits)];
  const outdated = job.warnings.filter((warning) => warning.code.startsWith("outdated_")).map((warning) => note(warning.message));
  drawPicker();
  await load();
  return card(null, h("div.grid", null, effect, traits.length > 1 && trait, picker, text("search", "Find a name", { type: "search" })), outdated, results);
}
