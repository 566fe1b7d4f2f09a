"""What the peers share: the model as plain arrays, the length of a run, and its draws under our names."""

from __future__ import annotations

import os
import subprocess
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sampler.base.arrays import Floats, Ints, Sparse
from sampler.data.pedigree import Pedigree
from sampler.model.design import Design
from sampler.model.effects import Effect
from sampler.model.parameters import parameters
from sampler.model.responses import Response
from sampler.model.structures.pedigree import NumeratorRelationship

BURN_IN = 0.1  # the part of a Gibbs sampler's chain that is dropped


class Skipped(Exception):
    """Says why a peer gave no draws."""


@dataclass(frozen=True)
class Run:
    """One chain, so that a peer pays for only one warm-up."""

    draws: dict[str, Floats]  # after warm-up
    iterations: int  # warm-up included, as in `cpu_seconds`
    cpu_seconds: float
    warmup_seconds: float
    notes: Sequence[str] = ()


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise Skipped(otherwise)


def require_plain(design: Design, *types: str, relationships: Sequence[str] = ("pedigree",)) -> None:
    """Refuse traits of other types, other relationships, and whatever is translated for no peer."""
    traits, effects = design.layout.traits, design.layout.effects
    lacking = {
        **{f"{trait.type} traits": trait.type not in types for trait in traits},
        "Student-t residuals": design.layout.student_t,
        "a model without random effects": not effects,
        "Dirichlet processes": any(effect.concentration for effect in effects),
        **{f"the relationship `{own.relationship}`": own.relationship not in (None, *relationships) for own in effects},
        "maternal effects": any(effect.maternal for effect in effects),
        "unknown-parent groups": any(effect.groups for effect in effects),
        "effects with traits of their own": any(effect.traits != list(range(len(traits))) for effect in effects),
        "known variances": any(one.known is not None for one in design.covariances.values()),
        "residual correlations held at zero": len(design.layout.free_residual_pairs) < sum(range(len(traits))),
    }
    for what, present in lacking.items():
        require(not present, f"not set up for {what}")


def pedigree_of(effect: Effect) -> Pedigree | None:
    return effect.structure.pedigree if isinstance(effect.structure, NumeratorRelationship) else None


def levels(effect: Effect) -> Ints:
    """Each record's level, whichever traits it has."""
    return np.max(effect.levels_of, axis=0)


def coefficients(design: Design, trait: int) -> tuple[Ints, Sparse]:
    """The slots of a trait's coefficients, and their columns."""
    slots = design.coefficient_slots(trait)
    return slots, design.incidence_of(trait)[:, slots]


def finishing_order(response: Response) -> tuple[Ints, Ints, Ints]:
    """The records by event and place; each one's event; and its block of equal places, counted across events."""
    assert response.events is not None
    order = np.lexsort((response.values, response.events))
    events, places = response.events[order], response.values[order]
    return order, events, np.cumsum(np.append(0, (events[1:] != events[:-1]) | (places[1:] != places[:-1])))


def named(design: Design, covariances: list[Floats], thresholds: Floats | None = None) -> dict[str, Floats]:
    """From draws of each effect's covariance matrix, then the residual one, and of one trait's thresholds."""
    parts = [part.reshape(len(part), -1) for part in (*covariances, thresholds) if part is not None]
    unrecorded = np.zeros((len(parts[0]), len(design.layout.summarised_slots)))
    found = parameters(design.layout, np.hstack([*parts, unrecorded]))
    return {name: draws for name, draws in found.items() if not name.startswith("coefficient")}


def fill_budget(run: Callable[[int], Run], seconds: float) -> Run:
    """A chain that takes about this long. The pilot runs that price an iteration are not counted."""
    shortest = pilot = run(20)
    while pilot.cpu_seconds - shortest.cpu_seconds < seconds / 30:
        pilot = run(3 * pilot.iterations)
    each = (pilot.cpu_seconds - shortest.cpu_seconds) / (pilot.iterations - shortest.iterations)
    return run(max(round(seconds / each), pilot.iterations))


def rscript(folder: Path, library: Path, *arguments: int) -> str:
    """Run the folder's fit.R on one thread. Its first argument is the R library that holds the peer."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    return execute(["Rscript", "fit.R", library.resolve(), *map(str, arguments)], folder, os.environ | threads)


def execute(command: Sequence[str | Path], folder: Path, environment: dict[str, str] | None = None) -> str:
    """What the program printed."""
    try:
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise Skipped(f"it did not start: {error}") from error
    require(not done.returncode, f"it failed: {' '.join((done.stderr or done.stdout).split())[-300:]}")
    return done.stdout
