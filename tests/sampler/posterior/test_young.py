"""The verdict of a forward validation."""

import numpy as np
import pytest

from sampler.model.layout import TraitLayout
from sampler.posterior.young import score_forward


@pytest.mark.parametrize(
    ("shift", "stretch", "noise", "direction", "verdict"),
    [
        (0, 1, 0, 1, "The early values show no clear fault."),
        (0, 1, 1, 1, "The early values show no clear fault."),
        (0.3, 1, 0, 1, "Take care: the young as a group were overrated."),
        (0.3, 1, 0, -1, "Take care: the young as a group were underrated."),
        (0, 1.5, 0, 1, "Take care: the differences among the young were exaggerated."),
        (0, 0.5, 0, 1, "Take care: the differences among the young were understated."),
    ],
)
def test_only_a_fault_of_the_values_is_named(shift, stretch, noise, direction, verdict):
    known, news, error = np.random.default_rng(1).standard_normal((3, 1000))
    about = TraitLayout(name="y", column="y", type="gaussian", direction=direction)
    scores = score_forward(about, shift + stretch * known + noise * error, known + news, noise, 2.0, [])
    assert scores.meaning.startswith(verdict)
