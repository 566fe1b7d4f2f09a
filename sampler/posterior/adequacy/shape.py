"""Measurements whose residuals are not normal: outliers, heavy tails and skew."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

from sampler.base.arrays import Floats, Ints
from sampler.posterior.adequacy import mending, pictures
from sampler.posterior.adequacy.mending import Fault
from sampler.posterior.adequacy.report import Finding
from sampler.posterior.adequacy.residuals import FAR, Residuals
from sampler.posterior.adequacy.skew import lopsided
from sampler.posterior.adequacy.stakes import Stakes

TAIL = 3.0  # SDs
NORMAL_TAIL_SQUARES = special.chdtrc(3, TAIL**2)  # the share of a normal variance that lies beyond
NOTABLE_TAILS, LARGE_TAILS = 0.04, 0.3  # the share of the residual variance that lies there, beyond a normal's
NOTABLE_SKEW = 0.4
ABSURD = 10.0  # SDs. Such a record ruins its individual's value, however many others there are
MOST_ROWS = 20


def misshapen(residuals: Residuals, stakes: Stakes, spreads: Floats | float, risk: float) -> Iterator[Fault]:
    """Unequal `spreads` are divided out, or they would pass for heavy tails."""
    from scipy import stats  # slow to import

    normal = residuals.normal / spreads
    centred = normal - np.median(normal, axis=1, keepdims=True)
    # The quartiles give an SD that the outliers have not widened. They fail where most records are equal.
    sds = np.maximum(np.median(np.abs(centred), axis=1) / special.ndtri(0.75), np.abs(centred).mean(axis=1) / 2)
    standard = centred / np.maximum(sds, 1e-12)[:, None]
    if not standard.any():
        return
    count, mean = standard.shape[1], standard.mean(axis=0)

    near = np.clip(standard, -FAR, FAR)
    skewness = float(np.mean(stats.skew(near, axis=1)))
    is_skewed = abs(skewness) >= NOTABLE_SKEW and abs(skewness) * (count / 6) ** 0.5 > -special.ndtri(risk / 6)
    if is_skewed:
        finding, change = lopsided(residuals, stakes, skewness, standard[0])
        rescales, has_slips = bool(change and change.rescales), is_ruled_by_slips(residuals)
        if rescales or not has_slips or residuals.design.layout.student_t:  # else it is the slips again
            yield finding, change
        if rescales and not has_slips:
            return  # what lies far out must be judged on the new scale
    if residuals.design.layout.student_t:
        return

    squares = standard**2
    excess = float(squares[squares > TAIL**2].sum() / squares.sum() - NORMAL_TAIL_SQUARES)
    # An SD from the quartiles is as unsure as an ordinary one from 37% of the records.
    beyond_chance = np.abs(mean) > -special.stdtrit(0.37 * count, risk / (6 * count))
    are_heavy = np.mean(stats.kurtosistest(normal, axis=1).statistic) > -special.ndtri(risk / 3)
    is_clear = beyond_chance.any() or (are_heavy and not is_skewed)
    if (is_clear and excess >= NOTABLE_TAILS) or (np.abs(mean[beyond_chance]) > ABSURD).any():
        finding = _outliers(residuals, max(excess, 0.0), standard)
        finding.weigh(stakes.of_tails(finding.size), stakes.judged, excess >= LARGE_TAILS)
        yield finding, mending.with_heavy_tails(residuals.design)


def is_ruled_by_slips(residuals: Residuals) -> bool:
    """Whether a handful of records hold most of the residual variance. They then drag their sites along."""
    squares = np.sort(np.mean(residuals.normal**2, axis=0))
    return bool(squares[-1 - len(squares) // 200 :].sum() > 0.5 * squares.sum())


def worst_first(residuals: Residuals, badness: Floats, least: float) -> Ints:
    """One position for each row of the file, which with `counts` may stand for many records."""
    bad = np.flatnonzero(badness > least)
    bad = bad[np.argsort(-badness[bad], kind="stable")]
    return bad[np.sort(np.unique(residuals.rows[bad], return_index=True)[1])][:MOST_ROWS]


def _outliers(residuals: Residuals, excess: float, standard: Floats) -> Finding:
    mean = standard.mean(axis=0)
    worst = worst_first(residuals, np.abs(mean), min(TAIL, 0.99 * np.abs(mean).max()))
    written = residuals.design.records.written(residuals.response.layout.column).gather(residuals.records[worst[:3]])
    cases = [
        f"row {residuals.rows[one]} ({value}, {abs(mean[one]):.1f} SDs too {'high' if mean[one] > 0 else 'low'})"
        for one, value in zip(worst, written, strict=False)
    ]
    message = (
        f"Some records of '{residuals.name}' lie further from the model's expectation than chance explains, most of "
        f"all {', '.join(cases)}."
    )
    if excess >= NOTABLE_TAILS:
        message += f" Such records make up {excess:.0%} of the residual variance."
    return Finding(
        code="outliers",
        trait=residuals.name,
        rows=residuals.rows[worst].tolist(),
        size=excess,
        message=message,
        remedy="Check those rows for slips. If they are real, use Student-t residuals, which let them count for less.",
        picture=pictures.of_quantiles(standard[0]),
    )
