// The form's answers, from a proposed model and back to a job's request.

const list = (text) => (text?.trim() ? text.split(",").map((part) => part.trim()) : undefined);
// What is not a number is sent as it is, so that the service can name it.
const numeric = (text) => (text == null || `${text}`.trim() === "" ? undefined : Number.isFinite(Number(text)) ? Number(text) : text);
const numbers = (text) => (list(text)?.length > 1 ? list(text).map(numeric) : numeric(text));
export const safeName = (column) => column.replace(/[,[\]/]/g, "_").slice(0, 100);

export function newTrait(proposed) {
  const codes = Object.fromEntries(["unplaced", "absent"].flatMap((meaning) => (proposed[meaning] ?? []).map((code) => [code, meaning])));
  return { column: proposed.column, type: proposed.type, event: proposed.event ?? [], codes };
}

export function initialAnswers({ model, columns }, name) {
  const [main, ...others] = model.random ?? [];
  const isIndividual = main && (main.relationship || main.role || !others.length);
  const uses = Object.fromEntries([
    ...(model.fixed ?? []).map((column) => [column, "fixed"]),
    ...(model.covariates ?? []).map((column) => [column, "covariates"]),
    ...(model.random ?? []).map((effect) => [effect.column, "random"]),
  ]);
  return {
    name,
    kind: model.kind ?? "mixed",
    traits: (model.traits ?? [{ column: columns.at(-1).name, type: "gaussian" }]).map(newTrait),
    individual: {
      column: isIndividual ? main.column : "",
      relationship: main?.relationship ?? "",
      role: main?.role ?? "animal",
      permanent: others.some((effect) => effect.name === "permanent"),
    },
    uses: new Map(columns.map((column) => [column.name, { use: Object.hasOwn(uses, column.name) ? uses[column.name] : "" }])),
    effects: new Map(),
    residual: { correlated_binary: true },
    sampling: {},
    sets: { value: model.value, rank: model.rank ? [model.rank] : [], set_size: model.set_size, prior: {} },
  };
}

/** The columns that no question above has taken. */
export function freeColumns(answers) {
  const taken = answers.traits.flatMap((trait) => [trait.column, trait.type === "censored" && trait.censored]);
  return [...answers.uses.keys()].filter((name) => ![...taken, answers.individual.column].includes(name));
}

/** The random effects that the answers imply, each with the object that holds its advanced settings. */
export function randomEffects(answers) {
  const { column, relationship, role, permanent } = answers.individual;
  const effects = [];
  if (column) effects.push(relationship ? { name: role, column, relationship, role } : { name: safeName(column), column, role: role === "sire" ? role : undefined });
  if (column && relationship && permanent) effects.push({ name: "permanent", column });
  for (const name of freeColumns(answers).filter((one) => answers.uses.get(one).use === "random")) {
    const isTaken = ["residual", "ability", ...effects.map((effect) => effect.name)].includes(safeName(name));
    effects.push({ name: safeName(name) + (isTaken ? " effect" : ""), column: name });
  }
  for (const effect of effects) if (!answers.effects.has(effect.name)) answers.effects.set(effect.name, { without: [] });
  return effects.map((effect) => [effect, answers.effects.get(effect.name)]);
}

function prior(given) {
  if (given.prior === "known") return { value: numbers(given.scale) ?? "" };
  return given.prior === "wishart" ? { df: numeric(given.prior_df) ?? 4, scale: numbers(given.scale) ?? "" } : undefined;
}

function trait(given, profiles) {
  const found = { name: safeName(given.column), column: given.column, type: given.type };
  if (given.type === "censored") return { ...found, censored: given.censored };
  if (given.type === "gaussian") return found;
  if (given.type !== "rank") return { ...found, categories: list(given.categories) };
  const codes = (meaning) => Object.keys(profiles.get(given.column).codes).filter((code) => given.codes[code] === meaning);
  return { ...found, event: given.event, best: given.best, unplaced: codes("unplaced"), absent: codes("absent") };
}

function mixedModel(answers, profiles) {
  const traits = answers.traits.map((given) => trait(given, profiles));
  const only = (without = []) => (without.length ? traits.filter((one) => !without.includes(one.column)).map((one) => one.name) : undefined);
  const terms = (use) => freeColumns(answers).filter((name) => answers.uses.get(name).use === use).map((column) => {
    const subset = only(answers.uses.get(column).without);
    return subset ? { column, traits: subset } : column;
  });
  const random = randomEffects(answers).map(([effect, more]) => ({
    ...effect,
    column: more.within && !effect.relationship ? [effect.column, more.within] : effect.column,
    traits: only(more.without),
    maternal: (effect.relationship && more.maternal) || undefined,
    groups: effect.relationship === "pedigree" ? list(more.groups) : undefined,
    ...(more.distribution === "dirichlet" && { distribution: "dirichlet", concentration: numeric(more.concentration) }),
    prior: prior(more),
  }));
  const { residual } = answers;
  const residualSpec = {
    ...(residual.distribution === "t" && { distribution: "t", df: numeric(residual.df) }),
    prior: prior(residual),
    correlated_binary: residual.correlated_binary ? undefined : false,
  };
  const coefficients = residual.coefficients === "sd" ? { sd: numeric(residual.sd) ?? "" } : residual.coefficients || undefined;
  const isDefault = Object.values(residualSpec).every((value) => value === undefined);
  return { traits, fixed: terms("fixed"), covariates: terms("covariates"), random, coefficient_prior: coefficients, residual: isDefault ? undefined : residualSpec };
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
    model: isMixed ? mixedModel(answers, profiles) : rankedSetModel(answers),
    sampling: { ...sampling, location_update: location_update || undefined, threshold_update: threshold_update || undefined },
    ...(isMixed && variances_from && { method: "mode", variances_from }),
  }));
}
