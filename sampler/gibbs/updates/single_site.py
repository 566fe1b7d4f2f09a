"""Location effects one level at a time, for blocks whose factor would fill in too much.

It leaves p(β | ℓ, θ, w) = N(C⁻¹·r, C⁻¹) invariant, by Gibbs draws (Sorensen and Gianola 2002) of each level i:

    βᵢ | rest ~ N(βᵢ + Cᵢᵢ⁻¹·(r − C·β)ᵢ, Cᵢᵢ⁻¹).

Draws of the same form follow along the directions that those are slow to travel: a coarse level against the finer
ones nested in it, such as the intercept against all breeding values.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator
from scipy import sparse

from sampler.base.arrays import Floats, Ints, Sparse
from sampler.gibbs.equations import Equations, gathered
from sampler.gibbs.plan import Block
from sampler.gibbs.state import State
from sampler.kernels.dense import cholesky_in_place
from sampler.kernels.jit import kernel
from sampler.model.design import Design


class SingleSiteBlock:
    def __init__(self, design: Design, block: Block) -> None:
        self._equations = Equations(design, block)
        whole, directions = self._equations.symmetric(), _nested_directions(design, block)
        self._matrix = whole.indptr.astype(np.uint32), whole.indices.astype(np.uint32)
        self._sources = whole.data
        self._directions = directions.indptr.astype(np.uint32), directions.indices.astype(np.uint32), directions.data
        layouts = [design.effects[index].layout for index in block.effects]
        widths = [np.full(layout.n_levels, layout.width) for layout in layouts]
        singles = np.ones(self._equations.size - sum(int(width.sum()) for width in widths), np.int64)
        self._level_starts = np.cumsum(np.concatenate([[0], *widths, singles]))
        self._widest = max([1, *(layout.width for layout in layouts)])

    def start(self, state: State, rng: Generator) -> None:
        pass

    def __call__(self, state: State, rng: Generator, warmup_step: int) -> None:
        equations = self._equations
        target, solution = equations.target(state), equations.current(state)
        upper, residual = equations.at_state(state)
        right_side, _ = equations.right_side(target, equations.prior_target(state), residual, state.root_weights)
        values = gathered(upper, self._sources)
        noise = rng.standard_normal(len(solution))
        _draw_levels(*self._matrix, values, right_side, self._level_starts, self._widest, noise, solution)
        noise = rng.standard_normal(len(self._directions[0]) - 1)
        _draw_along(*self._matrix, values, right_side, *self._directions, noise, solution)
        equations.store(state, solution)


def _nested_directions(design: Design, block: Block) -> Sparse:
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
            chosen = np.flatnonzero(explained)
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
    values: Floats,
    right_side: Floats,
    level_starts: Ints,
    widest: int,
    noise: Floats,
    solution: Floats,
) -> None:
    """Each level's components together, given all other levels."""
    own, step = np.empty((widest, widest)), np.empty(widest)
    for level in range(len(level_starts) - 1):
        first = level_starts[level]
        width = level_starts[level + 1] - first
        for row in range(width):
            gradient = right_side[first + row]
            for entry in range(indptr[first + row], indptr[first + row + 1]):
                gradient -= values[entry] * solution[indices[entry]]
                if 0 <= indices[entry] - first < width:
                    own[row, indices[entry] - first] = values[entry]
            step[row] = gradient
        cholesky_in_place(own, width)
        for row in range(width):
            for column in range(row):
                step[row] -= own[row, column] * step[column]
            step[row] /= own[row, row]
        for row in range(width - 1, -1, -1):
            step[row] += noise[first + row]
            for column in range(row + 1, width):
                step[row] -= own[column, row] * step[column]
            step[row] /= own[row, row]
            solution[first + row] += step[row]


@kernel
def _draw_along(
    indptr: Ints,
    indices: Ints,
    values: Floats,
    right_side: Floats,
    starts: Ints,
    members: Ints,
    amounts: Floats,
    noise: Floats,
    solution: Floats,
) -> None:
    direction = np.zeros(len(solution))
    for number in range(len(noise)):
        for member in range(starts[number], starts[number + 1]):
            direction[members[member]] = amounts[member]
        slope, curvature = 0.0, 0.0
        for member in range(starts[number], starts[number + 1]):
            row, gradient, bend = members[member], right_side[members[member]], 0.0
            for entry in range(indptr[row], indptr[row + 1]):
                gradient -= values[entry] * solution[indices[entry]]
                bend += values[entry] * direction[indices[entry]]
            slope += amounts[member] * gradient
            curvature += amounts[member] * bend
        distance = slope / curvature + noise[number] / math.sqrt(curvature) if curvature > 0.0 else 0.0
        for member in range(starts[number], starts[number + 1]):
            solution[members[member]] += distance * amounts[member]
            direction[members[member]] = 0.0
