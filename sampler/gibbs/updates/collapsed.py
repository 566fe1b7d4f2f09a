"""A block's covariance matrices θ with its effects β integrated out, and then all those effects in one draw.

It leaves p(θ, β | ℓ, w, other blocks) invariant, as a collapsed Gibbs step (Liu, Wong and Kong 1994). θ moves on
the density of `Marginal`. With the mixed model equations C·β = r and C = L·Lᵀ,

    β = C⁻¹·r + L⁻ᵀ·z,    z = √(1 − α²)·ε − α·z_old,    ε ~ N(0, I).

α is 0 but beside liabilities or hubs, where it overrelaxes the draw (Adler 1981).

If the block is all of a lone liability trait's model, θ moves with the liabilities' scale s integrated out as well
(Liu and Wu 1999). s is then drawn before β. s²·Q is χ² on d degrees of freedom whatever θ is, and is overrelaxed too.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from sampler.base.arrays import Floats
from sampler.gibbs.marginal import LeftSide, Marginal, Point
from sampler.gibbs.plan import Block, sweep_cost
from sampler.gibbs.state import State
from sampler.gibbs.surrogate.stacking import holds_residual
from sampler.gibbs.updates.crank_nicolson import LearnedSteps
from sampler.gibbs.updates.newton_steps import NewtonSteps
from sampler.gibbs.updates.rescaling import RANKED_DRAWS
from sampler.gibbs.updates.surrogate import SurrogateTransitions
from sampler.kernels.cholesky import whiten
from sampler.kernels.jit import kernel
from sampler.kernels.ordering import Ordering
from sampler.kernels.streams import Stream, normal, stream_of
from sampler.kernels.variates import overrelaxed_stretch
from sampler.model.design import Design
from sampler.model.layout import Owner

# Hubs and liabilities follow the effects, so fresh draws of the two creep. Overrelaxed effects
# land on the far side of their conditional mean, which about doubles the pace.
OVERRELAXATION = 0.75
LEAST_VALUES = 5  # for each free SD or correlation. With fewer, the posterior is too wide for a surrogate to cover
MOST_OF_CLASSES = 12  # free SDs and correlations. More would slow a learnt proposal by more than they help
PYTHON_COST = 60_000.0  # of one try, in multiply-adds


def moving_matrices(design: Design, block: Block) -> list[Owner]:
    return _free_matrices(design, block, takes_surrogate(design, block))


def _free_matrices(design: Design, block: Block, on_surrogate: bool) -> list[Owner]:
    """With few records to a level, the residual variance trades off against the effect's, and must move with it."""
    n_recorded = [design.effects[index].n_records().any(axis=1).sum() for index in block.effects]
    with_residual = max(n_recorded, default=0) > len(design.records) / 5
    if on_surrogate:
        with_residual &= not holds_residual(design, block.effects)
    elif design.residual.classes:
        with_residual &= design.residual.n_free <= MOST_OF_CLASSES
    moving: list[Owner] = [*block.effects, *(design.residual.spans if with_residual else [])]
    return [index for index in moving if design.covariances[index].n_free]


def takes_surrogate(design: Design, block: Block) -> bool:
    """A learnt proposal is as quick for variances alone, and for a few covariances that liabilities keep shifting.

    It can also move a time scale together with the variances, which a surrogate cannot.
    """
    if block.ordering is None or block.hubs is not None or block.width(design) == 1:
        return False
    n_free = sum(design.covariances[index].n_free for index in _free_matrices(design, block, True))
    if sum(response.observed.sum() for response in design.responses) < LEAST_VALUES * n_free:
        return False
    if any(design.covariances[own].n_free for i, own in design.layout.time_scales.items() if i in block.effects):
        return n_free > 9
    return n_free > (6 if any(trait.is_liability for trait in design.layout.traits) else 3)


