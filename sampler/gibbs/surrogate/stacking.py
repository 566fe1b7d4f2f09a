"""A block's covariance matrices in the forms that the surrogate takes.

`entries` holds every matrix in turn, the moving ones first, with each entry divided by its traits' scales.
The stack has the moving ones along its diagonal.

Each degree of a curve counts as a trait of its own, as if each level's coefficients had been fitted by least squares.
The residual matrix is then that of their errors. With classes it is the classes' mean. In both cases it is held.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from scipy import linalg

from sampler.base.arrays import Floats, Ints
from sampler.gibbs.surrogate.hamiltonian import Stack, position_of, stacked
from sampler.gibbs.surrogate.strata import Points, Rows, StrataFit
from sampler.model.covariance import Covariance
from sampler.model.design import Design
from sampler.model.layout import Covariances, Owner
from sampler.model.spec.mixed import RESIDUAL

KNEE = 0.2  # of each SD at the anchor
MOST_PATTERNS = 8


def holds_residual(design: Design, effects: Iterable[int]) -> bool:
    return bool(design.residual.classes) or len(_errors(design, effects)) > 1


def _errors(design: Design, effects: Iterable[int]) -> Floats:
    """The covariances of a curve's fitted coefficients, for residuals of variance 1, times half its records."""
    products = [own for index in effects for own in design.effects[index].layout.mean_loadings]
    largest = np.array(max(products, key=len, default=[[0.5]]))
    return 0.5 * np.linalg.inv(largest + 1e-6 * np.eye(len(largest)))


class Stacking:
    def __init__(self, design: Design, moving: list[Owner], effects: tuple[int, ...]) -> None:
        self._design, self._errors = design, _errors(design, effects)
        self.holds_residual = holds_residual(design, effects)
        owners: list[Owner] = [*effects, RESIDUAL]
        self._indices = [*moving, *(owner for owner in owners if owner not in moving)]
        self.width = sum(design.covariances[index].width for index in moving)
        self.n_traits = design.shape[0] * len(self._errors)
        orders = [_least_linked_first(design.covariances[index]) for index in self._indices]
        if self.holds_residual:
            orders[-1] = np.arange(self.n_traits)
        rows = _rows(design, self._indices, orders, len(self._errors))
        starts = np.cumsum([0, *(len(order) ** 2 for order in orders)])
        places = [start + len(order) * order[:, None] + order for start, order in zip(starts, orders, strict=False)]
        self._sources = np.concatenate(places, axis=None)
        scales = np.array([response.scale for response in design.responses])[rows.traits % design.shape[0]]
        scales[rows.most_records == 0] *= np.sqrt(np.mean(design.root_weights**2))
        self.fit = StrataFit(rows, self.width)
        self._units = scales[self.fit.ones] * scales[self.fit.others]
        self._moving = self.fit.ones[: self.fit.n_moving], self.fit.others[: self.fit.n_moving]
        self._stack = _stack([design.covariances[index] for index in moving], orders, rows, scales[: self.width])
        self.n_entries, self.n_free = len(self._units), int(self._stack.slots.max()) + 1
        # A long way along each coordinate: an SD doubles, or a correlation goes from 0 to 0.76.
        self.strides = np.where(np.isin(np.arange(self.n_free), self._stack.slots.diagonal()), 1.0 / KNEE, 1.0)

    def entries(self, covariances: Covariances) -> Floats:
        matrices = [covariances[index] for index in self._indices]
        if self.holds_residual:
            residual = self._design.residual
            mean = np.average(residual.by_pattern(covariances), axis=0, weights=residual.counts)
            matrices[-1] = np.kron(self._errors, mean)
        return np.concatenate(matrices, axis=None)[self._sources] / self._units

    def slopes(self, by_matrix: list[Floats]) -> Floats:
        return (
            np.concatenate(by_matrix, axis=None)[self._sources[: self.fit.n_moving]] * self._units[: self.fit.n_moving]
        )

    def matrices(self, entries: Floats, covariances: Covariances) -> Covariances:
        """The covariances, with as many replaced as there are entries for. A held residual is never replaced."""
        matrices, values = dict(covariances), np.empty(len(entries))
        values[self._sources[: len(entries)]] = entries * self._units[: len(entries)]
        for index in self._indices[: -1 if self.holds_residual else None]:
            if len(values):
                shape = matrices[index].shape
                matrices[index], values = values[: math.prod(shape)].reshape(shape), values[math.prod(shape) :]
        return matrices

    def stacked(self, entries: Floats) -> Floats:
        matrix = np.zeros((self.width, self.width, *entries.shape[1:]))
        matrix[self._moving] = entries[: self.fit.n_moving]
        return matrix

    def moving_entries(self, positions: Floats, stack: Stack) -> Floats:
        return stacked(positions, stack)[:, *self._moving]

    def about(self, anchor: Floats) -> Stack:
        return self._stack._replace(knees=KNEE * np.sqrt(self.stacked(anchor).diagonal()))

    def points(self, entries: Floats, slopes: Floats, axes: Floats) -> Points:
        """The first is the anchor."""
        stack, small = self.about(entries[0]), 1e-4
        positions = np.array([position_of(self.stacked(own), stack) for own in entries])
        moved = self.moving_entries((positions[:, None] + small * axes).reshape(-1, self.n_free), stack)
        changes = moved.reshape(len(entries), len(axes), -1) - entries[:, None, : self.fit.n_moving]
        return Points(entries, changes / small, slopes)


