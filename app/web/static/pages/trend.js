// Mean breeding value and inbreeding by year of birth, or by generation.

import { get } from "../api.js";
import { COLOURS, chart } from "../charts.js";
import { aligned, count, h, notes, table } from "../dom.js";
import { judgedNames, listing } from "./listing.js";
import { fileLink } from "./tables.js";

const ALONG = { birth_year: "Year of birth", generation: "Generation" };
const inPercent = (share) => (share == null ? "–" : `${(100 * share).toFixed(2)}%`);

export async function trendTab({ job, names }) {
  const { effect, birth_years, has_progeny } = await get(`/jobs/${job.id}/choices`);
  const extra = ({ select }) => birth_years.length > 1 && has_progeny && select("by", "By", Object.entries(ALONG));
  return listing(job, await judgedNames(job, names, effect), "trend", { extra, answer: (listed) => trend(job, listed) });
}

async function trend(job, { table: { name }, view, state, query }) {
  const asked = { ...query, effect: name, by: state.by };
  const { items, by, gains, warnings } = await get(`/jobs/${job.id}/trend`, asked);
  const [x, of] = [items.map((one) => one.cohort), (key) => items.map((one) => one[key])];
  const [hasIntervals, bred] = [items[0].lower != null, items.filter((one) => one.inbreeding != null)];
  const format = aligned(hasIntervals ? [...of("lower"), ...of("upper")] : of("mean"));
  const values = { x, y: of("mean"), ...(hasIntervals && { lower: of("lower"), upper: of("upper") }) };
  const inbreeding = { x: bred.map((one) => one.cohort), y: bred.map((one) => 100 * one.inbreeding), colour: COLOURS[1] };
  const options = { along: ALONG[by], whole: true };
  return [
    gains.map((gain) => h("h2", null, gain.meaning)),
    h("p.hint", null, by === "generation" && "A generation counts the longest line of known ancestors. Years of birth in the pedigree give a truer trend.", view.baseWords()),
    notes(warnings),
    items.length > 1 && h("div.pair", null,
      chart(`Mean value${hasIntervals ? ", with its 95% interval" : ""}`, [values], options),
      inbreeding.y.some(Boolean) && chart("Mean inbreeding, in %", [inbreeding], { ...options, fromZero: true })),
    table("Trend", [
      { title: ALONG[by], cell: (one) => one.cohort },
      { title: "Individuals", kind: "number", cell: (one) => count(one.n_individuals) },
      { title: "Mean value", kind: "number", cell: (one) => format(one.mean) },
      { title: "95% interval", kind: "number.interval", cell: (one) => (hasIntervals ? `${format(one.lower)} to ${format(one.upper)}` : "–") },
      { title: "Inbreeding", kind: "number", cell: (one) => inPercent(one.inbreeding) },
      { title: "Highest inbreeding", kind: "number.wide", cell: (one) => inPercent(one.max_inbreeding) },
    ], items),
    h("div.row", null, fileLink(`/jobs/${job.id}/trend`, { ...asked, format: "csv" }, "CSV")),
  ];
}
