// Parameters' and effects' names in a breeder's words.

import { h } from "../dom.js";
import { effectName } from "../wording.js";
import { readName } from "./parameter-names.js";

export const COMPILING = "Compiling what this model needs for this computer. That may take half a minute, and happens only the first time.";

/** "milk", "milk at dim 150" or "milk's Legendre coefficient 2". */
function valueWords({ trait, at, degree }, column) {
  return at ? `${trait} ${pointWords(at, column)}` : degree ? `${trait}'s Legendre coefficient ${degree}` : trait;
}

export const pointWords = (at, column) => ["at", column, at].filter(Boolean).join(" ");

/** A power of a polynomial, or a group's height where its line meets zero, must not pass for a plain effect. */
function coefficientWords(trait, term, model) {
  if (term === "intercept") return `Baseline of ${trait}`;
  for (const { column, order, smooth, within, traits } of model.covariates.filter((one) => one.column)) {
    if (traits && !traits.includes(trait)) continue;
    if (within && term.startsWith(`${within}=`)) return `Effect of ${term} on ${trait}, where ${column} is 0`;
    const [, power, rest] = (term.startsWith(column) && /^(\^\d)?(.*)$/s.exec(term.slice(column.length))) || [];
    if (within ? !rest?.startsWith(`:${within}=`) : rest !== "") continue;
    const group = within ? `, for ${rest.slice(1)}` : "";
    if (smooth) return `Straight part of the curve of ${trait} along ${column}${group}`;
    return order > 1 ? `Coefficient of ${column}${power ?? ""} in the curve of ${trait}${group}` : `Effect of ${column} on ${trait}${group}`;
  }
  return `Effect of ${term} on ${trait}`;
}

export function plainName(name, model) {
  const { kind, effect: owner, values, column, rest, isSmooth } = readName(name, model);
  const effect = effectName(owner);
  const [a, b] = values.map((value) => valueWords(value, column));
  const group = effect === "residual" && rest ? `, for ${model.residual.classes} ${rest}` : "";
  if (kind === "coefficient") return coefficientWords(a, rest, model);
  if (isSmooth) return `Wiggliness of ${a} along ${effect.slice("smooth(".length, -1)}`;
  return {
    heritability: `Heritability of ${a}`,
    main_heritability: `Heritability of ${a} across environments`,
    environment_correlation: `Genetic correlation of ${a} between environments`,
    maternal_heritability: `Maternal heritability of ${a}`,
    total_heritability: `Total heritability of ${a}`,
    observed_heritability: `Heritability of ${a} as yes or no`,
    repeatability: `Repeatability of ${a}`,
    share: `Share of ${effect} in ${a}`,
    variance: a ? `Variance of ${effect} in ${a}${group}` : `Variance of the ${effect}`,
    correlation: `Correlation of ${a} and ${b} (${effect}${group})`,
    covariance: `Covariance of ${a} and ${b} (${effect}${group})`,
    time_scale: `Time scale of ${effect}`,
    threshold: `Top of category ${rest} of ${a}`,
    df: `Degrees of freedom of ${a}`,
    clusters: effect ? `Clusters of ${effect}` : "Clusters",
    concentration: effect ? `Concentration of ${effect}` : "Concentration",
    mean: a === "population" ? "Mean of the population" : `Mean of rank ${a}`,
    conditional_mean: `Mean at ${a}`,
  }[kind] ?? name;
}

const MEANINGS = {
  heritability: "The part of the differences that is inherited.",
  maternal_heritability: "The part that comes from the dam's genes for mothering.",
  total_heritability: "What selection on the record gains, own and mothering genes together.",
  observed_heritability: "The inherited part of the yes or no itself. Unlike that of the underlying tendency, it depends on how common a yes is.",
  repeatability: "The part that stays with an individual from one record to the next.",
  share: "Its part of all the differences.",
};

/** What a ratio means, and where it holds if the model lets it vary. */
export function meaning(name, model) {
  const { kind, values } = readName(name, model);
  if (!MEANINGS[kind]) return "";
  const effects = model.random.filter((effect) => effect.traits.includes(values[0].trait));
  const [curve, by] = [effects.find((effect) => effect.curve)?.curve, effects.find((effect) => effect.by && effect.role)?.by];
  const hasForm = effects.some((effect) => effect.drift && effects.some((other) => other.role && other.column === effect.column));
  return [
    MEANINGS[kind],
    kind === "repeatability" && hasForm && "It includes form, so it is for records close in time.",
    kind !== "share" && by && `It holds within one ${by}.`,
    (curve || model.residual.classes) && `It is an average over the records, and differs with ${curve?.column ?? model.residual.classes}.`,
  ].filter(Boolean).join(" ");
}

export function effectLabel(job, name) {
  const effect = job.model.random.find((one) => one.name === name);
  const isPlain = job.model.random.some((one) => one.role) && !job.model.random.some((one) => one.drift);
  if (name === "ability") return `Own ability (${isPlain ? "inherited and lasting form" : "all parts together"})`;
  if (effect?.by) return `Extra in each ${effect.by} (${name})`;
  return effect?.role ? `Breeding value (${name})` : effectName(name);
}

export const modelInWords = (sentences) => h("ul.sentences", { "aria-label": "The model in words" }, sentences.map((sentence) => h("li", null, sentence)));
