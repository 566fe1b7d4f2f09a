"""The posterior draws at which a trait is checked."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sampler.gibbs.state import State
from sampler.model.design import Design
from sampler.posterior.joint import JointDraws

FEW_DRAWS, MANY_DRAWS = 4, 100
MOST_VALUES = 200_000  # draws × records, or draws × locations


def draws_for(design: Design, trait: int, states: Sequence[State], joint: JointDraws | None) -> Sequence[State]:
    """The chains' last states, as only they have liabilities and t weights.

    But a genetic effect shares each record out differently in each draw, so a shared nest shows only in many of them.
    """
    layout = design.layout
    count = min(MANY_DRAWS, MOST_VALUES // max(len(design.records), layout.n_locations), joint.n_draws if joint else 0)
    is_genetic = any(one.is_related and trait in one.traits for one in layout.effects)
    if not joint or count <= FEW_DRAWS or not is_genetic or layout.traits[trait].type != "gaussian" or layout.student_t:
        return states[:FEW_DRAWS]
    chosen = np.arange(count) * joint.n_draws // count
    locations = joint.some_draws(np.arange(layout.n_locations), chosen).T
    drawn = [State(design) for _ in chosen]
    for state, own, dispersion in zip(
        drawn, locations, joint.dispersion.reshape(joint.n_draws, -1)[chosen], strict=True
    ):
        state.locations[:], state.dispersion[:] = own, dispersion
    return drawn
