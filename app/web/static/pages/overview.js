import { get } from "../api.js";
import { densityChart, traceChart } from "../charts.js";
import { card, count, fill, h, note, notes, number, table } from "../dom.js";
import { adequacyCard, verdictOnModel } from "./adequacy.js";
import { correlations } from "./correlations.js";
import { curvesSection } from "./curves.js";
import { DOUBT_CODES } from "./doubts.js";
import { ESTIMATE_COLUMNS, statement } from "./estimates.js";
import { termSections } from "./overview-terms.js";
import { isTechnical, readParameters } from "./parameter-names.js";
import { runOn, UNSETTLED } from "./unsettled.js";
import { meaning, modelInWords, plainName } from "./words.js";

const DOUBTS = [...DOUBT_CODES, "prior_dominates", "inflated_scale", "base_variance", "confounded_effects", "disconnected_groups", "binary_animal_model", "extreme_category", "few_records_per_level", "twice_in_event",
  "few_uncensored", "censored_level", "outdated_reliabilities", "outdated_variances", "outdated_priors", "no_permanent_curve", "small_class", "lines_meet_at_zero", "outside_range"];

function verdictOnRun(job, summary) {
  if (!summary.converged) return [UNSETTLED, "bad"];
  if (job.sampling.method === "mode") return ["This is a quick evaluation: it ranks individuals well, but says nothing of how sure it is."];
  if (summary.warnings.some((warning) => DOUBTS.includes(warning.code))) return ["The computation has settled, but read the cautions below before you rely on these results."];
  // Green would say that all is well.
  return ["The computation has settled, and its chains agree.", summary.adequate !== false && "good"];
}

/** Whether the run is long enough, and whether the model fits. */
function verdict(job, summary) {
  const parts = [verdictOnRun(job, summary), verdictOnModel(summary)];
  return h("div.verdict", null, parts.map(([words, kind]) => note(words, kind)));
}

function cautions(summary) {
  const warnings = summary.warnings.filter((warning) => warning.code !== "poor_fit"); // the findings say that
  return warnings.length > 0 && card("Cautions", notes(warnings));
}

async function headlines(job, summary) {
  const overall = readParameters(job, summary).filter((one) => !isTechnical(one) && !one.values[0]?.at);
  const of = (kind) => overall.filter((one) => one.kind === kind);
  const population = overall.filter((one) => one.name === "mean[population]");
  const ratios = ["heritability", "repeatability", "maternal_heritability", "total_heritability", "observed_heritability"].flatMap(of);
  const chosen = [ratios, population, of("share"), overall].find((some) => some.length)?.slice(0, 4) ?? [];
  return Promise.all(chosen.map(async (one) =>
    card(plainName(one.name, job.model), statement(one, meaning(one.name, job.model)), one.sd != null && (await plots(job, one.name)))));
}

function findings(job, summary) {
  const ofKind = job.model.kind === "ranked_set" ? curvesSection(job) : termSections(job, summary);
  const check = adequacyCard(job, summary);
  const results = [headlines(job, summary), ofKind, correlations(job, summary)];
  return Promise.all([...(summary.adequate === false ? [check, ...results] : [...results, check]), cautions(summary)]);
}

async function plots(job, name) {
  const [{ chains }] = await get(`/jobs/${job.id}/traces`, { name });
  return h("div.pair", null, densityChart("How plausible each value is", chains.flat()), traceChart("The chains' draws. They should overlap like grass.", chains));
}

function parameterTable(job, parameters, choose) {
  const words = (one) => plainName(one.name, job.model);
  const name = (one) => (one.sd != null ? h("button.link", { onclick: () => choose(one.name) }, words(one)) : words(one));
  return table("Parameters", [
    { title: "Parameter", kind: "wrap", cell: name },
    ...ESTIMATE_COLUMNS,
    { title: "Effective draws", kind: "number.wide", cell: (one) => (one.ess_bulk == null ? "–" : count(Math.round(one.ess_bulk))) },
    { title: "R-hat", kind: "number.wide", cell: (one) => one.rhat?.toFixed(3) ?? "–" },
  ], parameters);
}

async function outliers(job) {
  const { items } = await get(`/jobs/${job.id}/outliers`, { limit: 10 });
  return card("Records that count least", h("p.hint", null, "An ordinary record has a weight of about 1. Check these for slips."), table("Outliers", [
    { title: "Row", cell: (one) => one.row }, { title: "Trait", cell: (one) => one.trait }, { title: "Value", cell: (one) => one.value },
    { title: "Weight", kind: "number", cell: (one) => number(one.weight, 2) }], items));
}

export async function overviewTab({ job, summary, reload }) {
  const chosen = h("div", { tabindex: -1 });
  const choose = async (name) => fill(chosen, h("h3", null, plainName(name, job.model)), await plots(job, name)).focus();
  const parameters = readParameters(job, summary);
  return [
    verdict(job, summary),
    runOn(job, reload),
    await findings(job, summary),
    job.model.residual?.distribution === "t" && (await outliers(job)),
    job.in_words.length > 0 && card("The model", modelInWords(job.in_words)),
    parameters.length > 0 && card("All parameters", job.sampling.method === "gibbs" && h("p.hint", null, "Choose one to see its plots."), chosen,
      parameterTable(job, parameters.filter((one) => !isTechnical(one)), choose),
      parameters.some(isTechnical) && h("details", null, h("summary", null, "For experts: the workings of the curves"),
        h("p.hint", null, "These are not parts of a trait's variance."), parameterTable(job, parameters.filter(isTechnical), choose))),
  ];
}
