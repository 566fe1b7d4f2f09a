"""Predictive ability: how well forecast genetic values go with records, once all else is held equal.

The plain correlation of forecasts with records also rewards knowing that one site yields more than another.
"""

from __future__ import annotations

import numpy as np
import polars as pl
from scipy import sparse
from scipy.sparse.linalg import lsmr
from scipy.special import ndtri

from sampler.base.arrays import Floats, Ints, Sparse
from sampler.data.table import Table, positions_in
from sampler.model.covariates import by_level, evaluate
from sampler.model.effects import indicator
from sampler.model.layout import FixedTerm, Layout
from sampler.posterior.entrants import bends, random_parts
from sampler.posterior.forecasts import Outcomes
from sampler.posterior.posterior import Posterior, Scenario
from sampler.posterior.scores import is_exact

NOTHING_LEFT = 1e-10  # of a sum of squares, as a share of what it was before the fixed effects were taken out


def genetic_effects(layout: Layout, trait: int) -> list[int]:
    """Those with a `role`, or else those on the individual's column."""
    entering = {i: layout.effects[i] for i in layout.by_standing() if trait in layout.effects[i].traits}
    first = next(iter(entering.values()), None)
    with_role = [index for index, effect in entering.items() if effect.role]
    return with_role or [i for i, effect in entering.items() if first and effect.main_columns == first.main_columns]


def known_parts(posterior: Posterior, trait: int, records: Table) -> tuple[Floats, Floats]:
    """Each record's mean genetic value, and that of its other random effects. A level never seen adds nothing."""
    scenario, layout = Scenario(posterior, np.arange(posterior.joint.n_draws), ()), posterior.layout
    scenario.takes_new_levels = True
    genetic, others, wanted = np.zeros(len(records)), np.zeros(len(records)), genetic_effects(layout, trait)
    for index, effect in enumerate(layout.effects):
        if trait in effect.traits and effect.spline:
            others += bends(scenario, effect, effect.spline, records).mean(axis=1)
        elif trait in effect.traits:
            values, is_new = random_parts(scenario, index, trait, records)
            means = values.mean(axis=2)
            # With groups, zero is merely the base group, and a stranger is drawn about the usual one.
            direct, *maternal = means if effect.groups else np.where(is_new, 0.0, means)
            (genetic if index in wanted else others)[:] += direct
            others += sum(maternal)
    return genetic, others


def on_scale_of_merit(outcomes: Outcomes) -> Floats:
    """A measurement, a category's number, or the normal score of a place in its whole field (Blom's)."""
    response = outcomes.response
    if response.events is None:
        return response.values
    share = (pl.col("place").rank().over("event") - 0.375) / (pl.len().over("event") + 0.25)
    return -ndtri(pl.DataFrame({"event": response.events, "place": response.values}).select(share).to_numpy()[:, 0])


def products_within(terms: list[FixedTerm], own: Outcomes, merits: Floats, genetic: Floats, others: Floats) -> Floats:
    """The 2 × 2 sums of products of records and genetic values, less what the `terms`, events and `others` explain.

    They are of one fold. Across folds, each of two relatives' values would hold the other's record.
    """
    columns = [_columns(term, own.records) for term in terms] + [sparse.csr_array(others[:, None])]
    if own.response.events is not None:
        columns.append(indicator(own.response.events, own.response.events.max() + 1))
    roots = np.sqrt(own.counts * is_exact(own))
    held = sparse.diags_array(roots) @ sparse.hstack(columns, "csr")
    held = held @ sparse.diags_array(1.0 / np.maximum(np.sqrt(held.power(2).sum(axis=0)), 1e-100))
    left = np.array([_residuals(held, roots * (one - np.average(one, weights=roots**2))) for one in (merits, genetic)])
    return left @ left.T if np.ptp(genetic) else np.zeros((2, 2))


def _columns(term: FixedTerm, records: Table) -> Sparse:
    levels: Ints = np.zeros(len(records), np.int64)
    if term.levels:
        levels = positions_in(pl.Series(term.levels), records.labels(term.within or term.column))
    values = evaluate(term, records.numbers(term.column)) if term.kind == "covariate" else np.ones((len(records), 1))
    return by_level(values, levels, len(term.levels))


def _residuals(columns: Sparse, values: Floats) -> Floats:
    left = values - columns @ lsmr(columns, values, atol=1e-12, btol=1e-12, conlim=0, maxiter=5000)[0]
    return left * (left @ left > NOTHING_LEFT * (values @ values))


def correlation_of(products: Floats) -> float | None:
    if not products.diagonal().all():
        return None
    return float(np.clip(products[0, 1] / np.sqrt(products.diagonal()).prod(), -1.0, 1.0))
