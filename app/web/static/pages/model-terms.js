// The answers about form, curves, environments, shapes and noise, as parts of a model.

import { list, numeric, safeName } from "./model-values.js";

export const noTerms = () => ({ drift: "", drifting: [], curve: "", order: 2, by: "", classes: "", weights: "", counts: "" });

export function curveOf({ curve, order, range, at }) {
  return curve ? { column: curve, order, range: list(range)?.map(numeric), at: list(at)?.map(numeric) } : undefined;
}

export const driftOf = ({ drift, drifting }, column) => (drift && drifting.includes(column) ? { column: drift } : undefined);

/** The effects beside the individual's main one. A drift cannot have a relationship, so form is an effect of its own. */
export function companions(terms, main) {
  const { name, column, curve: _, ...related } = main;
  const drift = driftOf(terms, column);
  return [
    drift && { name: "form", column, drift },
    terms.by && { name: safeName(`${name} by ${terms.by}`), column, ...related, by: terms.by },
  ].filter(Boolean);
}

export function shapeOf({ shape = 1, within }) {
  return { order: shape > 1 ? shape : undefined, smooth: shape === "smooth" || undefined, within: within || undefined };
}

/**
 * Corrects for a column that an answer leans on, unless it is in use already. Without that, what all individuals
 * share along a curve or in an environment would pass for their own. It is undone when the answer is.
 */
export function imply(answers, answer, column, settings) {
  for (const [name, given] of answers.uses) if (given.impliedBy === answer) answers.uses.set(name, { use: "" });
  if (column && !answers.uses.get(column).use) answers.uses.set(column, { ...settings, impliedBy: answer });
}
