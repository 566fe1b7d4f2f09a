"""Coefficients as they are reported, in the user's units and uncentred, from those that the chain holds."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from sampler.base.arrays import Floats
from sampler.model.layout import FixedTerm


class Coefficient(NamedTuple):
    """A weighted sum of slots. The intercept also gets back its trait's offset."""

    term: FixedTerm
    label: str
    slot: int  # the one that it stands for, or -1 if that is held at zero
    weights: dict[int, float]


def labels(term: FixedTerm) -> list[str]:
    """One for each of its slots."""
    if term.kind != "covariate":
        return [f"{term.column}={level}" for level in term.levels] or [term.column]
    places = [f":{term.within}={level}" for level in term.levels] or [""]
    return [power + place for place in places for power in powers(term)]


def powers(term: FixedTerm) -> list[str]:
    return [term.column + f"^{degree}" * (degree > 1) for degree in range(1, term.order + 1)]


def coefficients(terms: list[FixedTerm]) -> Iterator[Coefficient]:
    """Of one trait's terms. Slopes within a large factor leave it and the intercept at the covariate's mean."""
    curves = [term for term in terms if term.kind == "covariate" and term.is_summarised and term.is_centred]
    for term in terms:
        found = [{slot: 1.0} if slot >= 0 else {} for slot in term.slots]
        if term.kind == "covariate":
            raw = _by_power(term)
            found = [_sum(own, raw[power]) for own in _by_level(term) for power in range(1, term.order + 1)]
        for curve in curves:
            heights = [_sum(own, _by_power(curve)[0]) for own in _by_level(curve)]  # at a covariate of zero
            if term.kind == "intercept":
                found[0] |= heights[0]
            elif term.kind == "factor" and term.column == curve.within:
                for own, height in zip(found[1:], heights[1:], strict=True):
                    own |= height | {slot: -weight for slot, weight in heights[0].items()}
        yield from (Coefficient(term, *own) for own in zip(labels(term), term.slots, found, strict=True))


def _by_level(term: FixedTerm) -> list[list[int]]:
    return np.reshape(term.slots, (-1, term.order)).tolist()


def _sum(slots: list[int], weights: Floats) -> dict[int, float]:
    return {slot: float(weight) for slot, weight in zip(slots, weights, strict=True) if slot >= 0 and weight}


def _by_power(term: FixedTerm) -> Floats:
    """The powers of the plain value, from 0, × the term's columns."""
    standard = Polynomial([-term.centre / term.unit, 1.0 / term.unit])
    columns = [Polynomial(own)(standard).coef for own in term.polynomials]
    return np.column_stack([np.pad(own, (0, term.order + 1 - len(own))) for own in columns])
