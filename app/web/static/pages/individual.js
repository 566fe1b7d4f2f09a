import { get, path } from "../api.js";
import { card, count, figures, h, heading, link, percent, table } from "../dom.js";
import { pagedRecords } from "./dataset.js";
import { levelColumns, levelLink } from "./effects.js";
import { environmentsCard, individualOf } from "./environments.js";
import { jobTitle } from "./home.js";
import { atWords, isAlike, tablesOf } from "./tables.js";
import { trajectoryCards } from "./trajectories.js";
import { unsettled } from "./unsettled.js";
import { viewOf } from "./view.js";
import { effectLabel } from "./words.js";

/** The effect that one with `by` adds to: the genetic one on its column, if there is one. */
function mainOf(job, { column }) {
  const lasting = job.model.random.filter((effect) => !effect.by && !effect.drift && effect.column === column);
  return lasting.find((effect) => effect.role) ?? lasting[0];
}

export async function individualPage(context, id, name, level) {
  const [job, { items: names }] = await Promise.all([get(`/jobs/${id}`), get(`/jobs/${id}/effects`)]);
  const tables = await tablesOf(job, names);
  const [own] = tables.get(name)?.members ?? [];
  const individual = own?.by ? individualOf(level) : level;
  // An extra in one environment has a page of its own only if there is a curve or form of it to draw.
  if (own?.by && !own.curve && !own.drift && mainOf(job, own)) return individualPage(context, id, mainOf(job, own).name, individual);

  const column = own?.column ?? name;
  const related = [...tables.values()].filter((one) => one.name === name || (own && one.members.some((effect) => isAlike(effect, own))));
  const { lower_is_better } = viewOf(job, { name, members: [] }).standard();
  const pages = await Promise.all(related.map((one) => get(path`/jobs/${id}/effects/${one.name}`, { level, lower_is_better })));
  const rows = pages.flatMap((page, i) => page.items.map((item) => ({ ...item, of: related[i] })));
  const [rank, , ...values] = levelColumns(rows);
  const label = (row) => [effectLabel(job, row.of.name), job.model.traits.length > 1 && `: ${row.trait}`, h("div.hint", null, atWords(row.of, "", row.trait))];

  // The sum comes first. Of its parts, only the inherited one and the one asked for get a chart.
  const changing = related.filter((one, i) => one.axes.length && pages[i].total).sort((a, b) => (b.name === "ability") - (a.name === "ability"));
  const charted = changing.filter((one) => changing[0].name !== "ability" || one.name === "ability" || (changing[0].members.length > 1 && (one.name === name || one.members[0].role)));
  const extras = job.model.random.filter((effect) => effect.by && !own?.by && effect.column === column && mainOf(job, effect));

  const data = `/datasets/${job.dataset_id}`;
  const onPedigree = job.model.random.find((effect) => effect.column === column && !effect.by && ["pedigree", "single_step"].includes(effect.relationship));
  const records = typeof column === "string" && (await pagedRecords(await get(data), { column, value: individual }, 15).catch(() => null));
  return [
    heading([level, rows[0]?.name !== level && rows[0]?.name].filter(Boolean).join(" "), ["In ", link(`#/jobs/${id}/effects`, jobTitle(job))]),
    unsettled(job, context.reload),
    card("Values", tables.has(name) && viewOf(job, tables.get(name)).baseWords() && h("p.hint", null, "These are as fitted, without the lists' base."), rows.length ? table("Values", [{ title: "", kind: "wrap", cell: label }, ...values, rank], rows) : h("p.muted", null, "This fit has no such name.")),
    await Promise.all(charted.map((one) => trajectoryCards(job, one, level))),
    await Promise.all(extras.map((effect) => environmentsCard(job, effect, level, rows.filter((row) => row.of.name === mainOf(job, effect).name)))),
    onPedigree && (await family(job, onPedigree, data, individual)),
    typeof column === "string" && card("Records", records || h("p.muted", null, "None of its own.")),
  ];
}

async function family(job, { name: effect, ploidy = 2, double_reduction = 0 }, data, level) {
  const [{ items: [own] }, offspring] = await Promise.all([get(`${data}/pedigree`, { id: level, ploidy, double_reduction }), get(`${data}/pedigree`, { parent: level, limit: 60 })]);
  const parent = (name) => (name ? levelLink(job, effect, name) : "Unknown");
  return card("Family",
    figures([["Sire", parent(own?.sire)], ["Dam", parent(own?.dam)], ["Inbreeding", percent(own?.inbreeding ?? 0)], ["Offspring", count(offspring.total)],
      ...Object.entries(own?.details ?? {}).filter(([, value]) => value)]),
    h("p", null, offspring.items.map((child, i) => [i > 0 && ", ", levelLink(job, effect, child.id)]), offspring.total > offspring.items.length && " and more"));
}
