"""Location effects one level at a time, for blocks whose factor would fill in too much.

It leaves p(β | ℓ, θ, w) = N(C⁻¹·r, C⁻¹) invariant, by Gibbs draws (Sorensen and Gianola 2002) of each level i:

    βᵢ | rest ~ N(βᵢ + Cᵢᵢ⁻¹·(r − C·β)ᵢ, Cᵢᵢ⁻¹).

Draws of the same form follow along the directions that those are slow to travel: a coarse level against the finer
ones nested in it, such as the intercept against all breeding values. A structure's dense correction is a part of C that
is kept beside the sparse one. After a block with hubs, only what its factor lacks is drawn, and is overrelaxed.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator
from scipy import sparse

from sampler.base.arrays import Floats, Ints, Mask, Sparse
from sampler.gibbs.equations import Equations
from sampler.gibbs.plan import Block
from sampler.gibbs.state import State
from sampler.gibbs.updates.covariances import SELDOM
from sampler.kernels.dense import cholesky_in_place
from sampler.kernels.jit import kernel
from sampler.kernels.streams import Stream, normal, stream_of
from sampler.model.design import Design
from sampler.model.genomic.corrections import DenseCorrection

MOST_DENSE_DIRECTIONS = 64
OVERRELAXATION = 0.8  # of hubs, which their offspring hold back (Adler 1981)
_NO_CORRECTION = np.empty((0, 0), np.float32), np.empty((0, 0), np.float32), np.empty((0, 0))


class SingleSiteBlock:
    def __init__(self, design: Design, block: Block) -> None:
        self._equations, self._corrected = Equations(design, block), design.corrected(block.effects)
        is_covered = np.zeros(self._equations.size, bool)
        is_covered[: len(self._equations.slots)] = np.isin(
            self._equations.slots, [] if block.covered is None else block.covered
        )
        whole, directions = self._equations.symmetric(), _nested_directions(design, block, is_covered)
        self._matrix = whole.indptr.astype(np.uint32), whole.indices.astype(np.uint32), whole.data.astype(np.uint32)
        self._overrelaxation = OVERRELAXATION * (block.covered is not None)
        # Beside a block with hubs they cost more than the rest, and only a reported coefficient needs them often.
        has_intercept = any(term.kind == "intercept" for term in design.layout.fixed)
        self._chance_of_directions = 1.0 if block.covered is None or has_intercept else SELDOM
        layouts = [design.effects[index].layout for index in block.effects]
        widths = [np.full(layout.n_levels, layout.width) for layout in layouts]
        singles = np.ones(self._equations.size - sum(int(width.sum()) for width in widths), np.int64)
        all_widths, is_dense = np.concatenate([*widths, singles]), np.zeros(self._equations.size, bool)
        for own in self._corrected:
            is_dense[own.unknowns] = True
        firsts = np.cumsum(all_widths) - all_widths
        is_drawn = ~is_dense[firsts] & ~np.logical_and.reduceat(is_covered, firsts)
        self._levels = firsts[is_drawn], all_widths[is_drawn]
        self._widest = max([1, *(layout.width for layout in layouts)])

        # Each dense direction keeps a product as long as its correction, so only the widest are followed.
        n_dense = is_dense @ directions.astype(bool).astype(float)
        widest = np.argsort(-n_dense, kind="stable")[: min(np.count_nonzero(n_dense), MOST_DENSE_DIRECTIONS)]
        self._dense_directions = [self._with_pulls(directions[:, [number]]) for number in widest]
        self._directions = _parts(directions[:, n_dense == 0] if len(widest) else directions)

    def _with_pulls(self, column: Sparse) -> tuple[Sparse, list[tuple[Floats, Floats]]]:
        """A direction, and for each correction its part of the direction and their product."""
        parts = [column.toarray().ravel()[own.unknowns] for own in self._corrected]
        return column, [(part, own.correction.times(part)) for part, own in zip(parts, self._corrected, strict=True)]

    def start(self, state: State, rng: Generator) -> None:
        pass

    def __call__(self, state: State, rng: Generator, warmup_step: int) -> None:
        equations = self._equations
        target, solution = equations.target(state), equations.current(state)
        upper, inverses = equations.at_state(state)
        right_side, _ = equations.right_side(target, equations.prior_target(state), inverses, state.root_weights)
        system = *self._matrix, upper, right_side
        stream = stream_of(rng)
        _draw_levels(*system, *self._levels, self._widest, self._overrelaxation, *_NO_CORRECTION, solution, stream)
        precisions = [equations.part(inverses, own.effect)[0] for own in self._corrected]
        for (_, correction, unknowns), precision in zip(self._corrected, precisions, strict=True):
            assert isinstance(correction, DenseCorrection)
            levels = unknowns[:, 0].copy(), np.full(len(unknowns), len(precision))
            linked = correction.matrix, np.ascontiguousarray(solution[unknowns].T, np.float32), precision
            _draw_levels(*system, *levels, self._widest, self._overrelaxation, *linked, solution, stream)

        if warmup_step or rng.random() < self._chance_of_directions:
            _draw_along(*system, *self._directions, 0.0, 0.0, solution, stream)
        for column, pulls in self._dense_directions:
            slope, curvature = 0.0, 0.0
            for own, precision, (part, pull) in zip(self._corrected, precisions, pulls, strict=True):
                slope -= np.sum(pull.T @ solution[own.unknowns] * precision)
                curvature += np.sum(pull.T @ part * precision)
            _draw_along(*system, *_parts(column), slope, curvature, solution, stream)
        equations.store(state, target, solution)


def _parts(directions: Sparse) -> tuple[Ints, Ints, Floats]:
    return directions.indptr.astype(np.uint32), directions.indices.astype(np.uint32), directions.data


def _nested_directions(design: Design, block: Block, is_covered: Mask) -> Sparse:
    """A column for each unknown that an effect's levels mostly explain: 1 there, and less its mean in each level."""
    n_records, incidence = len(design.records), block.incidence(design)
    size = incidence.shape[1]
    directions, first = [sparse.csc_array((size, 0))], 0
    for index in block.effects:
        effect = design.effects[index]
        n_levels, width = effect.layout.n_levels, effect.layout.width
        for component, trait in enumerate([] if effect.structure.eigenbases else effect.layout.component_traits):
            columns = incidence[trait * n_records : (trait + 1) * n_records].tocsc()
            levels = effect.incidence(component)
            counts = levels.power(2).sum(axis=0)
            means = (sparse.diags_array(1.0 / np.where(counts > 0, counts, 1.0)) @ (levels.T @ columns)).tocsc()
            explained = counts @ means.multiply(means) > 0.5 * columns.multiply(columns).sum(axis=0) + 1e-12
            # A finer level is no use, and a level that equals one of a later effect is dealt with there.
            explained[first:][: n_levels * width] = False
            explained[first + n_levels * width :] &= np.diff(means.indptr)[first + n_levels * width :] > 1
            chosen = np.flatnonzero(explained & ~is_covered)
            means = means[:, chosen]
            # A column of ones is best traded against all levels, ancestors without records included.
            usual = means.sum(axis=0) / np.count_nonzero(counts)
            usual *= np.isclose(means.power(2).sum(axis=0), np.count_nonzero(counts) * usual**2, rtol=1e-9, atol=0.0)
            means = (means + sparse.csc_array((counts == 0)[:, None]) @ sparse.csc_array(usual[None, :])).tocoo()
            rows = np.concatenate([chosen, first + means.row * width + component])
            entries = np.concatenate([np.ones(len(chosen)), -means.data])
            which = np.concatenate([np.arange(len(chosen)), means.col])
            directions.append(sparse.csc_array((entries, (rows, which)), shape=(size, len(chosen))))
        first += n_levels * width
    return sparse.hstack(directions, "csc")


