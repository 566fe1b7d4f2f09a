// The form's answers, from a proposed model and back to a job's request.

import { companions, curveOf, driftOf, noTerms, shapeOf } from "./model-terms.js";
import { list, numbers, numeric, safeName } from "./model-values.js";

export function newTrait(proposed) {
  const codes = Object.fromEntries(["unplaced", "absent"].flatMap((meaning) => (proposed[meaning] ?? []).map((code) => [code, meaning])));
  const categories = proposed.categories?.some((label) => label.includes(",")) ? undefined : proposed.categories?.join(", ");
  const direction = proposed.type === "rank" ? { best: proposed.best } : { isLowerBetter: proposed.best === "lowest" };
  return { column: proposed.column, type: proposed.type, ...direction, event: proposed.event ?? [], codes, categories, censored: proposed.censored };
}

export function initialAnswers({ model, columns, reasons }, name) {
  const random = model.random ?? [];
  const main = reasons.some((reason) => reason.code === "individual") ? random[0] : undefined;
  const [plain, drifting] = [random.filter((effect) => !Array.isArray(effect.column)), random.filter((effect) => effect.drift)];
  const covariates = (model.covariates ?? []).map((entry) => (typeof entry === "string" ? { column: entry } : entry));
  const uses = new Map([
    ...columns.map((column) => [column.name, { use: "" }]),
    ...(model.fixed ?? []).map((column) => [column, { use: "fixed" }]),
    ...covariates.map(({ column, order, smooth }) => [column, { use: "covariates", shape: smooth ? "smooth" : order ?? 1 }]),
    ...plain.map((effect) => [effect.column, { use: "random" }]),
  ]);
  return {
    name,
    kind: model.kind ?? "mixed",
    traits: (model.traits ?? [{ column: columns.at(-1).name, type: "gaussian" }]).map(newTrait),
    individual: {
      column: main?.column ?? "",
      relationship: main?.relationship ?? "",
      role: main?.role ?? "animal",
      permanent: random.some((effect) => effect.name === "permanent"),
      ploidy: main?.ploidy ?? 2,
      markers: { tune: true, ...main?.markers },
    },
    uses,
    combinations: random.filter((effect) => !plain.includes(effect)).map(({ column }) => ({ columns: column, isUsed: true })),
    effects: new Map(main?.maternal ? [[main.name, { without: [], maternal: main.maternal }]] : []),
    terms: { ...noTerms(), drift: drifting[0]?.drift.column ?? "", drifting: drifting.map(({ column }) => column), classes: model.residual?.classes ?? "", counts: model.counts ?? "" },
    residual: { correlated_binary: true },
    sampling: {},
    sets: { value: model.value, family: model.family, rank: model.rank ? [model.rank] : [], set_size: model.set_size, prior: {} },
  };
}

/** The columns that no question above has taken. */
export function freeColumns(answers) {
  const taken = answers.traits.flatMap((trait) => [trait.column, trait.type === "censored" && trait.censored]);
  return [...answers.uses.keys()].filter((name) => ![...taken, answers.individual.column, answers.terms.weights, answers.terms.counts].includes(name));
}

const usedAs = (answers, use) => freeColumns(answers).filter((name) => answers.uses.get(name).use === use);
export const ratedColumns = (answers) => [answers.individual.column, ...usedAs(answers, "random")].filter(Boolean);

export const ON_PEDIGREE = ["pedigree", "single_step"];
export const ON_MARKERS = ["markers", "single_step"];

/** What an effect with this relationship takes of the answers on ploidy and markers. */
function relatedBy(relationship, { ploidy, double_reduction, markers: { blend, tune, ...filters } }) {
  const [onPedigree, onMarkers] = [ON_PEDIGREE.includes(relationship), ON_MARKERS.includes(relationship)];
  const bounds = Object.fromEntries(Object.entries(filters).map(([name, text]) => [name, numeric(text)]));
  return {
    relationship,
    ploidy: (onPedigree || onMarkers) && ploidy !== 2 ? ploidy : undefined,
    double_reduction: onPedigree && ploidy > 2 ? numeric(double_reduction) : undefined,
    markers: onMarkers ? { ...bounds, ...(onPedigree && { blend: numeric(blend), tune }) } : undefined,
  };
}

/** The random effects that the answers imply, each with the object that holds its advanced settings. */
export function randomEffects(answers) {
  const { column, relationship, role, permanent, polygenic } = answers.individual;
  const [effects, curve] = [[], curveOf(answers.terms)];
  const add = (effect) => {
    const isTaken = ["residual", "ability", ...effects.map((other) => other.name)].includes(effect.name);
    effects.push({ ...effect, name: effect.name + (isTaken ? " effect" : "") });
  };
  if (column) add(relationship ? { name: role, column, ...relatedBy(relationship, answers.individual), role, curve } : { name: safeName(column), column, role: role === "sire" ? role : undefined, curve });
  if (column && relationship === "markers" && polygenic) add({ name: "polygenic", column, ...relatedBy("pedigree", answers.individual), role, curve });
  // With no curve of its own here, all that makes individuals' curves differ would pass for inherited.
  if (column && relationship && permanent) add({ name: "permanent", column, curve });
  if (column) companions(answers.terms, effects[0]).forEach(add);
  // No table adds up these columns' effects, so one that changes stays a single effect.
  for (const name of usedAs(answers, "random")) add({ name: safeName(name), column: name, drift: driftOf(answers.terms, name) });
  for (const { columns } of answers.combinations.filter((one) => one.isUsed)) add({ name: safeName(columns.join(" by ")), column: columns });
  for (const effect of effects) if (!answers.effects.has(effect.name)) answers.effects.set(effect.name, { without: [] });
  return effects.map((effect) => [effect, answers.effects.get(effect.name)]);
}

