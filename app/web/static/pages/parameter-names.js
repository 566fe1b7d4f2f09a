// Reads a parameter's name. A trait may itself be called "fat@20", and a class may hold commas, so the model decides.

const OF_AN_EFFECT = { variance: 1, share: 1, correlation: 2, covariance: 2, time_scale: 0, clusters: 0, concentration: 0 };

function readValue(label, model) {
  const isTrait = (name) => model.traits?.some((trait) => [trait.name, `${trait.name}.maternal`].includes(name));
  const [, trait, at, degree] = /^(.*)(?:@(-?[\d.]+)|\.degree(\d))$/s.exec(label) ?? [];
  return !isTrait(label) && isTrait(trait) ? { trait, at, degree } : { trait: label };
}

/** The column that a point lies on. A ratio follows the genetic curve, or the only one. */
function curveColumn(kind, effect, trait, model) {
  const curved = model.random.filter((one) => one.curve && one.traits.includes(trait.replace(/\.maternal$/, "")));
  const owners = ["variance", "correlation"].includes(kind)
    ? curved.filter((one) => [one.name, `${one.name}.maternal`].includes(effect))
    : ["animal", "sire"].map((role) => curved.filter((one) => one.role === role)).find((some) => some.length) ?? curved;
  const columns = new Set(owners.map((one) => one.curve.column));
  return columns.size === 1 ? [...columns][0] : undefined;
}

/** `values` are {trait, at?, degree?}. `rest` is what follows them: a residual class, a coefficient's term or a category. */
export function readName(name, model) {
  const [, kind, inside] = /^(\w+)(?:\[(.*)\])?$/s.exec(name) ?? [null, name];
  const fields = inside?.split(",") ?? [];
  const isSmooth = kind === "variance" && /^smooth\(.*\),[^,]+$/s.test(inside) && !model.random.some((one) => one.name === fields[0]);
  const effect = Object.hasOwn(OF_AN_EFFECT, kind) ? fields.splice(0, isSmooth ? fields.length - 1 : 1).join(",") : undefined;
  const values = fields.splice(0, OF_AN_EFFECT[kind] ?? 1).map((label) => readValue(label, model));
  const column = values[0]?.at && curveColumn(kind, effect, values[0].trait, model);
  return { kind, effect, values, column, rest: fields.join(","), isSmooth };
}

/** The summary's parameters, each with its name read. */
export const readParameters = (job, summary) => summary.parameters.map((one) => ({ ...one, ...readName(one.name, job.model) }));

/** Of the workings of a curve or a spline, and not on the trait's scale. */
export const isTechnical = (one) => one.isSmooth || one.values.some((value) => value.degree);
