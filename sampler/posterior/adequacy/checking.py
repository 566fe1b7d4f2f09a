"""All the checks of a mixed model's fit, for each trait."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.random import Generator

from sampler.base.errors import counted, listed
from sampler.gibbs.state import State
from sampler.model.design import Design
from sampler.model.suggestion.columns import Column, sampled_rows, survey
from sampler.posterior.adequacy.columns import Conditions
from sampler.posterior.adequacy.confounding import left_to_priors
from sampler.posterior.adequacy.draws import draws_for
from sampler.posterior.adequacy.left_out import GROSS, left_out
from sampler.posterior.adequacy.mending import Fault, mended
from sampler.posterior.adequacy.report import Adequacy
from sampler.posterior.adequacy.residuals import Residuals
from sampler.posterior.adequacy.shape import is_ruled_by_slips, misshapen
from sampler.posterior.adequacy.skew import VERY_SKEWED
from sampler.posterior.adequacy.spread import unequal_spread
from sampler.posterior.adequacy.stakes import Stakes
from sampler.posterior.adequacy.upsets import upsets
from sampler.posterior.joint import JointDraws

RISK = 0.04  # of each kind of test, in all traits together. Averaging draws and asking for size make it far less
LEAST_RECORDS = 30
STREAM = 2**31  # of the seed. The chains have those from 0
log = logging.getLogger(__name__)


def check(
    design: Design, states: Sequence[State], means: Mapping[str, float], seed: int, joint: JointDraws | None = None
) -> tuple[bool | None, Adequacy]:
    """From the chains' last states and the parameters' means. It changes none of them, and never raises."""
    try:
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(STREAM,)))
        return _check(design, states, joint, means, rng)
    except Exception as error:  # hours of sampling must not be lost to their check
        log.exception("the model's fit could not be checked")
        return None, Adequacy(notes=[f"The check of the model broke off ({type(error).__name__})."])


def _check(
    design: Design, states: Sequence[State], joint: JointDraws | None, means: Mapping[str, float], rng: Generator
) -> tuple[bool | None, Adequacy]:
    faults, notes, columns = list[Fault](), list[str](), survey(design.records)
    sample = sampled_rows(len(design.records))
    traits = [trait for trait, one in enumerate(design.responses) if one.observed[sample].sum() >= LEAST_RECORDS]
    for trait, about in enumerate(design.layout.traits):
        if confounded := list(left_to_priors(design, trait, means)):
            faults += confounded
            notes.append(f"The rest of the model for '{about.name}' can be checked once the records can settle it.")
        elif trait in traits:
            residuals = Residuals(design, trait, draws_for(design, trait, states, joint), rng)
            faults += _faults(residuals, columns, means, RISK / len(traits), rng, notes)
        else:
            notes.append(f"'{about.name}' has too few records to check its model.")
    faults.sort(key=lambda fault: not fault[0].serious)
    for finding, change in faults:
        finding.model = mended(design, [change] if change else [])
    findings = [finding for finding, _ in faults]
    model = mended(design, [change for finding, change in faults if change and finding.model])
    adequate = not any(finding.serious for finding in findings) if traits or findings else None
    return adequate, Adequacy(findings=findings, model=model, notes=list(dict.fromkeys(notes)))


def _faults(
    residuals: Residuals,
    columns: Sequence[Column],
    means: Mapping[str, float],
    risk: float,
    rng: Generator,
    notes: list[str],
) -> list[Fault]:
    """A gross fault casts shadows that look like other faults, so the search ends there."""
    name, is_liability = residuals.name, residuals.response.layout.is_liability
    later = f"The rest of the model for '{name}' can be checked only once that is mended."
    conditions = Conditions(residuals, columns)
    stakes = Stakes(residuals, conditions, means)
    shapes = list(upsets(residuals, stakes, risk, rng) if is_liability else misshapen(residuals, stakes, 1.0, risk))
    if not is_liability and any(finding.serious for finding, _ in shapes) and is_ruled_by_slips(residuals):
        notes.append(f"A few records outweigh all the others. {later}")
        return shapes
    notes += _scope(residuals, conditions)

    lacking = list(left_out(residuals, conditions, stakes, risk))
    main = [finding for finding, _ in lacking if len(finding.columns) == 1]
    if sum(finding.size for finding in main) >= GROSS and any(finding.serious for finding in main):
        notes.append(f"Much is left out. {later}")
        return lacking
    named = [finding.columns for finding, _ in lacking]
    # With much skew the spread grows with the mean, and one remedy mends both.
    is_skewed = any(finding.code == "skew" and abs(finding.size) >= VERY_SKEWED for finding, _ in shapes)
    if is_skewed or not (uneven := unequal_spread(residuals, conditions, stakes, named, risk)):
        return lacking + shapes
    fault, spreads = uneven
    return [*lacking, fault, *(shapes if is_liability else misshapen(residuals, stakes, spreads, risk))]


def _scope(residuals: Residuals, conditions: Conditions) -> Iterator[str]:
    name, n_sampled = residuals.name, len(conditions.chosen)
    if conditions.columns:
        yield f"The residuals of '{name}' were held against {listed((one.name for one in conditions.columns), 12)}."
    if n_sampled < len(residuals.records):
        yield f"For '{name}', columns were tried on a sample of {counted(n_sampled, 'record')}."
    if conditions.barred:
        yield f"Not tried, as they look like outcomes or row numbers: {listed(conditions.barred, 12)}."
    if conditions.beyond:
        yield f"Not tried, as there are too many columns: {listed(conditions.beyond)}."