function prior(given) {
  if (given.prior === "known") return { value: numbers(given.scale) ?? "" };
  return given.prior === "wishart" ? { df: numeric(given.prior_df) ?? 4, scale: numbers(given.scale) ?? "" } : undefined;
}

function trait(given, profiles) {
  const scale = given.transform && { name: `${given.transform}(${safeName(given.column).slice(0, 80)})`, transform: given.transform };
  const found = { name: safeName(given.column), column: given.column, type: given.type, best: given.isLowerBetter ? "lowest" : undefined };
  if (given.type === "censored") return { ...found, ...scale, censored: given.censored };
  if (given.type === "gaussian") return { ...found, ...scale };
  if (given.type !== "rank") return { ...found, categories: list(given.categories) };
  const codes = (meaning) => Object.keys({ ...profiles.get(given.column).codes, ...given.codes }).filter((code) => given.codes[code] === meaning);
  return { ...found, event: given.event, best: given.best, unplaced: codes("unplaced"), absent: codes("absent") };
}

function mixedModel(answers, profiles) {
  const traits = answers.traits.map((given) => trait(given, profiles));
  const only = (without = []) => {
    const kept = traits.filter((one) => !without.includes(one.column));
    return traits.length > 1 && kept.length < traits.length ? kept.map((one) => one.name) : undefined;
  };
  const terms = (use) => usedAs(answers, use).map((column) => {
    const given = answers.uses.get(column);
    const details = { traits: only(given.without), ...(use === "covariates" && shapeOf(given)) };
    return Object.values(details).some(Boolean) ? { column, ...details } : column;
  });
  const random = randomEffects(answers).map(([effect, more]) => ({
    ...effect,
    column: more.within && !effect.relationship && !effect.by ? [effect.column, more.within] : effect.column,
    traits: only(more.without),
    maternal: (effect.relationship && more.maternal) || undefined,
    groups: effect.relationship === "pedigree" ? list(more.groups) : undefined,
    drift: effect.drift && { ...effect.drift, time_scale: numeric(more.time_scale) },
    ...(more.distribution === "dirichlet" && !effect.drift && { distribution: "dirichlet", concentration: numeric(more.concentration) }),
    prior: prior(more),
  }));
  const { residual } = answers;
  const residualSpec = {
    ...(residual.distribution === "t" && { distribution: "t", df: numeric(residual.df) }),
    prior: prior(residual),
    correlated_binary: residual.correlated_binary ? undefined : false,
    classes: answers.terms.classes || undefined,
    weights: answers.terms.weights || undefined,
  };
  const coefficients = residual.coefficients === "sd" ? { sd: numeric(residual.sd) ?? "" } : residual.coefficients || undefined;
  const isDefault = Object.values(residualSpec).every((value) => value === undefined);
  return {
    traits, fixed: terms("fixed"), covariates: terms("covariates"), random, coefficient_prior: coefficients,
    residual: isDefault ? undefined : residualSpec, counts: answers.terms.counts || undefined, overruled: answers.overruled,
  };
}

function rankedSetModel({ sets }) {
  const fields = sets.by === "concomitant" ? ["line_variance", "curve_variance", "decay"] : ["mean", "mean_covariance", "covariance"];
  return {
    kind: "ranked_set",
    value: sets.value,
    family: sets.family,
    ...(sets.by === "concomitant" ? { concomitant: sets.concomitant, at: list(sets.at)?.map(numeric) } : { rank: sets.rank, set_size: numeric(sets.set_size) }),
    concentration: numeric(sets.concentration),
    prior: Object.fromEntries(fields.map((name) => [name, numbers(sets.prior[name])])),
  };
}

export function request(answers, datasetId, profiles) {
  const { variances_from, location_update, threshold_update, ...lengths } = answers.sampling;
  const sampling = Object.fromEntries(Object.entries(lengths).map(([name, text]) => [name, numeric(text)]));
  const isMixed = answers.kind === "mixed";
  return JSON.parse(JSON.stringify({
    name: answers.name || undefined,
    dataset_id: datasetId,
    continues: answers.continues || undefined,
    model: isMixed ? mixedModel(answers, profiles) : rankedSetModel(answers),
    sampling: { ...sampling, location_update: location_update || undefined, threshold_update: threshold_update || undefined },
    ...(isMixed && variances_from && { method: "mode", variances_from }),
  }));
}
