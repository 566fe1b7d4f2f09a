"""A model in sentences, to check before a fit and to recall after it."""

from __future__ import annotations

from collections.abc import Sequence

from sampler.model.layout import Layout
from sampler.model.spec.any_model import Model
from sampler.model.spec.mixed import Covariate, MixedModel, RandomEffect, Term, Trait, as_list

_SOURCES = {"matrix": "relationship matrix", "single_step": "markers and the pedigree together"}


def joined(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def trait_in_words(trait: Trait) -> str:
    if trait.type == "rank":
        return f"{trait.name} is a finishing order within each {joined(as_list(trait.event))}."
    kind = "a measurement"
    if trait.type == "censored":
        kind = f"a measurement that is only a lower bound where {trait.censored} says so"
    elif trait.type == "ordinal":
        kind = "a score" + (f" from {trait.categories[0]} to {trait.categories[-1]}" if trait.categories else "")
    elif trait.type == "binary":
        kind = " or ".join(trait.categories or ["no", "yes"])
    return f"{trait.name} is {kind}."


def model_in_words(model: Model, layout: Layout | None = None) -> list[str]:
    """Nothing for ranked sets. With the `layout` it omits what was left out: a race's distance corrects nothing."""
    if not isinstance(model, MixedModel):
        return []

    def only(part: Term | RandomEffect) -> str:
        return f" (only in {joined(part.traits)})" if part.traits and len(part.traits) < len(model.traits) else ""

    named = {(term.column, None): term.column + only(term) for term in model.factors()}
    lines = {(term.column, term.within): _covariate(term) + only(term) for term in model.covariate_terms()}
    used = layout and {(term.column, term.within) for term in layout.fixed}
    corrections = [words for key, words in [*named.items(), *lines.items()] if used is None or key in used]
    residual = model.residual
    lower = [trait.name for trait in model.traits if trait.type != "rank" and trait.best == "lowest"]
    sentences = [
        *(_effect(effect, model) + only(effect) for effect in model.random),
        lower and f"Lower is better in {joined(lower)}",
        corrections and f"The records are corrected for {joined(corrections)}",
        residual.classes and f"Each {residual.classes} has its own amount of noise",
        residual.weights and f"A record with a higher {residual.weights} is less noisy",
        residual.distribution == "t" and "Outlying records count for less",
        model.counts and f"Each row counts as often as {model.counts} says",
    ]
    return [f"{sentence}." for sentence in sentences if sentence]


def _shape(order: int) -> str:
    shapes = ["a constant", "a straight line", "a curve with one bend"]
    return shapes[order] if order < len(shapes) else f"a curve with up to {order - 1} bends"


def _covariate(term: Covariate) -> str:
    within = f" for each {term.within}" if term.within else ""
    return f"{term.column} ({'a smooth curve' if term.smooth else _shape(term.order)}{within})"


def _effect(effect: RandomEffect, model: MixedModel) -> str:
    what = "a value of its own"
    if effect.by:
        what = f"an extra in each {effect.by}"
    elif effect.drift:
        what = f"form that changes over {effect.drift.column}"
        what += f", on a time scale of {scale:.10g}" if isinstance(scale := effect.drift.time_scale, float) else ""
    elif effect.role:
        what = "a breeding value"
    elif any(other.role and other.column == effect.column for other in model.random):
        what = "a lasting value that is not inherited"
    curve, source = effect.curve, effect.relationship
    parts = [
        f"Each {' in each '.join(as_list(effect.column))} has {what}",
        curve and f", as {_shape(curve.order)} along {curve.column}",
        curve and curve.range and f" from {curve.range[0]:.10g} to {curve.range[1]:.10g}",
        source and f", shared with relatives by the {_SOURCES.get(source, source)}",
        effect.ploidy > 2 and f", at a ploidy of {effect.ploidy}",
        effect.maternal and f", and a maternal effect through {effect.maternal}",
        effect.distribution == "dirichlet" and ", in clusters",
    ]
    return "".join(part for part in parts if isinstance(part, str))
