// A dataset's genotypes: what the filters drop, what looks wrong, and how the samples lie.

import { get } from "../api.js";
import { chart } from "../charts.js";
import { card, count, figures, fill, h, latest, note, notes, pager, percent, redraw, table } from "../dom.js";
import { controls } from "../fields.js";
import { filterFields, ploidyField } from "./marker-fields.js";

const SIZE = 10;
const FORMATS = { table: "a table", bed: "PLINK's bed", ped: "PLINK's ped", raw: "PLINK's raw", traw: "PLINK's traw", vcf: "VCF", hapmap: "HapMap", final_report: "an Illumina final report", blupf90: "BLUPF90" };
const REASONS = { call_rate: "Too few calls", frequency: "Too rare, or does not vary", chip: "Not on every chip" };
const rate = (value) => (value == null ? "–" : `${(100 * value).toFixed(value < 0.0995 ? 2 : 1)}%`);
const text = (title, key) => ({ title, cell: (row) => row[key] ?? "–" });
const amount = (title, key, format) => ({ title, kind: "number", cell: (row) => format(row[key]) });

/** By name: a title, what it means, and its columns. The first three are faults, and start unfolded. */
const lists = ({ settings, conflict_bound, n_parents_checked }) => ({
  above_ploidy: ["Markers with doses above the ploidy", "Either the ploidy is higher, or that number is a code for a missing call. The other checks wait until this is mended.",
    [text("Marker", "marker"), amount("Samples above it", "n_samples", count), amount("Largest dose", "largest", count), text("In", "id")]],
  parent_conflicts: ["Parents that the markers contradict",
    `Of ${count(n_parents_checked)} that could be tested. A true parent conflicts only through errors of the assay, at under ${percent(conflict_bound)} of the markers. If both parents conflict, suspect the sample. The pedigree is left as it is.`,
    [text("Individual", "id"), text("Role", "role"), text("In the pedigree", "parent"), amount("Conflicts", "rate", rate), text("Fits instead", "likely_parent"), amount("Its conflicts", "likely_rate", rate)]],
  duplicates: ["Pairs with nearly the same genotypes", "Clones, twins and sister lines are so. Otherwise a sample was sent twice, or has the wrong id. All are kept.",
    [text("Sample", "id"), text("Its closest match", "other"), amount("Correlation", "correlation", (value) => value.toFixed(3)), amount("Equal calls", "same", rate), amount("Markers compared", "n_markers", count)]],
  unmatched: ["Genotyped ids with no record and no row in a pedigree", "They are rated from their markers alone. That is right for untested candidates, and wrong for a misspelt id.",
    [text("Genotyped id", "id"), text("Resembles", "look_alike")]],
  ungenotyped: ["Recorded ids without genotypes", "A pedigree can still relate them to the others. Without one, they count as unrelated.",
    [text("Recorded id", "id"), text("Resembles the sample", "look_alike")]],
  dropped_samples: ["Samples dropped", `They have calls at under ${percent(settings.min_sample_call_rate)} of the markers, or too small a chip, and count as not genotyped. Their records are still used.`,
    [text("Sample", "id"), amount("Call rate", "call_rate", rate)]],
  dropped_markers: ["Markers dropped", `A marker needs calls in ${percent(settings.min_marker_call_rate)} of the samples, and its rarer allele a frequency of ${percent(settings.min_frequency)}.`,
    [text("Marker", "marker"), { title: "Why", cell: (row) => REASONS[row.reason] }, amount("Call rate", "call_rate", rate), amount("Allele frequency", "frequency", rate)]],
});
const SHOWN_AS_LISTS = ["parent_conflicts", "duplicate_samples", "samples_dropped", "markers_dropped"];

