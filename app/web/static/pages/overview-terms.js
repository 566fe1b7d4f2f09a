// What the overview says of curves, form, environments, residual classes and covariates' shapes.

import { get } from "../api.js";
import { chart, COLOURS, range } from "../charts.js";
import { card, h, number, table } from "../dom.js";
import { ESTIMATE_COLUMNS, statement } from "./estimates.js";
import { readParameters } from "./parameter-names.js";
import { plainName } from "./words.js";
import { axesOf } from "./tables.js";

const MOST_BANDS = 4; // more would hide each other
const isLiability = (job, name) => ["rank", "ordinal", "binary"].includes(job.model.traits.find((trait) => trait.name === name).type);
const groups = (items, key) => [...new Set(items.map(key))].map((own) => items.filter((item) => key(item) === own));
const withBands = (profiles) => (!profiles[0].lower || profiles.length > MOST_BANDS ? "" : profiles.length > 1 ? ", with 95% bands" : ", with its 95% band");

export async function termSections(job, summary) {
  const { random, covariates } = job.model;
  const hasProfiles = random.some((effect) => effect.curve) || covariates.some((one) => one.column);
  const [profiles, axes] = await Promise.all([
    hasProfiles ? get(`/jobs/${job.id}/profiles`).then((page) => page.items) : [],
    random.some((effect) => effect.drift) ? axesOf(job) : [],
  ]);
  const parameters = readParameters(job, summary);
  const byPlace = (some) => groups(some, (one) => JSON.stringify([one.trait, one.column]));
  return [
    byPlace(profiles.filter((one) => one.kind !== "covariate")).map((own) => alongCurve(own, parameters)),
    random.filter((effect) => effect.drift).map((effect) => form(effect, parameters, axes)),
    random.filter((effect) => effect.by).map((effect) => environments(job, effect, parameters)),
    await residualClasses(job, parameters),
    shapes(job, byPlace(profiles.filter((one) => one.kind === "covariate"))),
  ];
}

function lines(profiles) {
  return profiles.map(({ x, mean, lower, upper, name }, i) => ({
    x, y: mean, name, style: i < COLOURS.length ? "line" : "dashed", ...(profiles.length <= MOST_BANDS && { lower, upper }),
  }));
}

function alongCurve(profiles, parameters) {
  const [{ trait, column }] = profiles;
  const [heritability, variances] = ["heritability", "variance"].map((kind) => profiles.filter((one) => one.kind === kind));
  const points = parameters.filter((one) => one.kind === "heritability" && one.values[0].at && one.values[0].trait === trait);
  const options = { along: column, fromZero: true };
  return card(`${heritability.length ? "Heritability and variances" : "Variances"} of ${trait} along ${column}`,
    h("div.pair", null,
      heritability.length > 0 && chart(`Heritability of ${trait}${withBands(heritability)}`, lines(heritability), options),
      chart(`Variances of ${trait}${withBands(variances)}`, lines(variances), options)),
    heritability.length > 0 && points.length > 0 && table(`Heritability of ${trait} at chosen points`, [{ title: "Heritability at", cell: (one) => `${column} ${one.values[0].at}` }, ...ESTIMATE_COLUMNS], points),
    h("p.hint", null, "Such curves are least sure at their ends, where the shape of a polynomial can turn them upwards."));
}

function form({ name, column, drift }, parameters, axes) {
  const isDate = axes.find((axis) => axis.effect === name).is_date;
  const scale = parameters.find((one) => one.kind === "time_scale" && one.effect === name) ?? (typeof drift.time_scale === "number" && { mean: drift.time_scale });
  if (!scale) return null;
  // The correlation exp(-gap / scale) is a half at a gap of scale × ln 2.
  const [unit, size] = !isDate ? ["", 1] : scale.mean * Math.LN2 > 730 ? ["years", 365.25] : ["days", 1];
  const halfLife = Object.fromEntries(["mean", "sd", "hpd_lower", "hpd_upper"].map((key) => [key, scale[key] == null ? null : (scale[key] * Math.LN2) / size]));
  return card(`How fast the form of each ${[column].flat().join(" and ")} changes`,
    statement(halfLife, `Over a gap this long${isDate ? "" : ` in ${drift.column}`}, half of a lead in form is expected to fade. The time scale is ${number(scale.mean)}${isDate ? " days" : ""}${scale.name ? "" : ", as the model set it"}.`, unit));
}

function environments(job, effect, parameters) {
  const main = job.model.random.filter((one) => !one.by && !one.drift && `${one.column}` === `${effect.column}`).map((one) => one.name);
  const isFirstGenetic = effect === job.model.random.find((one) => one.by && one.role);
  const overall = parameters.filter((one) => one.values.length === 1 && !one.values[0].at);
  const correlations = overall.filter((one) => isFirstGenetic && one.kind === "environment_correlation");
  const rows = overall.filter((one) => (correlations.length ? ["heritability", "main_heritability"].includes(one.kind) : one.kind === "share" && [...main, effect.name].includes(one.effect)));
  const label = (one) => (one.kind === "share" ? `${plainName(one.name, job.model)}: ${one.effect === effect.name ? "the extra in each" : "the same in every"} ${effect.by}`
    : plainName(one.name, job.model) + (one.kind === "heritability" ? " within one environment" : ""));
  return rows.length > 0 && card(`Do they rank differently in each ${effect.by}?`,
    correlations.map((one) => statement(one, `The genetic correlation of ${one.values[0].trait} between environments. At 1, the best are the best everywhere. Below about 0.8, it may pay to choose for each ${effect.by}.`)),
    !correlations.length && h("p.hint", null, "The larger the extra's share is beside the others, the more the order changes."),
    table(`Environments of ${effect.name}`, [{ title: "", kind: "wrap", cell: label }, ...ESTIMATE_COLUMNS], rows));
}

async function residualClasses(job, parameters) {
  const { classes, weights } = job.model.residual;
  const found = parameters.filter((one) => one.kind === "variance" && one.effect === "residual" && one.rest);
  const inputs = found.length > 0 && (await get(`/jobs/${job.id}/inputs`));
  return groups(found, (one) => one.values[0].trait).map((own) => {
    const { trait } = own[0].values[0];
    // A liability's first class sets the scale, so the summary does not have it.
    const [first] = inputs.find((one) => one.trait === trait).inputs.find((input) => input.column === classes).levels;
    const rows = isLiability(job, trait) && !own.some((one) => one.rest === first) ? [{ rest: `${first} (sets the scale)`, mean: 1 }, ...own] : own;
    const high = Math.max(...rows.map((one) => one.hpd_upper ?? one.mean));
    return card(`Noise in ${trait} for each ${classes}`,
      h("p.hint", null, `The residual variance${weights ? " of a record of weight 1" : ""}. The higher it is, the less a record there counts.`),
      table(`Noise in ${trait}`, [{ title: classes, kind: "wrap", cell: (one) => one.rest }, ...ESTIMATE_COLUMNS,
        { title: "", kind: "wide", cell: (one) => range({ mean: one.mean, lower: one.hpd_lower, upper: one.hpd_upper }, 0, high) }], rows));
  });
}

function shapes(job, places) {
  return places.length > 0 && card("What the records are corrected for",
    h("div.pair", null, places.map((own) => {
      const [{ trait, column }] = own;
      const higher = isLiability(job, trait) ? ". Higher means a better place or a higher category" : "";
      return chart(`Effect of ${column} on ${trait}${withBands(own)}${higher}`, lines(own), { along: column });
    })),
    h("p.hint", null, "Each line is measured from its own height at the column's mean, so it is zero there. Compare shapes, not heights."));
}
