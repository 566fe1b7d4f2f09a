"""Individuals that were genotyped after a fit. Given the values u of the fit's own genotyped, theirs are normal:

    mean = K_cf·K_ff⁻·u,    covariance ∝ K_cc − K_cf·K_ff⁻·K_fc.

Allele frequencies, and the weights that matched G to the pedigree, stay those of the fit.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import polars as pl

from sampler.base.arrays import Floats, Ints
from sampler.base.errors import InputError, Notice, counted, listed
from sampler.data.genotypes.joining import aligned
from sampler.data.genotypes.packed import Genotypes
from sampler.data.genotypes.screening import Screened
from sampler.data.pedigree import founders
from sampler.data.table import joined_labels, positions_in, split_labels
from sampler.model.genomic.relationship import GenomicRelationship, Reference
from sampler.model.structures.copies import CopiedLevels
from sampler.model.structures.levels import Draws, Levels

MOST_JOINTLY = 5000  # candidates whose values are drawn together
MOST_IN_DOUBLE = 3000  # fitted individuals
LOW_CALL_RATE = 0.9


class Candidates:
    def __init__(
        self, reference: Reference, genotypes: Genotypes, parentage: pl.DataFrame | None, notices: list[Notice]
    ) -> None:
        self._reference, self.ids, self.fitted = reference, genotypes.ids, reference.relationship()
        theirs, pedigree = self.fitted.screened, self.fitted.pedigree
        own = aligned(genotypes, theirs.genotypes.markers[theirs.markers], theirs.ploidy, notices, theirs.means)
        self.call_rates = own.sample_call_rates
        if len(poor := self.ids.filter(self.call_rates < LOW_CALL_RATE)):
            message = (
                f"Over {1 - LOW_CALL_RATE:.0%} of the fitted markers lack a call in {counted(len(poor), 'candidate')}: "
                f"{listed(poor)}. A missing dose counts as the mean, which shrinks their values and lowers their "
                "reliabilities. Impute the missing calls first, if you can."
            )
            notices.append(Notice(code="low_call_rate", message=message))
        if len(pedigree):
            if parentage is not None:
                pedigree = pedigree.extended(parentage.filter(positions_in(pedigree.ids, parentage["id"]) < 0))
            if len(lacking := self.ids.filter(positions_in(pedigree.ids, self.ids) < 0)):
                pedigree = pedigree.extended(founders(lacking))
                message = (
                    f"No parents are known of {counted(len(lacking), 'candidate')}, taken as founders: "
                    f"{listed(lacking)}. With their rows under `pedigree`, the values are a little more reliable."
                )
                notices.append(Notice(code="genotyped_founders", message=message))
        screened = Screened(own, theirs.ploidy, np.arange(own.n_samples), np.arange(own.n_markers), theirs.means)
        self._related = GenomicRelationship(screened, pedigree, self.fitted.weights)

    @cached_property
    def inverse_root(self) -> np.ndarray:
        """Its transpose takes the fitted values to independent terms."""
        return self._reference.inverse_root()

    def slopes(self, positions: Ints) -> Floats:
        """These candidates × those terms."""
        precision = np.float64 if len(self.fitted) <= MOST_IN_DOUBLE else np.float32
        return (self._related.among(positions).against(self.fitted, precision) @ self.inverse_root).astype(float)

    @cached_property
    def prior_variances(self) -> Floats:
        return self._related.diagonal + self._uncalled

    @cached_property
    def _uncalled(self) -> Floats:
        """The markers without a call vary as much as those with one, though nothing is known of them."""
        screened, rates = self._related.screened, self.call_rates
        squares = np.where(rates > 0, screened.squares * (1.0 - rates) / np.maximum(rates, 1e-12), screened.scale)
        return self.fitted.weights.of_markers * squares

    def conditional(self, positions: Ints) -> tuple[Floats, Floats]:
        """Their `slopes`, and a root of the covariance that is left."""
        if len(positions) > MOST_JOINTLY:
            message = f"{len(positions):,} candidates are too many to compare at once. Take the best {MOST_JOINTLY:,}."
            raise InputError("too_many_candidates", message, "genotypes")
        slopes = self.slopes(positions)
        left = self._related.among(positions).matrix() + np.diag(self._uncalled[positions]) - slopes @ slopes.T
        sizes, vectors = np.linalg.eigh(left)
        return slopes, vectors * np.sqrt(np.maximum(sizes, 0.0))


@dataclass(frozen=True)
class LevelsWithCandidates(Levels):
    """A candidate's value follows its genotype, even if the fit knew it from the pedigree."""

    fitted: Levels
    candidates: Candidates
    unrelated_diagonal: float

    @property
    def takes_parentage(self) -> bool:
        return self.fitted.takes_parentage

    @property
    def genotyped_later(self) -> pl.Series:
        return self.candidates.ids

    def individuals(self, labels: pl.Series) -> pl.Series:
        return self.fitted.individuals(labels)

    def check(self, parentage: pl.DataFrame) -> list[Notice]:
        return self.fitted.check(parentage)

    def draw(self, labels: pl.Series, parentage: pl.DataFrame | None, times: Floats | None, draws: Draws) -> Floats:
        if isinstance(self.fitted, CopiedLevels):
            return self._draw_in_copies(labels, parentage, draws)
        rows = parentage if self.takes_parentage else None
        rows = None if rows is None else rows.filter(self.find(rows["id"]) < 0)
        parents = {} if rows is None else {child: own for child, *own in rows.select("id", "sire", "dam").rows()}
        named = pl.Series([one for own in parents.values() for one in own], dtype=pl.String)
        wanted = pl.concat([labels.alias(""), named.filter(named.is_in(self.candidates.ids.implode())).unique().sort()])
        values = self.fitted.draw(wanted, parentage, times, draws)
        genomic = self._draw_candidates(wanted, self.find(self.candidates.fitted.screened.ids), draws)
        changes = {name: genomic[name] - values[row] for row, name in enumerate(wanted) if name in genomic}

        @cache
        def change(name: str | None) -> Floats | float:
            """A candidate's offspring get half of what its genotype adds."""
            return changes[name] if name in changes else 0.5 * sum(map(change, parents.get(name, ())))

        for row, name in enumerate(labels):
            values[row] += change(name)
        return values[: len(labels)]

    def _draw_in_copies(self, labels: pl.Series, parentage: pl.DataFrame | None, draws: Draws) -> Floats:
        values, (individuals, environments) = self.fitted.draw(labels, parentage, None, draws), split_labels(labels)
        names = self.candidates.fitted.screened.ids
        for environment in environments.drop_nulls().unique(maintain_order=True):
            if (levels := self.find(joined_labels([names, pl.Series([environment] * len(names))]))).min() >= 0:
                rows = (environments == environment).arg_true()
                genomic = self._draw_candidates(individuals.gather(rows), levels, draws)
                for row in rows:
                    values[row] = genomic.get(individuals[row], values[row])
        return values

    def _draw_candidates(self, names: pl.Series, fitted_levels: Ints, draws: Draws) -> dict[str | None, Floats]:
        positions = np.unique(positions_in(self.candidates.ids, names))
        if not len(positions := positions[positions >= 0]):
            return {}
        (slopes, root), stored = self.candidates.conditional(positions), draws.stored(fitted_levels)
        regressions = (slopes.astype(np.float32) @ self.candidates.inverse_root.T).astype(stored.dtype)
        noise = np.array([draws.new_term() for _ in positions]) / np.sqrt(self.unrelated_diagonal)
        values = np.tensordot(regressions, stored, 1) + np.tensordot(root, noise, 1)
        return dict(zip(self.candidates.ids.gather(positions), values, strict=True))
