"""An evenly spaced subset of the markers, on which all samples can be compared in bounded time and memory."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sampler.base.arrays import Floats, Ints
from sampler.data.genotypes.packed import spans
from sampler.data.genotypes.screening import Screened

PANEL_CALLS, LEAST_MARKERS, MOST_MARKERS = 40_000_000, 1000, 5000
SEARCH_CALLS, LEAST_SEARCHED = 5e10, 256  # comparisons in a search among all samples, and its markers
CONFIRMED_CALLS = 200_000_000  # comparisons for the suspects of one search
N_COMPONENTS, SPARE_COMPONENTS, POWER_STEPS = 4, 16, 6


def spaced(count: int, most: float) -> Ints:
    """Evenly spaced positions among `count`."""
    size = int(min(count, most))
    return np.arange(size) * count // max(size, 1)


@dataclass(frozen=True, eq=False)
class Panel:
    screened: Screened
    doses: np.ndarray  # kept samples × the panel's markers, with NaN for a missing call
    means: Floats

    @classmethod
    def of(cls, screened: Screened) -> Panel:
        n_samples = len(screened.samples)
        chosen = spaced(len(screened.markers), np.clip(PANEL_CALLS // n_samples, LEAST_MARKERS, MOST_MARKERS))
        doses = np.empty((n_samples, len(chosen)), np.float32)
        for span, block in screened.genotypes.blocks(screened.markers[chosen], screened.samples):
            doses[:, span] = block.T
        return cls(screened, doses, screened.means[chosen].astype(np.float32))

    def for_search(self, n_sought: int) -> Panel:
        """With as few markers as it takes to compare this many samples with all the others."""
        chosen = spaced(len(self.means), max(SEARCH_CALLS / (n_sought * len(self.doses)), LEAST_SEARCHED))
        if len(chosen) == len(self.means):
            return self
        return Panel(self.screened, self.doses.take(chosen, axis=1), self.means[chosen])

    def confirming(self, *groups: Ints) -> Iterator[tuple[Floats, list[np.ndarray]]]:
        """Blocks of means, and of each group's doses as markers × samples: all markers, unless suspects are many."""
        screened, width = self.screened, sum(map(len, groups))
        chosen = spaced(len(screened.markers), max(CONFIRMED_CALLS // len(groups[0]), len(self.means)))
        samples = screened.samples[np.concatenate(groups)]
        for span in spans(len(chosen), max(width, screened.genotypes.n_samples)):
            doses = screened.genotypes.doses(screened.markers[chosen[span]], samples)
            yield screened.means[chosen[span]].astype(np.float32), np.hsplit(doses, len(groups))

    def centred(self) -> np.ndarray:
        centred = self.doses - self.means
        centred[np.isnan(centred)] = 0.0
        return centred

    def heterozygosities(self) -> Floats:
        is_mixed = (self.doses >= 0.5) & (self.doses <= self.screened.ploidy - 0.5)
        return np.count_nonzero(is_mixed, axis=1) / np.maximum(np.count_nonzero(~np.isnan(self.doses), axis=1), 1)

    def expected_heterozygosity(self) -> float:
        """Under random mating."""
        ploidy = self.screened.ploidy
        return float(np.mean(1 - (self.means / ploidy) ** ploidy - (1 - self.means / ploidy) ** ploidy))

    def components(self) -> tuple[Floats, Floats]:
        """The first principal components as samples × components, on the scale of G, and their shares of the variance.

        They come from a random subspace, turned towards the leading ones by a few powers of Z·Zᵀ.
        """
        centred, rng = self.centred(), np.random.default_rng(0)
        basis = rng.standard_normal((len(self.means), N_COMPONENTS + SPARE_COMPONENTS), np.float32)
        for _ in range(POWER_STEPS):
            basis = np.linalg.qr(centred.T @ (centred @ basis))[0]
        vectors, values, _ = np.linalg.svd((centred @ basis).astype(float), full_matrices=False)
        scores, values = (vectors * values)[:, :N_COMPONENTS], values[:N_COMPONENTS]
        scores *= np.sign(np.take_along_axis(scores, np.abs(scores).argmax(axis=0)[None], axis=0))
        scale = np.sum(self.means * (1.0 - self.means / self.screened.ploidy), dtype=float)
        total = np.einsum("ij,ij->i", centred, centred).sum(dtype=float)
        return scores / np.sqrt(scale), values**2 / (total or 1.0)