def _least_linked_first(prior: Covariance) -> Ints:
    """A correlation that is held at zero late in the order would put a wall in the way."""
    return np.argsort(np.bincount(prior.free_pairs.ravel(), minlength=prior.width), kind="stable")


def _rows(design: Design, indices: list[Owner], orders: list[Ints], n_degrees: int) -> Rows:
    (n_traits, n_records), residual = design.shape, design.residual
    traits, is_maternal = list[int](), list[bool]()
    for index, order in zip(indices, orders, strict=True):
        parts = [] if index == RESIDUAL else [design.layout.components[index][own] for own in order]
        traits += [one.trait + n_traits * (one.part.degree or 0) for one in parts] or order.tolist()
        is_maternal += [bool(one.part.suffix) for one in parts] or [False] * len(order)
    owners = np.repeat(np.arange(len(indices)), list(map(len, orders)))
    most: dict[Owner, float] = {
        index: max(effect.n_records().max(), effect.layout.is_related * n_records / 10)
        for index, effect in enumerate(design.effects)
    }
    common = residual.patterns[np.argsort(-residual.counts, kind="stable")[:MOST_PATTERNS]]
    patterns = np.vstack([np.ones(n_traits, bool), common, np.eye(n_traits, dtype=bool)])
    together = (residual.patterns.T * residual.counts) @ residual.patterns / n_records
    most_records = np.array([most.get(index, 0.0) for index in indices], float)[owners]
    if n_degrees > 1:
        lower_degrees = np.repeat(np.tri(n_degrees, dtype=bool)[:-1], n_traits, axis=1)
        patterns = np.vstack([np.tile(patterns, n_degrees), lower_degrees])
        together = np.tile(together, (n_degrees, n_degrees))
    is_uneven = together.min() < 1.0 or n_degrees > 1
    return Rows(owners, np.array(traits), np.array(is_maternal), most_records, together, patterns, is_uneven)


def _stack(priors: list[Covariance], orders: list[Ints], rows: Rows, scales: Floats) -> Stack:
    free, powers, roots, sd_powers, steepness = [], [], [], [], []
    for prior, order in zip(priors, orders, strict=False):
        is_free, (power, scatter, of_sds, steep) = np.zeros((prior.width, prior.width), bool), prior.density
        one, other = prior.free_pairs.T
        is_free[prior.free_sds, prior.free_sds] = is_free[one, other] = is_free[other, one] = True
        free.append(np.tril(is_free[order][:, order]))
        roots.append(np.linalg.cholesky(scatter[order][:, order]) if power else scatter)
        powers += [power] * prior.width
        sd_powers += of_sds[order].tolist()
        steepness += steep[order].tolist()
    width, are_free = len(scales), linalg.block_diag(*free)
    return Stack(
        firsts=np.searchsorted(rows.owners, rows.owners[:width]),
        slots=np.where(are_free, np.cumsum(are_free).reshape(width, width) - 1, -1),
        traits=rows.traits[:width],
        knees=np.ones(width),
        powers=np.array(powers),
        scatter_root=linalg.block_diag(*roots) / scales[:, None],
        sd_powers=np.array(sd_powers),
        steepness=np.array(steepness) * scales**2,
    )
