"""What a finished fit keeps of a structure: its levels' names, and what it takes to draw a level never seen."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np
import polars as pl

from sampler.base.arrays import Floats, Ints
from sampler.base.errors import Notice
from sampler.data.dataset import array_to_frame, frame_to_array


class Draws(Protocol):
    """Of some components of one effect. Each result ends in components × draws."""

    def stored(self, levels: Ints) -> Floats: ...
    def new_term(self) -> Floats: ...
    @property
    def usual_mean(self) -> Floats | float: ...
    @property
    def time_scales(self) -> Floats: ...


@dataclass(frozen=True)
class Levels:
    names: pl.Series  # as they are reported

    @property
    def takes_parentage(self) -> bool:
        return False

    @property
    def genotyped_later(self) -> pl.Series:
        """The individuals whose genotypes came with a request."""
        return self.names.clear()

    @property
    def chain_names(self) -> pl.Series:
        """Of the levels that the chain holds, as in `Structure.names`."""
        return self.names

    def arrays(self) -> dict[str, np.ndarray]:
        return {"names": frame_to_array(self.names.alias("name").to_frame())}

    @classmethod
    def restore(cls, array: Callable[[str], np.ndarray]) -> Self:
        return cls(array_to_frame(array("names"))["name"])

    @cached_property
    def _sorted(self) -> tuple[pl.Series, Ints]:
        order = self.names.arg_sort()
        return self.names.gather(order), order.to_numpy().astype(np.int64)

    def find(self, labels: pl.Series) -> Ints:
        """Each label's level, or -1. It bisects, since a join would read a million names for a dozen entrants."""
        if not len(self.names):
            return np.full(len(labels), -1)
        names, order = self._sorted
        nearest = np.minimum(names.search_sorted(labels.fill_null("")).to_numpy(), len(names) - 1)
        return np.where((names.gather(nearest) == labels).fill_null(False), order[nearest], -1)

    def draw(self, labels: pl.Series, parentage: pl.DataFrame | None, times: Floats | None, draws: Draws) -> Floats:
        """Labels × components × draws. Each null label is a new level of its own. Only a drift heeds the `times`."""
        found = self.find(labels)
        stored = draws.stored(found[found >= 0])
        values = np.empty((len(labels), *stored.shape[1:]))
        values[found >= 0] = stored
        if (found < 0).any():
            new = self.related(labels, parentage, draws)
            for position in np.flatnonzero(found < 0).tolist():
                label = labels[position]
                if label is None or label not in new:
                    new[label] = draws.usual_mean + draws.new_term()
                values[position] = new[label]
        return values

    def individuals(self, labels: pl.Series) -> pl.Series:
        """Whom a pedigree would know them as."""
        return labels

    def afresh(self, wanted: pl.Series, parentage: pl.DataFrame | None, draws: Draws) -> dict[str | None, Floats]:
        """As `related`, in a copy of the effect that has no records."""
        return {}

    def related(self, wanted: pl.Series, parentage: pl.DataFrame | None, draws: Draws) -> dict[str | None, Floats]:
        """Draws of those new levels that are related to fitted ones. The others will come from their prior."""
        return {}

    def check(self, parentage: pl.DataFrame) -> list[Notice]:
        return []
