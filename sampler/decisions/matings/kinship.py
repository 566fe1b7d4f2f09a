"""How candidates are related, by the same relationship K as their breeding values. Coancestry is K over the ploidy.

K is only ever multiplied with a few columns, so thousands of dams cost little more than their sires do.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl
from scipy import sparse
from scipy.sparse.linalg import cg

from sampler.base.arrays import Floats, Ints, Mask
from sampler.base.errors import InputError, Notice, counted, listed
from sampler.data.dataset import Dataset
from sampler.data.genotypes.screening import Screened
from sampler.data.pedigree import Pedigree, inverse_root, parent_average
from sampler.data.table import positions_in
from sampler.decisions.lists import Lists
from sampler.model.genomic.pedigree_products import products
from sampler.model.genomic.relationship import GenomicRelationship
from sampler.model.spec.mixed import RandomEffect
from sampler.model.structures.markers import screened_for
from sampler.model.structures.offspring import PedigreeLevels

USUAL_DIAGONALS = 0.75, 2.5  # of a supplied matrix on the scale of A: from outbred individuals to inbred lines
MOST_EXACT_DIAGONALS = 64
Product = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Kinship:
    """Of the candidates, in their order."""

    times: Product  # K·weights, which are candidates × columns
    diagonal: Floats
    inbreeding: Floats  # the share of a founder's heterozygosity that each has lost
    is_unknown: Mask  # whose relationships rest on nothing
    ploidy: int = 2
    double_reduction: float = 0.0
    unit: float = 1.0  # the model's own matrix is K times this

    def coancestries(self, weights: Floats) -> Floats:
        return self.times(weights) / self.ploidy

    def mean_coancestry(self) -> float:
        """Of two different candidates."""
        size = len(self.diagonal)
        total = self.times(np.ones((size, 1))).sum() - self.diagonal.sum()
        return float(total / (self.ploidy * max(size * (size - 1), 1)))

    def offspring_inbreeding(self, dams: Ints, sires: Ints, coancestries: Floats) -> Floats:
        """Dams × sires, like their `coancestries`. A polyploid's gametes carry some too (Kerr et al. 2012)."""
        within = self.double_reduction + (1.0 - self.double_reduction) * self.inbreeding
        half = self.ploidy // 2
        return ((half - 1) * 0.5 * (within[dams, None] + within[sires]) + half * coancestries) / (self.ploidy - 1)

    @property
    def gamete_variances(self) -> Floats:
        """Each one's part in an offspring's Mendelian sampling variance, in units of the effect's variance."""
        return 0.25 * self.unit * (1.0 - self.inbreeding) * (1.0 + (self.ploidy - 2) * self.double_reduction)


def kinship_of(
    lists: Lists, effects: list[int], ids: pl.Series, parentage: pl.DataFrame | None, notices: list[Notice]
) -> Kinship:
    """`effects` are those of the index. `parentage` may add individuals to a pedigree."""
    posterior, effect = lists.posterior, lists.posterior.layout.effects[effects[0]]
    if len(effects) > 1 or not effect.is_related or effect.by or effect.drift:
        message = (
            "Matings need an effect that is inherited: one related by a pedigree, markers or a matrix, and the same "
            "in all environments. Fit a model with one, or name it as `effect`."
        )
        raise InputError("no_relationship", message, "effect")
    spec, levels = next(one for one in lists.model.random if one.name == effect.name), posterior.levels[effects[0]]
    related = posterior.references[effects[0]].relationship() if effects[0] in posterior.references else None
    if isinstance(levels, PedigreeLevels):
        pedigree = levels.pedigree if parentage is None else levels.extended(parentage)
        found = (
            _of_single_step(spec, related, lists.dataset(), pedigree, ids) if related else _of_pedigree(pedigree, ids)
        )
    elif related is None:
        found = _of_matrix(lists.dataset(), ids, notices)
    else:
        found = _of_markers(spec, related, effect.unrelated_diagonal, ids)
    if found.is_unknown.any():  # they would seem the ideal outcross
        message = (
            f"The ancestry of {counted(int(found.is_unknown.sum()), 'candidate')} is unknown: "
            f"{listed(ids.filter(found.is_unknown), 5)}. Their matings may be more inbred than is shown."
        )
        notices.append(Notice(code="unknown_ancestry", message=message))
    return found


