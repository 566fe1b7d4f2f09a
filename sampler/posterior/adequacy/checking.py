"""All the checks of a mixed model's fit, for each trait."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.random import Generator

from sampler.base.errors import counted, listed
from sampler.gibbs.state import State
from sampler.model.design import Design
from sampler.model.suggestion.columns import Column, survey
from sampler.posterior.adequacy.columns import Conditions
from sampler.posterior.adequacy.left_out import GROSS, left_out
from sampler.posterior.adequacy.mending import Fault, mended
from sampler.posterior.adequacy.report import Adequacy
from sampler.posterior.adequacy.residuals import Residuals
from sampler.posterior.adequacy.shape import is_ruled_by_slips, misshapen
from sampler.posterior.adequacy.spread import unequal_spread
from sampler.posterior.adequacy.upsets import upsets

RISK = 0.04  # of each kind of test, in all traits together. Averaging draws and asking for size make it far less
MOST_DRAWS = 4
LEAST_RECORDS = 30
STREAM = 2**31  # of the seed. The chains have those from 0
log = logging.getLogger(__name__)


def check(design: Design, states: Sequence[State], seed: int) -> tuple[bool | None, Adequacy]:
    """Whether the model fits, from the chains' last states. It changes none of them, and never raises."""
    try:
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(STREAM,)))
        return _check(design, states[:MOST_DRAWS], rng)
    except Exception as error:  # hours of sampling must not be lost to their check
        log.exception("the model's fit could not be checked")
        return None, Adequacy(notes=[f"The check of the model broke off ({type(error).__name__})."])


def _check(design: Design, states: Sequence[State], rng: Generator) -> tuple[bool | None, Adequacy]:
    faults, notes, columns = list[Fault](), list[str](), survey(design.records)
    traits = [trait for trait, one in enumerate(design.responses) if one.observed.sum() >= LEAST_RECORDS]
    for trait, about in enumerate(design.layout.traits):
        if trait in traits:
            faults += _faults(Residuals(design, trait, states, rng), columns, RISK / len(traits), rng, notes)
        else:
            notes.append(f"'{about.name}' has under {LEAST_RECORDS} records, too few to check its model.")
    faults.sort(key=lambda fault: not fault[0].serious)
    for finding, change in faults:
        finding.model = mended(design, [change] if change else [])
    findings = [finding for finding, _ in faults]
    model = mended(design, [change for finding, change in faults if change and finding.model])
    adequate = not any(finding.serious for finding in findings) if traits else None
    return adequate, Adequacy(findings=findings, model=model, notes=list(dict.fromkeys(notes)))


def _faults(
    residuals: Residuals, columns: Sequence[Column], risk: float, rng: Generator, notes: list[str]
) -> list[Fault]:
    """A gross fault casts shadows that look like other faults, so the search ends there."""
    name, is_liability = residuals.name, residuals.response.layout.is_liability
    later = f"The rest of the model for '{name}' can be checked only once that is mended."
    shapes = list(upsets(residuals, risk, rng) if is_liability else misshapen(residuals, 1.0, risk))
    if not is_liability and any(finding.serious for finding, _ in shapes) and is_ruled_by_slips(residuals):
        notes.append(f"A few records outweigh all the others. {later}")
        return shapes
    conditions = Conditions(residuals, columns)
    notes += _scope(residuals, conditions)
    if len(conditions.chosen) < LEAST_RECORDS:
        return shapes

    lacking = list(left_out(residuals, conditions, risk))
    if sum(finding.size for finding, _ in lacking if finding.serious and len(finding.columns) == 1) >= GROSS:
        notes.append(f"Much is left out. {later}")
        return lacking
    named = {column for finding, _ in lacking for column in finding.columns}
    is_skewed = any(finding.serious and finding.code == "skew" for finding, _ in shapes)
    if is_skewed or not (uneven := unequal_spread(residuals, conditions, named, risk)):
        return lacking + shapes
    fault, spreads = uneven
    return [*lacking, fault, *(shapes if is_liability else misshapen(residuals, spreads, risk))]


def _scope(residuals: Residuals, conditions: Conditions) -> Iterator[str]:
    name, n_sampled = residuals.name, len(conditions.chosen)
    if conditions.columns and n_sampled >= LEAST_RECORDS:
        yield f"The residuals of '{name}' were held against {listed((one.name for one in conditions.columns), 12)}."
    if n_sampled < len(residuals.records):
        yield f"For '{name}', columns were tried on a sample of {counted(n_sampled, 'record')}."
    if conditions.barred:
        yield f"Not tried, as they look like outcomes or row numbers: {listed(conditions.barred, 12)}."
    if conditions.beyond:
        yield f"Not tried, as there are too many columns: {listed(conditions.beyond)}."
