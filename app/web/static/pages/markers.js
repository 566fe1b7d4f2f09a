// The effect of each marker.

import { get } from "../api.js";
import { chart } from "../charts.js";
import { aligned, card, count, fill, h, latest, note, number, pager, percent, redraw, table } from "../dom.js";
import { controls } from "../fields.js";
import { genomicEffects } from "./new-genotypes.js";
import { atFields, atWords, tablesOf } from "./tables.js";

const [SIZE, MOST_DOTS, MOST_FETCHED] = [15, 2000, 100_000];

/** Of many markers, the largest effect in each run of neighbours, so that no peak is lost. */
function plot({ items, total }, trait) {
  const run = Math.ceil(items.length / MOST_DOTS);
  const size = (i) => Math.abs(items[i].effect);
  const peaks = [];
  items.forEach((_, i) => {
    const own = Math.floor(i / run);
    if (peaks[own] === undefined || size(i) > size(peaks[own])) peaks[own] = i;
  });
  return chart(`The size of each effect on ${trait}${run > 1 ? `: the largest of every ${run} neighbours` : ""}${total > items.length ? `, for the first ${count(items.length)} markers` : ""}.`,
    [{ x: peaks.map((i) => i + 1), y: peaks.map(size), tips: peaks.map((i) => `${items[i].marker}: ${number(items[i].effect)}`), style: "records" }],
    { along: "Markers, in the order of the file", fromZero: true, wide: true });
}

export async function markersTab({ job }) {
  const effects = genomicEffects(job);
  const tables = await tablesOf(job, effects.map(({ name }) => name));
  const [route, state] = [`/jobs/${job.id}/markers`, { effect: effects[0].name, search: "" }];
  const [choices, picture, results] = [h("div.grid"), h("div"), h("div", { "aria-live": "polite" })];
  const query = () => ({ effect: state.effect, trait: state.trait, at: tables.get(state.effect).choice.at });

  async function list(offset, isCurrent = () => true) {
    const page = await get(route, { ...query(), search: state.search, sort: "size", limit: SIZE, offset }).catch((problem) => problem);
    if (!isCurrent()) return;
    if (page instanceof Error) return redraw(results, note(page.message, "bad"));
    const [format, { effect, at }] = [aligned(page.items.map((item) => item.effect)), query()];
    const columns = [
      { title: "Marker", cell: (item) => item.marker }, page.items.some((item) => item.counted) && { title: "Counted allele", cell: (item) => item.counted ?? "–" },
      { title: "Its frequency", kind: "number", cell: (item) => percent(item.frequency) }, { title: "Effect of one copy", kind: "number", cell: (item) => format(item.effect) },
    ];
    redraw(results, page.total ? table("Markers", columns.filter(Boolean), page.items) : h("p.muted", null, "Nothing matches."), pager(page, offset, SIZE, list),
      h("div.row", null, h("a.button", { href: `/v1${route}?${new URLSearchParams({ format: "csv", effect, ...(at && { at }) })}`, download: "" }, "Download all as CSV")));
  }
  const relist = latest((isCurrent) => list(0, isCurrent), 120);
  const replot = latest(async (isCurrent) => {
    const page = await get(route, { ...query(), limit: MOST_FETCHED }).catch(() => null); // the list tells of a refusal
    if (isCurrent()) fill(picture, page && plot(page, [state.trait, atWords(tables.get(state.effect), query().at)].filter(Boolean).join(", ")));
  }, 120);

  function drawChoices() {
    const { select, text } = controls("markers", state, (reshapes) => {
      if (reshapes) drawChoices();
      relist();
    });
    const { traits } = effects.find(({ name }) => name === state.effect);
    const trait = select("trait", "Trait", traits);
    redraw(choices, effects.length > 1 && select("effect", "Effect", effects.map(({ name }) => name)), traits.length > 1 && trait,
      atFields(tables.get(state.effect), "markers-at", () => [relist(), replot()]), text("search", "Find a marker", { type: "search" }));
    replot();
  }
  drawChoices();
  await list(0);
  return card("Marker effects",
    h("p.hint", null, "What one more copy of the counted allele adds to a breeding value. Linked markers share an effect and all are shrunk, so a large one is a hint of a gene, not a test."),
    choices, picture, results);
}