@kernel
def _draw_levels(
    indptr: Ints,
    indices: Ints,
    sources: Ints,
    values: Floats,
    right_side: Floats,
    firsts: Ints,
    widths: Ints,
    widest: int,
    overrelaxation: float,
    correction: np.ndarray,
    linked: np.ndarray,
    precision: Floats,
    solution: Floats,
    stream: Stream,
) -> None:
    """Each level's components together, given all other levels.

    With a `correction`, these are its levels, and `linked` holds their values as components × levels.
    """
    own, step, fresh = np.empty((widest, widest)), np.empty(widest), math.sqrt(1.0 - overrelaxation**2)
    for level in range(len(firsts)):
        first, width = firsts[level], widths[level]
        for row in range(width):
            gradient = right_side[first + row]
            for entry in range(indptr[first + row], indptr[first + row + 1]):
                gradient -= values[sources[entry]] * solution[indices[entry]]
                if 0 <= indices[entry] - first < width:
                    own[row, indices[entry] - first] = values[sources[entry]]
            step[row] = gradient
        for column in range(len(linked)):
            pull = np.dot(correction[level], linked[column])
            for row in range(width):
                step[row] -= precision[row, column] * pull
                own[row, column] += precision[row, column] * correction[level, level]
        cholesky_in_place(own, width)
        for row in range(width):
            for column in range(row):
                step[row] -= own[row, column] * step[column]
            step[row] /= own[row, row]
        for row in range(width - 1, -1, -1):
            step[row] = (1.0 + overrelaxation) * step[row] + fresh * normal(stream)
            for column in range(row + 1, width):
                step[row] -= own[column, row] * step[column]
            step[row] /= own[row, row]
            solution[first + row] += step[row]
        for row in range(len(linked)):
            linked[row, level] = solution[first + row]


@kernel
def _draw_along(
    indptr: Ints,
    indices: Ints,
    sources: Ints,
    values: Floats,
    right_side: Floats,
    starts: Ints,
    members: Ints,
    amounts: Floats,
    dense_slope: float,
    dense_curvature: float,
    solution: Floats,
    stream: Stream,
) -> None:
    direction = np.zeros(len(solution))
    for number in range(len(starts) - 1):
        for member in range(starts[number], starts[number + 1]):
            direction[members[member]] = amounts[member]
        slope, curvature = dense_slope, dense_curvature
        for member in range(starts[number], starts[number + 1]):
            row, gradient, bend = members[member], right_side[members[member]], 0.0
            for entry in range(indptr[row], indptr[row + 1]):
                gradient -= values[sources[entry]] * solution[indices[entry]]
                bend += values[sources[entry]] * direction[indices[entry]]
            slope += amounts[member] * gradient
            curvature += amounts[member] * bend
        distance = slope / curvature + normal(stream) / math.sqrt(curvature) if curvature > 0.0 else 0.0
        for member in range(starts[number], starts[number + 1]):
            solution[members[member]] += distance * amounts[member]
            direction[members[member]] = 0.0
