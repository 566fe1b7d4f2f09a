"""All that a chain carries from one iteration to the next."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
from numpy.random import Generator

from sampler.base.arrays import Floats
from sampler.model.design import Design
from sampler.model.distributions.dirichlet import POOL


class State:
    """Updates change these arrays in place. The four parts of a `Dispersion` are views of `dispersion`."""

    def __init__(self, design: Design) -> None:
        self.locations = np.zeros(design.layout.n_locations)
        self.dispersion = np.zeros(design.layout.n_dispersion)
        self.covariances, self.thresholds, self.of_scale, self.of_distributions = design.layout.split(self.dispersion)
        self.liabilities = np.zeros(design.shape)  # zero where a trait is missing
        self.root_weights = design.root_weights.copy()  # the known ones, times those that are sampled
        clustered = {i: effect for i, effect in enumerate(design.layout.effects) if not effect.distribution.is_normal}
        self.labels = {index: np.zeros(effect.n_levels, np.int64) for index, effect in clustered.items()}
        self.tuning: dict[str, Floats] = {}
        self.derived: dict[str, Any] = {}  # from the tuning, when first needed; too bulky to save
        # Not saved: each sweep begins with the location updates, which make these afresh.
        self.pools = {index: np.zeros(POOL, np.int64) for index in clustered}
        self.fitted = np.zeros(design.shape)
        self._has_weights = design.layout.scale.is_sampled

    def arrays(self) -> dict[str, np.ndarray]:
        """The arrays to save, or to fill when restoring."""
        arrays: dict[str, np.ndarray] = {f"labels/{index}": labels for index, labels in self.labels.items()}
        arrays |= {"locations": self.locations, "dispersion": self.dispersion, "liabilities": self.liabilities}
        if self._has_weights:
            arrays["root_weights"] = self.root_weights
        return arrays | {f"tuning/{name}": values for name, values in self.tuning.items()}


class Update(Protocol):
    """One move of the sweep. It holds what it has precomputed; whatever changes lies in the state."""

    def start(self, state: State, rng: Generator) -> None:
        """Set the starting values that this update is responsible for."""

    def __call__(self, state: State, rng: Generator, warmup_step: int) -> None:
        """`warmup_step` counts from 1 during warm-up, when proposals may be tuned, and is 0 afterwards."""


def accept(log_ratio: float, rng: Generator) -> bool:
    """The Metropolis test. A NaN is refused."""
    return log_ratio > -rng.standard_exponential()


def tuned(log_step: float, accepted: float, target: float, warmup_step: int) -> float:
    """A Robbins-Monro step towards the target acceptance rate."""
    return log_step + 2.0 * (accepted - target) / warmup_step**0.5
