"""The state of a chain at its stored draws."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sampler.base.arrays import Ints
from sampler.gibbs.likelihood import SETTLING_SWEEPS, correlated_traits
from sampler.gibbs.state import State, Update
from sampler.gibbs.sweep import scale_updates, trait_update
from sampler.model.design import Design
from sampler.posterior.joint import JointDraws


def states_at(design: Design, joint: JointDraws, draws: Ints, seed: int) -> Iterator[State]:
    """The chain's state at each of the draws. Liabilities and weights are not stored, and so are drawn anew."""
    rng, state, traits = np.random.default_rng(seed), State(design), range(len(design.responses))
    locations = joint.some_draws(np.arange(design.layout.n_locations), draws)
    dispersions = joint.dispersion.reshape(joint.n_draws, -1)[draws]

    updates: list[Update] = [trait_update(design, trait, None) for trait in traits]
    updates += scale_updates(design, moves_hyperparameters=False)
    state.dispersion[:] = dispersions[0]
    for update in updates:
        update.start(state, rng)
    for column, dispersion in enumerate(dispersions):
        state.locations[:], state.dispersion[:] = locations[:, column], dispersion
        state.fitted[:] = (design.incidence @ state.locations).reshape(design.shape)
        for update in updates * (SETTLING_SWEEPS if any(correlated_traits(design)) else 0):
            update(state, rng, 0)
        yield state
