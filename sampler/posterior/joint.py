"""Joint draws of every effect, laid out so that a prediction reads only its own entrants."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from sampler.base.arrays import Floats, Ints
from sampler.gibbs.chain import Segment
from sampler.gibbs.schedule import stride

STORED = np.dtype("<f4")
ReadRanges = Callable[[Sequence[tuple[int, int]]], Sequence[bytes | memoryview]]


@dataclass(frozen=True)
class JointDraws:
    """`read` gives byte ranges of a matrix of locations × draws. Draws run chain by chain."""

    read: ReadRanges
    dispersion: Floats  # chains × draws × entries

    @classmethod
    def in_memory(cls, locations: Floats, dispersion: Floats) -> JointDraws:
        content = locations.reshape(-1).view(np.uint8).data
        return cls(lambda ranges: [content[start:stop] for start, stop in ranges], dispersion)

    @property
    def n_draws(self) -> int:
        return self.dispersion.shape[0] * self.dispersion.shape[1]

    def some_draws(self, slots: Ints, draws: Ints) -> Floats:
        """Of many rows, without holding all their draws at once."""
        return np.concatenate([self.rows(part)[:, draws] for part in np.array_split(slots, len(slots) // 2048 + 1)])

    def rows(self, slots: Ints) -> Floats:
        """Slots × draws."""
        if not len(slots):
            return np.empty((0, self.n_draws), STORED)
        distinct, back = np.unique(slots, return_inverse=True)
        # Neighbours are read as one range, across gaps of a few rows.
        breaks = np.flatnonzero(np.diff(distinct) > 8) + 1
        runs, size = np.split(distinct, breaks), self.n_draws * STORED.itemsize
        chunks = self.read([(int(run[0]) * size, (int(run[-1]) + 1) * size) for run in runs])
        parts = [
            np.frombuffer(chunk, STORED).reshape(-1, self.n_draws)[run - run[0]]
            for run, chunk in zip(runs, chunks, strict=True)
        ]
        rows = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return rows if np.array_equal(distinct, slots) else rows[back]


def gather(segments: Iterable[Segment], n_chains: int, n_draws: int, most: int) -> tuple[Floats, Floats]:
    """Thin the segments' draws evenly, into locations × draws and chains × draws × dispersion."""
    step = stride(n_draws, most)
    kept = n_draws // step
    locations, dispersion = np.empty((0, 0), STORED), dict[int, Floats]()
    for segment in segments:
        chosen = np.flatnonzero((segment.numbers % step == 0) & (segment.numbers <= n_draws))
        if len(chosen):
            if not dispersion:
                locations = np.empty((segment.locations.shape[1], n_chains * kept), STORED)
            columns = segment.chain * kept + segment.numbers[chosen] // step - 1
            locations[:, columns[0] : columns[-1] + 1] = segment.locations[chosen].T
            dispersion.update(zip(columns.tolist(), segment.dispersion[chosen], strict=True))
    return locations, np.array([[dispersion[chain * kept + draw] for draw in range(kept)] for chain in range(n_chains)])
