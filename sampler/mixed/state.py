"""All that a chain carries from one iteration to the next."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from numpy.random import Generator

from sampler.arrays import Floats
from sampler.mixed.design import Design


class State:
    """Updates change these arrays in place. `covariances`, `thresholds` and `dfs` are views into `dispersion`."""

    def __init__(self, design: Design) -> None:
        self.locations = np.zeros(design.layout.n_locations)
        self.dispersion = np.zeros(design.layout.n_dispersion)
        self.covariances, self.thresholds, self.dfs = design.layout.split(self.dispersion)
        self.liabilities = np.zeros(design.shape)  # zero where a trait is missing
        self.root_weights = np.ones(design.shape)
        self.tuning: dict[str, Floats] = {}
        # Not saved: each sweep begins with a location update, which computes it afresh.
        self.fitted = np.zeros(design.shape)
        self._student_t = design.layout.student_t

    def arrays(self) -> dict[str, Floats]:
        """The arrays to save, or to fill when restoring."""
        arrays = {"locations": self.locations, "dispersion": self.dispersion, "liabilities": self.liabilities}
        if self._student_t:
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