def _of_pedigree(pedigree: Pedigree, ids: pl.Series) -> Kinship:
    places = positions_in(pedigree.ids, ids)
    own = pedigree.diagonal[places], pedigree.inbreeding[places], np.maximum(pedigree.sires, pedigree.dams)[places] < 0
    return Kinship(partial(_inherited, *_ancestry(pedigree, places)), *own, pedigree.ploidy, pedigree.double_reduction)


def _of_matrix(dataset: Dataset, ids: pl.Series, notices: list[Notice]) -> Kinship:
    assert dataset.matrix
    values, places = dataset.matrix.values, positions_in(dataset.matrix.ids, ids)
    usual, unit, known = float(values.diagonal().mean()), 1.0, places[places >= 0]
    if not USUAL_DIAGONALS[0] <= usual <= USUAL_DIAGONALS[1]:
        message = (
            f"The matrix's mean diagonal is {usual:.3g}, where that of relationships is 1 to 2. It was divided by "
            "that, which takes the average individual not to be inbred."
        )
        notices.append(Notice(code="matrix_rescaled", message=message))
        unit = usual
    block, diagonal = values[np.ix_(known, known)] / unit, np.where(places < 0, usual, values.diagonal()[places]) / unit
    times = partial(_with_strangers, block.__matmul__, places < 0, usual / unit)
    return Kinship(times, diagonal, np.minimum(diagonal - 1.0, 1.0), places < 0, unit=unit)


def _of_markers(spec: RandomEffect, related: GenomicRelationship, usual: float, ids: pl.Series) -> Kinship:
    """`usual` is the diagonal of one without genotypes. Doses of 0 and 1, at a ploidy of 1, are those of pure lines."""
    if spec.ploidy % 2 and spec.ploidy > 1:
        raise InputError("odd_ploidy", "Matings need an even `ploidy`, since each parent gives half.", "effect")
    places, factor = positions_in(related.screened.ids, ids), 2.0 if spec.ploidy == 1 else 1.0
    is_unknown, own = places < 0, related.among(places[places >= 0])
    diagonal, ploidy = np.full(len(ids), factor * usual), max(spec.ploidy, 2)
    inbreeding = np.minimum((diagonal - 1.0) / (ploidy - 1), 1.0)
    if len(own):
        diagonal[~is_unknown], inbreeding[~is_unknown] = factor * own.diagonal, 1.0 - _heterozygosity(own.screened)
    times = partial(_with_strangers, lambda weights: factor * _genomic(own, weights), is_unknown, factor * usual)
    return Kinship(times, diagonal, inbreeding, is_unknown, ploidy, spec.double_reduction, 1.0 / factor)


def _of_single_step(
    spec: RandomEffect, related: GenomicRelationship, dataset: Dataset, pedigree: Pedigree, ids: pl.Series
) -> Kinship:
    """H. Mendelian sampling follows the pedigree, as it does in the model for an offspring without genotypes."""
    if dataset.genotypes and len(related) < dataset.genotypes.n_samples:  # a low-rank fit keeps only its core
        related = replace(related, screened=screened_for(spec, dataset, []))
    plain, samples = _of_pedigree(pedigree, ids), positions_in(related.screened.ids, ids)
    is_genotyped, own, diagonal = samples >= 0, related.among(samples[samples >= 0]), plain.diagonal.copy()
    times = partial(_genomic, own) if is_genotyped.all() else _Spread(related, pedigree, ids)
    if len(own):
        diagonal[is_genotyped] = own.diagonal
    # Only a mean over all pairs needs the others', and among many the pedigree's are near enough.
    if 0 < len(others := np.flatnonzero(~is_genotyped)) <= MOST_EXACT_DIAGONALS:
        diagonal[others] = times(indicators(len(ids), others))[others].diagonal()
    return replace(plain, times=times, diagonal=diagonal, is_unknown=plain.is_unknown & ~is_genotyped)