export function genotypesCard(dataset) {
  const { n_samples, n_markers, call_rate, format } = dataset.genotypes;
  const [route, given] = [`/datasets/${dataset.id}/quality`, {}];
  const [findings, settings] = [h("div", { "aria-live": "polite" }, h("p.muted", null, "Checking the genotypes…")), h("div")];
  let hasSettings = false;
  const check = latest(async (isCurrent) => {
    findings.setAttribute("aria-busy", "true");
    const report = await get(route, given).catch((problem) => problem);
    if (!isCurrent()) return;
    findings.removeAttribute("aria-busy");
    fill(findings, report instanceof Error ? note(report.message, "bad") : shown(route, report, Boolean(dataset.pedigree)));
    if (!hasSettings) fill(settings, settingsFields(dataset, report.settings ?? {}, given, check));
    hasSettings = true;
  }, 300);
  check();
  return card("Genotypes", figures([["Samples", count(n_samples)], ["Markers", count(n_markers)], ["Called", rate(call_rate)]]),
    h("p.hint", null, `Read as ${format.split(", ").map((one) => FORMATS[one] ?? one).join(" and ")}.`), findings, settings);
}

function settingsFields(dataset, first, given, check) {
  const typed = { ...first };
  const make = controls("quality", typed, (_, key) => {
    given[key] = typed[key];
    check();
  });
  return h("details.part", null, h("summary", null, "Try other settings"),
    h("p.hint", null, "They change only this report. A model has its own, which start as these did."),
    h("div.grid", null, make.select("column", "The column of ids", [["", "Detect"], ...dataset.columns.map(({ name }) => name)]), ploidyField(make), filterFields(make)));
}

function shown(route, report, hasPedigree) {
  const { counts, components, n_samples, n_markers, n_parents_checked } = report;
  const settings = Object.fromEntries(Object.entries(report.settings).filter(([, value]) => value != null));
  const clean = [!counts.duplicates && "No two samples are nearly the same.",
    n_parents_checked > 0 && !counts.parent_conflicts && `None of the ${count(n_parents_checked)} parents that could be tested is contradicted.`];
  return [
    components && note([`${count(n_samples - counts.dropped_samples)} samples and ${count(n_markers - counts.dropped_markers)} markers pass the filters.`, ...clean].filter(Boolean).join(" "), "good"),
    components && hasPedigree && !n_parents_checked && note("The pedigree could not be checked. That takes the genotypes of an individual and a parent, or for an inbred line both parents."),
    notes([...report.reasons, ...report.warnings.filter(({ code }) => !SHOWN_AS_LISTS.includes(code))]),
    Object.entries(lists(report)).map(([name, about], i) => counts[name] > 0 && list(`${route}/${name}`, settings, counts[name], i < 3, ...about)),
    components?.scores.length > 1 && h("div.part", null, h("h3", null, "How the samples are related"),
      h("p.hint", null, "Near dots have similar genotypes, so families and breeds form clusters. A lone dot may be a stranger or a poor sample. Point at a dot for its id."),
      h("div.pair", null, [0, 2].map((first) => components.scores[first + 1] && plot(components, first))),
      h("div.row", null, csvLink(`${route}/samples`, settings, "Each sample's call rate, heterozygosity and components, as CSV"))),
  ];
}

const csvLink = (route, settings, label) => h("a", { href: `/v1${route}?${new URLSearchParams({ ...settings, format: "csv" })}`, download: "" }, label);

function list(route, settings, total, open, title, meaning, columns) {
  const holder = h("div");
  const load = (offset) => get(route, { ...settings, limit: SIZE, offset })
    .then((page) => redraw(holder, table(title, columns, page.items), pager(page, offset, SIZE, load)), (problem) => fill(holder, note(problem.message, "bad")));
  return h("details.part", { open, ontoggle: () => holder.firstChild || load(0) }, h("summary", null, `${title}: ${count(total)}`),
    h("p.hint", null, meaning), holder, h("div.row", null, csvLink(route, settings, "The whole list, as CSV")));
}

function plot({ ids, scores, shares }, first) {
  const name = (i) => `component ${i + 1} (${percent(shares[i])} of the variance)`;
  return chart(`Upwards: ${name(first + 1)}.`, [{ x: scores[first], y: scores[first + 1], tips: ids, style: "records" }], { along: `Principal ${name(first)}`, tall: true });
}
