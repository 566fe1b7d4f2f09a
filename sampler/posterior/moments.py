"""What the chains have summed over all their iterations, for each of the kept values."""

from __future__ import annotations

from typing import NamedTuple, Self

import numpy as np
import polars as pl

from sampler.base.arrays import Floats, Ints
from sampler.model.design import Design
from sampler.model.kept import KeptValues
from sampler.posterior.posterior import Posterior, Scenario


class Moments(NamedTuple):
    """A mode has NaN for all but its means and counts."""

    means: Floats
    variances: Floats
    reliabilities: Floats
    priors: Floats  # the variance before any record, at the mean covariance matrices
    n_records: Ints

    @classmethod
    def gather(
        cls,
        design: Design,
        kept: KeptValues,
        posterior: Posterior,
        means: Floats,
        variances: Floats,
        reliabilities: Floats,
    ) -> Self:
        """An individual without records has no permanent effect in the chain. In a sum, that counts with its prior."""
        size, scenario = len(kept.traits), Scenario(posterior, np.arange(posterior.joint.n_draws), ())
        means, variances, counts = means[:size].copy(), variances[:size].copy(), np.zeros(size, np.int64)
        for effect in design.effects:
            counts[effect.layout.span] = effect.n_records().ravel()
        for table in (table for table in kept.tables if table.first_row is not None):
            first, levels = table.members[0], np.arange(table.n_levels)
            rows = table.rows(levels)
            counts[rows] = counts[first.effect.slots(levels, first.components[0])][:, None]
            for member in table.lasting[1:]:
                lacking = rows[posterior.levels[member.index].find(posterior.levels[first.index].names) < 0]
                loadings = table.kept_loadings(member)
                if member.effect.distribution.is_normal:
                    matrix = scenario.dispersion.covariances[member.index].mean(axis=0)
                    own = loadings @ matrix[np.ix_(member.components, member.components)] @ loadings.T
                    variances[lacking] += member.effect.unrelated_diagonal * own.diagonal()
                else:
                    draws = loadings @ scenario.levels_of(member.index, member.components).new_term()
                    means[lacking] += draws.mean(axis=1)
                    variances[lacking] += draws.var(axis=1)
        priors = kept.priors()[0] @ kept.variances(posterior.joint.dispersion.mean(axis=(0, 1)))
        return cls(means, variances, reliabilities, priors, counts)

    def frame(self) -> pl.DataFrame:
        return pl.DataFrame(self._asdict())

    @classmethod
    def of_frame(cls, frame: pl.DataFrame) -> Self:
        return cls(*(frame[name].to_numpy() for name in cls._fields))
