// A mixed model in sentences, to check before a fit and to recall after it.

import { h, plain } from "../dom.js";

const SOURCES = { matrix: "relationship matrix", single_step: "markers and the pedigree together" };
const listed = (items) => new Intl.ListFormat("en").format(items);
const asTerm = (entry) => (typeof entry === "string" ? { column: entry } : entry);
const shape = (order) => ["a constant", "a straight line", "a curve with one bend"][order] ?? `a curve with up to ${order - 1} bends`;

function effectWords(effect, model) {
  const { column, relationship, role, curve, drift, by, maternal } = effect;
  const isSecond = !role && model.random.some((other) => other.role && other.column === column);
  const what = by ? `an extra in each ${by}` : drift ? "form" : role ? "a breeding value" : isSecond ? "a lasting value that is not inherited" : "a value of its own";
  return [
    `Each ${[column].flat().join(" in each ")} has ${what}`,
    drift && ` that changes over ${drift.column}${typeof drift.time_scale === "number" ? `, on a time scale of ${plain(drift.time_scale)}` : ""}`,
    curve && `, as ${shape(curve.order)} along ${curve.column}${curve.range ? ` from ${curve.range.map(plain).join(" to ")}` : ""}`,
    relationship && `, shared with relatives by the ${SOURCES[relationship] ?? relationship}`,
    effect.ploidy > 2 && `, at a ploidy of ${effect.ploidy}`,
    maternal && `, and a maternal effect through ${maternal}`,
    effect.distribution === "dirichlet" && ", in clusters",
  ].filter(Boolean).join("");
}

function covariateWords({ column, order = 1, smooth, within }) {
  return `${column} (${smooth ? "a smooth curve" : shape(order)}${within ? ` for each ${within}` : ""})`;
}

/** `used` holds the terms that a check has kept. One that it left out, such as a race's distance, corrects nothing. */
export function modelInWords(model, used) {
  const isUsed = ({ column, within }) => !used || used.some((term) => term.kind !== "random" && term.name === (within ? `${column}:${within}` : column));
  const [factors, covariates] = [model.fixed, model.covariates].map((entries) => entries.map(asTerm).filter(isUsed));
  const only = ({ traits }) => (traits && traits.length < model.traits.length ? ` (only in ${listed(traits)})` : "");
  const corrections = [...factors.map((term) => term.column + only(term)), ...covariates.map((term) => covariateWords(term) + only(term))];
  const lower = model.traits.filter((trait) => trait.type !== "rank" && trait.best === "lowest").map((trait) => trait.name);
  const { classes, weights, distribution } = model.residual;
  const sentences = [
    ...model.random.map((effect) => effectWords(effect, model) + only(effect)),
    lower.length > 0 && `Lower is better in ${listed(lower)}`,
    corrections.length > 0 && `The records are corrected for ${listed(corrections)}`,
    classes && `Each ${classes} has its own amount of noise`,
    weights && `A record with a higher ${weights} is less noisy`,
    distribution === "t" && "Outlying records count for less",
    model.counts && `Each row counts as often as ${model.counts} says`,
  ];
  return h("ul.sentences", { "aria-label": "The model in words" }, sentences.filter(Boolean).map((sentence) => h("li", null, `${sentence}.`)));
}
