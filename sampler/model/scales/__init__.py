"""The residual's scale: the weight that divides each record's residual variance.

`ResidualScale` is the part that is sampled. `weights` and `classes` go with either kind.
"""

from __future__ import annotations

from typing import ClassVar

from sampler.base.arrays import Floats


class ResidualScale:
    is_sampled: ClassVar[bool] = False  # whether the weights change at every iteration

    def n_hyperparameters(self, n_traits: int) -> int:
        return 0

    def dfs(self, hyperparameters: Floats, trait: int) -> Floats:
        """Of a residual with its weight integrated out, for each draw. They are infinite for a normal one."""
        raise NotImplementedError

    def parameters(self, hyperparameters: Floats, trait: int, name: str) -> dict[str, Floats]:
        return {}