def n_scaled(design: Design, block: Block) -> int:
    """How many numbers the liabilities' scale stretches, if this block integrates it out. Else 0."""
    layout = design.layout
    is_lone = [trait.is_liability for trait in layout.traits] == [True]
    if not (is_lone and block.is_whole_model(design)) or design.prior_targets.any():
        return 0
    if layout.time_scales or design.residual.classes or takes_surrogate(design, block):  # their moves know no scale
        return 0
    n_free_thresholds = max(layout.traits[0].n_thresholds - 1, 0)
    return int(design.responses[0].observed.sum()) + n_free_thresholds - block.shifts(design).shape[1]


class CollapsedBlock:
    def __init__(self, design: Design, block: Block, ordering: Ordering, key: str, warmup: int) -> None:
        self._key = key
        self.marginal = Marginal(design, block, ordering, moving_matrices(design, block), n_scaled(design, block))
        self._moves: list[SurrogateTransitions | LearnedSteps] = []
        # Only liabilities and hubs make the variances' posterior move much from one iteration to the next.
        has_latents = block.hubs is not None or any(trait.is_liability for trait in design.layout.traits)
        self._overrelaxation = OVERRELAXATION * has_latents
        stepped = self.marginal.moving + self.marginal.time_scales
        self._moving = self.marginal.places(stepped)
        if takes_surrogate(design, block):
            self._moves.append(SurrogateTransitions(design, self.marginal, f"{key}/surrogate", warmup, has_latents))
            stepped, has_latents = self.marginal.time_scales, False
        else:
            has_latents |= design.layout.scale.is_sampled
        if stepped:
            kind = NewtonSteps if self.marginal.time_scales else LearnedSteps
            # Tries are cut back where they would cost more than all else.
            affordable = 1.0 + 0.5 * sweep_cost(design) / (ordering.cost + PYTHON_COST)
            self._moves.append(kind(design, self.marginal, stepped, key, max(round(affordable), 2), has_latents))

    def start(self, state: State, rng: Generator) -> None:
        for move in self._moves:
            move.start(state)

    def left_side(self, state: State) -> LeftSide:
        state.derived[self._key] = left = self.marginal.at_state(state, self._key)
        return left

    def expected_locations(self, state: State) -> Floats:
        """The state's, but with the block's own at their conditional mean."""
        marginal, given, locations = self.marginal, self.marginal.given(state), state.locations.copy()
        solution, slots = marginal.solution(given, marginal.at(self.left_side(state), given)), marginal.equations.slots
        locations[slots] = marginal.equations.as_locations(solution)[slots]
        return locations

    def __call__(self, state: State, rng: Generator, warmup_step: int, holds_variances: bool = False) -> None:
        marginal, cholesky, given = self.marginal, self.marginal.cholesky, self.marginal.given(state)
        point = first = marginal.at(self.left_side(state), given)
        # The effects' standardised distance from their conditional mean is independent of the variances.
        noise = np.zeros(cholesky.size)
        if self._overrelaxation:
            whiten(cholesky.columns, *point.left.factor[:2], marginal.equations.current(state), noise)
        _next_noise(noise, point.whitened, self._overrelaxation, stream_of(rng))
        for move in [] if holds_variances else self._moves:
            point = move(state, given, point, rng, warmup_step)
            state.dispersion[self._moving] = point.left.dispersion[self._moving]
        state.derived[self._key] = point.left
        if marginal.n_scaled:
            self._rescale(state, first, point, rng)
        is_afresh = not self._overrelaxation
        marginal.equations.store(state, given.target, marginal.solution(given, point, noise), is_afresh)

    def _rescale(self, state: State, first: Point, point: Point, rng: Generator) -> None:
        factor = overrelaxed_stretch(self.marginal.n_scaled - 1.0, first.misfit, 0.0, RANKED_DRAWS, stream_of(rng))
        factor *= math.sqrt(first.misfit / point.misfit)
        for values in (state.liabilities, state.thresholds[0], point.whitened):
            values *= factor


@kernel
def _next_noise(noise: Floats, mean: Floats, overrelaxation: float, stream: Stream) -> None:
    """The whitened effects give way to z. Their `mean` is whitened too."""
    fresh = math.sqrt(1.0 - overrelaxation**2)
    for unknown in range(len(mean)):
        noise[unknown] = fresh * normal(stream) - overrelaxation * (noise[unknown] - mean[unknown])
