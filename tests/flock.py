"""A small genotyped population whose parentage is known, into which faults can be planted."""

import numpy as np
import polars as pl

N_SIRES, N_FOUNDERS = 6, 30


class Flock:
    """Founders, their offspring and a third generation, with unlinked markers. Sires come first in each."""

    def __init__(self, size=50, n_markers=600, ploidy=2, n_dams=N_FOUNDERS - N_SIRES):
        self.rng, self.ploidy = (rng := np.random.default_rng(1)), ploidy
        self.ids = [f"s{number:03}" for number in range(N_FOUNDERS + 2 * size)]
        self.parents = np.full((len(self.ids), 2), -1)
        alleles = rng.random((len(self.ids), n_markers, ploidy)) < rng.uniform(0.1, 0.9, (n_markers, 1))
        for row in range(N_FOUNDERS, len(self.ids)):
            first = 0 if row < N_FOUNDERS + size else N_FOUNDERS
            self.parents[row] = first + row % N_SIRES, first + rng.integers(N_SIRES, N_SIRES + n_dams)
            gametes = [rng.permuted(alleles[parent], axis=1)[:, : ploidy // 2] for parent in self.parents[row]]
            alleles[row] = np.hstack(gametes)
        self.doses = alleles.sum(axis=2).astype(float)
        values = self.doses[:, :20] @ rng.standard_normal(20)
        self.weights = (values / values.std() + rng.normal(0, 0.7, len(values))).round(3)

    def records(self, rows=slice(None)):
        return pl.DataFrame({"lamb": self.ids, "weight": self.weights})[rows]

    def pedigree(self, rows=slice(None)):
        sires, dams = ([[*self.ids, None][parent] for parent in own] for own in self.parents.T)
        return pl.DataFrame({"id": self.ids, "sire": sires, "dam": dams})[rows]

    def genotypes(self, rows=slice(None)):
        doses = pl.DataFrame(self.doses, [f"m{number}" for number in range(self.doses.shape[1])], orient="row")
        return doses.fill_nan(None).cast(pl.Int8).insert_column(0, pl.Series("id", self.ids))[rows]
