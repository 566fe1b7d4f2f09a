"""Ranks and categories against their posterior prediction: are there more upsets than the model would make?

Each draw simulates the same events and records again. A result's surprise is measured alike in both.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.random import Generator
from scipy import special

from sampler.base.arrays import Floats
from sampler.model.suggestion.columns import level_means
from sampler.posterior.adequacy import mending, pictures
from sampler.posterior.adequacy.mending import Fault
from sampler.posterior.adequacy.report import Finding, Picture
from sampler.posterior.adequacy.residuals import Residuals
from sampler.posterior.adequacy.shape import worst_first
from sampler.posterior.adequacy.stakes import Stakes

ODDS = np.array([10, 20, 50, 100, 200, 500])  # a result so surprising should come once in this many
TESTED = np.array([100, 500])
NOTABLE = 1.5  # times the upsets that were predicted
LARGE = 0.02  # the share of all records that are upsets too many
SIMULATED, MOST_REPLICATES = 50_000, 10  # records and data sets, at each draw
Surprises = tuple[Floats, Callable[[Floats], Floats]]  # of the records, and of simulated liabilities


def upsets(residuals: Residuals, stakes: Stakes, risk: float, rng: Generator) -> Iterator[Fault]:
    count = len(residuals.records)
    n_replicates, real, simulated = min(math.ceil(SIMULATED / count), MOST_REPLICATES), [], []
    for draw, (fitted, sds, df) in enumerate(zip(residuals.fitted, residuals.sds, residuals.dfs, strict=True)):
        own, surprise = (_of_categories if residuals.events is None else _of_places)(residuals, draw)
        real.append(own)
        for _ in range(n_replicates):
            noise = rng.standard_normal(count) if df == math.inf else rng.standard_t(df, count)
            simulated.append(surprise(fitted + sds * noise))
    cuts = np.quantile(simulated, 1 - 1 / ODDS)
    seen, due = (np.mean([(one[:, None] > cuts).sum(axis=0) for one in sets], axis=0) for sets in (real, simulated))

    # Given their sum, the real upsets are a binomial share of the real and the simulated ones.
    chances = special.betainc(np.maximum(seen, 1e-9), due * len(simulated) + 1, 1 / (1 + len(simulated)))
    failing = np.isin(ODDS, TESTED) & (chances < risk / len(TESTED)) & (seen >= NOTABLE * due)
    if not failing.any():
        return
    at = int(np.argmax(np.where(failing, seen - due, -1)))
    excess = float(seen[at] - due[at]) / count
    rows = residuals.rows[worst_first(residuals, np.mean(real, axis=0), cuts[at])].tolist()
    what = "results" if residuals.events is None else "places"
    message = (
        f"'{residuals.name}' has more upsets than the model predicts: {seen[at]:,.0f} {what} are very far from what it "
        f"expects, where its own simulations give {due[at]:,.0f}."
    )
    message += f" The furthest are in rows {', '.join(map(str, rows[:3]))}." * (len(rows) > 2)
    remedy = "Check those rows for slips."
    if change := mending.with_heavy_tails(residuals.design):
        remedy += (
            " If they are real, use Student-t residuals with estimated degrees of freedom, which allow for upsets."
        )
    if np.isinf(residuals.response.values[residuals.records]).any():
        remedy += " If failing to finish is mere bad luck, list its codes as `absent`, not as `unplaced`."
    picture = Picture(
        caption="The upsets that happened over those that the model predicts, from mild to extreme",
        along="a result so surprising should come once in this many",
        x=ODDS.astype(float).tolist(),
        y=pictures.rounded((seen + 0.5) / (due + 0.5)),
        expected=[1.0] * len(ODDS),
    )
    finding = Finding(
        code="upsets",
        trait=residuals.name,
        rows=rows,
        size=excess,
        message=message,
        remedy=remedy,
        picture=picture,
    )
    real_squares, due_squares = (np.mean([one**2 * (one > cuts[at]) for one in sets]) for sets in (real, simulated))
    finding.weigh(stakes.of_tails(max(float(real_squares - due_squares), 0.0)), stakes.judged, excess >= LARGE)
    yield finding, change


def _of_categories(residuals: Residuals, draw: int) -> Surprises:
    """The distance from the expected liability to the category."""
    fitted, sds = residuals.fitted[draw], residuals.sds[draw]
    cuts = np.concatenate([[-math.inf], residuals.states[draw].thresholds[residuals.trait], [math.inf]])

    def surprise(categories: np.ndarray) -> Floats:
        return np.maximum(cuts[categories] - fitted, fitted - cuts[categories + 1]) / sds

    real = surprise(residuals.response.values[residuals.records].astype(np.int64))
    return real, lambda liabilities: surprise(np.searchsorted(cuts[1:-1], liabilities))


def _of_places(residuals: Residuals, draw: int) -> Surprises:
    """The distance from the expected liability to what the place is usually worth. Simulations keep the ties."""
    events, sds, (order, tier_starts, event_starts) = residuals.events, residuals.sds[draw], residuals.tiers
    assert events is not None
    bounds, centred = tier_starts[event_starts], residuals.fitted[draw] - level_means(events, residuals.fitted[draw])
    middles = np.repeat((tier_starts[:-1] + tier_starts[1:]) / 2, np.diff(tier_starts))
    sizes = np.diff(bounds)
    worth = special.ndtri((middles - np.repeat(bounds[:-1], sizes)) / np.repeat(sizes, sizes))
    worth *= np.sqrt(level_means(events, centred**2 + sds**2))[order]

    def surprise(last_to_first: np.ndarray) -> Floats:
        placed = np.empty(len(worth))
        placed[last_to_first] = worth
        return np.abs(placed - centred) / sds

    return surprise(order), lambda liabilities: surprise(np.lexsort((liabilities, events)))
