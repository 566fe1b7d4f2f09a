// Who moved since an earlier fit, and why.

import { get } from "../api.js";
import { aligned, card, count, h, notes, pager, table, when } from "../dom.js";
import { namedLink } from "./effects.js";
import { jobTitle } from "./home.js";
import { SIZE, judgedNames, listing } from "./listing.js";
import { fileLink } from "./tables.js";

export async function changesTab({ job, names }) {
  const [{ effect }, { items }] = await Promise.all([get(`/jobs/${job.id}/choices`), get("/jobs", { limit: 200 })]);
  const sharesATrait = (other) => other.model.traits?.some((one) => job.model.traits.some((own) => own.name === one.name && own.type === one.type));
  const others = items.filter((other) => other.id !== job.id && other.has_results && sharesATrait(other));
  const continued = job.continues && !others.some((other) => other.id === job.continues) && (await get(`/jobs/${job.continues}`).catch(() => null));
  const earlier = [continued, ...others].filter(Boolean).map((other) => [other.id, `${jobTitle(other)}, ${when(other.created_at)}`]);
  if (!earlier.length) return card(null, h("p", null, "There is no other fit of this trait to compare with. When you add a season and continue this fit, its changes are shown here."));
  return listing(job, await judgedNames(job, names, effect), "changes", {
    defaults: { since: job.continues },
    extra: ({ select }) => select("since", "Since", earlier),
    answer: (listed) => changes(job, listed),
  });
}

async function changes(job, { table: { name }, view, state, query, change }) {
  const asked = { ...query, effect: name, since: state.since };
  const page = await get(`/jobs/${job.id}/changes`, { ...asked, offset: state.offset, limit: SIZE });
  const format = aligned(page.items.flatMap((one) => [one.mean, one.earlier_mean ?? 0]));
  const records = (number, whose) => number !== 0 && `${number > 0 ? "+" : "−"}${count(Math.abs(number))} ${whose}`;
  const news = (one) => [records(one.new_records, "own"), records(one.new_progeny_records, "of progeny")].filter(Boolean).join(", ");
  return [
    h("p.hint", null, "The largest moves come first, and newcomers last. A rank also falls when better newcomers arrive.", view.baseWords()),
    notes(page.warnings),
    page.total ? table("Changes", [
      { title: "Name", kind: "wrap", cell: (one) => namedLink(job, name, one) },
      { title: "Then", kind: "number.wide", cell: (one) => format(one.earlier_mean) },
      { title: "Now", kind: "number", cell: (one) => format(one.mean) },
      { title: "Change", kind: "number", cell: (one) => h("b", null, one.change > 0 && "+", format(one.change)) },
      { title: "Rank", kind: "number.interval", cell: (one) => `${one.earlier_rank == null ? "new" : count(one.earlier_rank)} →\u00a0${count(one.rank)}` },
      { title: "Why", kind: "wrap", cell: (one) => [one.why, news(one) && h("div.hint", null, `Records: ${news(one)}`)] },
    ], page.items) : h("p.muted", null, "Nothing matches."),
    pager(page, state.offset, SIZE, (offset) => change({ offset })),
    h("div.row", null, fileLink(`/jobs/${job.id}/changes`, { ...asked, format: "csv" }, "CSV")),
  ];
}
