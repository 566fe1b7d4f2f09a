"""Covariates: straight lines, polynomials, and one of those for each level of a factor."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import polynomial
from scipy import sparse

from sampler.base.arrays import Floats, Ints, Sparse
from sampler.base.errors import InputError
from sampler.data.ids import refuse_damaged
from sampler.data.table import Table, natural_order, positions_in
from sampler.model.effects import indicator, varies_within_events
from sampler.model.layout import FixedTerm
from sampler.model.responses import Response
from sampler.model.spec.mixed import Covariate

MOST_GROWTH = 4  # of a term's entries, when its events' means are taken off


def read_covariate(spec: Covariate, response: Response, table: Table) -> tuple[Floats, Ints, list[str]]:
    """Each record's value, its level or -1 if it lacks the trait, and the levels. Without `within` all have level 0."""
    values, observed = np.zeros(len(table)), response.observed
    why = f"the trait '{response.layout.name}' needs it. Fill it in, or empty the trait's cell"
    table.require(spec.column, observed, why)
    values[observed] = table.take(np.flatnonzero(observed)).numbers(spec.column)
    if spec.within is None:
        return values, observed.astype(np.int64) - 1, []
    table.require(spec.within, observed, why)
    refuse_damaged(table, spec.within)
    labels = table.labels(spec.within)
    levels = natural_order(labels.filter(observed))
    return values, np.where(observed, positions_in(levels, labels), -1), levels.to_list()


def is_seen(values: np.ndarray, levels: Ints, events: Ints | None) -> bool:
    """Whether it can change an order."""
    return events is None or varies_within_events(values, events) or varies_within_events(levels, events)


def covariate_term(spec: Covariate, trait: int, values: Floats, levels: list[str], is_centred: bool) -> FixedTerm:
    """For the `values` of the trait's records, which vary.

    Centring each level's curve moves its height. Only a coefficient of that level can make up for it.
    """
    centre, unit, polynomials = float(values.mean()), 1.0, np.array([[0.0, 1.0]])
    if spec.order > 1:
        if (n_distinct := len(np.unique(values))) <= spec.order:
            message = (
                f"'{spec.column}' has only {n_distinct} different values, too few for a polynomial of order "
                f"{spec.order}. Lower its `order`, or list the column under `fixed`."
            )
            raise InputError("order_too_high", message, spec.column)
        # Orthonormal among the records. Plain powers are too alike for the test of aliasing and for the prior.
        unit = float(values.std())
        upper = np.linalg.qr(polynomial.polyvander((values - centre) / unit, spec.order)).R
        polynomials = np.triu(np.linalg.inv(upper / np.sign(upper.diagonal())[:, None])).T[1:] * np.sqrt(len(values))
    if not is_centred:
        polynomials[:, 0] -= polynomial.polyval(-centre / unit, polynomials.T)
    return FixedTerm(
        kind="covariate",
        trait=trait,
        column=spec.column,
        centre=centre,
        levels=levels,
        slots=[],
        within=spec.within,
        range=(values.min(), values.max()),
        unit=unit,
        polynomials=polynomials.tolist(),
        is_centred=is_centred,
    )


def evaluate(term: FixedTerm, values: Floats) -> Floats:
    """Values × degrees."""
    return polynomial.polyval((values - term.centre) / term.unit, np.transpose(term.polynomials)).T


def by_level(columns: Floats, levels: Ints, n_levels: int) -> Sparse:
    """Rows × (levels · columns): each row's entries lie in its level's columns. A row of level -1 is empty."""
    width, present = columns.shape[1], levels >= 0
    places = (levels[present, None] * width + np.arange(width)).ravel().astype(np.int32)
    starts = width * np.concatenate([[0], np.cumsum(present)])
    return sparse.csr_array((columns[present].ravel(), places, starts), shape=(len(levels), max(n_levels, 1) * width))


def within_events(columns: Sparse, events: Ints | None) -> Sparse:
    """Ranks ignore what an event's runners share. Without it, the coefficients are free of the events' means."""
    if events is None:
        return columns
    members = indicator(events, events.max() + 1)
    means, sizes = (members.T @ columns).tocsr(), members.sum(axis=0)
    if np.diff(means.indptr) @ sizes > MOST_GROWTH * columns.nnz:
        return columns
    means.data /= np.repeat(sizes, np.diff(means.indptr))
    return (columns - members @ means).tocsr()