def indicators(size: int, positions: Ints) -> Floats:
    return (np.arange(size)[:, None] == positions).astype(float)


class _Spread:
    """Products with H, through the sparse blocks of A⁻¹: 1 is without genotypes, and 2 with (Legarra et al. 2009).

    H = [S; I]·K·[S; I]ᵀ + diag((A¹¹)⁻¹, 0), where S = −(A¹¹)⁻¹·A¹².
    """

    def __init__(self, related: GenomicRelationship, pedigree: Pedigree, ids: pl.Series) -> None:
        kin, places = _ancestry(pedigree, np.append(positions_in(pedigree.ids, ids), related.positions))
        self._related, self._places, self._genotyped = related, places[: len(ids)], places[len(ids) :]
        self._rest = np.delete(np.arange(len(kin)), self._genotyped)
        root = inverse_root(parent_average(kin.sires, kin.dams, len(kin)), kin.mendelian_variances())
        rows = (root.T @ root).tocsr()[self._rest]
        self._own, self._links = rows[:, self._rest], rows[:, self._genotyped]

    def __call__(self, weights: Floats) -> Floats:
        values = np.zeros((len(self._rest) + len(self._genotyped), weights.shape[1]))
        values[self._places] = weights
        rest = values[self._rest]
        values[self._genotyped] = _genomic(self._related, values[self._genotyped] - self._links.T @ self._solve(rest))
        values[self._rest] = self._solve(rest - self._links @ values[self._genotyped])
        return values[self._places]

    def _solve(self, columns: Floats) -> Floats:
        scale = sparse.diags_array(1.0 / self._own.diagonal())
        return np.column_stack([cg(self._own, column, rtol=1e-8, M=scale)[0] for column in columns.T])


def _ancestry(pedigree: Pedigree, places: Ints) -> tuple[Pedigree, Ints]:
    """The pedigree of just these and their ancestors, and their places in it."""
    is_kept, latest = np.zeros(len(pedigree), bool), places
    while len(latest := np.unique(latest[(latest >= 0) & ~is_kept[latest]])):
        is_kept[latest], latest = True, np.append(pedigree.sires[latest], pedigree.dams[latest])
    moved = np.append(np.cumsum(is_kept) - 1, -1)
    sires, dams, inbreeding = (
        moved[pedigree.sires[is_kept]],
        moved[pedigree.dams[is_kept]],
        pedigree.inbreeding[is_kept],
    )
    kept = replace(pedigree, ids=pedigree.ids.filter(is_kept), sires=sires, dams=dams, inbreeding=inbreeding)
    return kept, moved[places]


def _inherited(pedigree: Pedigree, places: Ints, weights: Floats) -> Floats:
    return np.hstack([columns[places] for _, columns in products(pedigree, places, weights)])


def _genomic(related: GenomicRelationship, weights: Floats) -> Floats:
    of_markers, of_pedigree, shift = related.weights
    total = np.zeros(weights.shape) + shift * weights.sum(axis=0)
    for _, centred in related.screened.centred():
        total += of_markers * (centred.T @ (centred @ weights))
    if of_pedigree:
        total += of_pedigree * _inherited(*_ancestry(related.pedigree, related.positions), weights)
    return total


def _with_strangers(times: Product, is_stranger: Mask, diagonal: float, weights: Floats) -> Floats:
    found = diagonal * weights
    if not is_stranger.all():
        found[~is_stranger] = times(weights[~is_stranger])
    return found


def _heterozygosity(screened: Screened) -> Floats:
    """As a share of that under random mating. Only these markers segregate, so a pure line's gametes do not vary."""
    ploidy, found, expected = screened.ploidy, np.zeros(len(screened.samples)), np.zeros(len(screened.samples))
    for span, doses in screened.genotypes.blocks(screened.markers, screened.samples):
        found += np.nansum(doses * (ploidy - doses), axis=0)
        expected += (ploidy - 1) * (screened.means * (1.0 - screened.means / ploidy))[span] @ ~np.isnan(doses)
    return found / np.maximum(expected, 1e-300)
