"""Terms from a Dirichlet process about the normal distribution. They fall into clusters of equal values.

Its hyperparameters are the number of clusters, the concentration, and Escobar and West's auxiliary variable.
A joint draw keeps each level's cluster, and then the terms of a pool of levels.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import sparse

from sampler.base.arrays import Floats, Sparse
from sampler.base.errors import InputError
from sampler.model.distributions import Distribution, Fitted, Newcomers
from sampler.model.spec.priors import GammaPrior

POOL = 128  # levels, picked at random in each joint draw, for new levels to copy
MOST_LINES_OF_DESCENT = 20_000_000  # pairs of an ancestor and a descendant


@dataclass(frozen=True)
class Dirichlet(Distribution):
    concentration: float | GammaPrior
    n_hyperparameters = 3

    def n_kept(self, n_levels: int, width: int) -> int:
        return n_levels + POOL * width

    def inverse_root(self, root: Sparse) -> Sparse:
        """What each Mendelian sampling term gives to each descendant, a generation at a time."""
        spread = sparse.diags_array(1.0 / root.diagonal()).tocsr()
        parents = -spread @ sparse.tril(root, -1, "csr")
        total = latest = spread
        while latest.nnz:
            latest = parents @ latest
            total = total + latest
            if total.nnz > MOST_LINES_OF_DESCENT:
                message = (
                    "The pedigree is too large and deep for a Dirichlet process. Use one on a sire or permanent effect."
                )
                raise InputError("pedigree_too_deep", message, "distribution")
        return total

    def parameters(self, effect: str, hyperparameters: Floats) -> dict[str, Floats]:
        found = {f"clusters[{effect}]": hyperparameters[..., 0]}
        if isinstance(self.concentration, GammaPrior):
            found[f"concentration[{effect}]"] = hyperparameters[..., 1]
        return found

    def newcomers(self, fitted: Fitted, components: list[int]) -> Newcomers:
        """The Pólya urn, continued: a new level copies a fitted one or an earlier new one, or is fresh."""
        concentrations, earlier = fitted.hyperparameters[:, 1], list[Floats]()

        def draw(fresh: Floats, rng: Generator) -> Floats:
            count = len(earlier)
            picks = rng.random(len(concentrations)) * (fitted.n_levels + count + concentrations) - fitted.n_levels
            copied = fitted.kept(fitted.n_levels + count % POOL * fitted.width + np.array(components))
            values = np.where(picks < 0, copied, fresh)
            for column in np.flatnonzero((picks >= 0) & (picks < count)):
                values[:, column] = earlier[int(picks[column])][:, column]
            earlier.append(values)
            return values

        return draw
