"""What a user may ask of a ranked set sample."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sampler.base.parsing import Spec
from sampler.model.spec.mixed import Column, Columns
from sampler.model.spec.priors import Concentration, Matrix, Positive

Number = Annotated[float, Field(ge=-1e50, le=1e50)]


class Noise(Spec):
    """A scaled inverse chi-square on the variance of a measurement about its cluster."""

    df: Annotated[float, Field(gt=0, le=1e9)]
    scale: Positive


class RankedSetPrior(Spec):
    """On the scale of the values, their log odds or their log mean, by family. Each default comes from the data."""

    mean: Number | list[Number] | None = None
    """Of the base distribution's mean, for each rank."""
    mean_covariance: Matrix | None = None
    covariance: Matrix | None = None
    """Of a cluster's values for the ranks, about that mean."""
    line: tuple[Number, Number] | None = None
    """With a concomitant: the intercept and slope that the curves are expected to follow."""
    line_variance: Positive | None = None
    curve_variance: Positive | None = None
    decay: Positive | None = None
    """A curve's correlation at two points is exp(−decay · distance²)."""
    noise: Noise | None = None


class RankedSetModel(Spec):
    """A dependent Dirichlet process over the ranks, or over a concomitant variable."""

    kind: Literal["ranked_set"]
    value: Column
    rank: Columns | None = None
    """The column of each unit's rank in its set, from 1, or one for each of several rankers."""
    set_size: Annotated[int, Field(ge=2, le=50)] | None = None
    concomitant: Column | None = None
    """A number that the units were ranked by, in place of `rank`."""
    at: Annotated[list[Number], Field(min_length=1, max_length=50)] | None = None
    """The concomitant's values at which to report the mean. By default its quartiles."""
    family: Literal["normal", "bernoulli", "poisson"] = "normal"
    concentration: Concentration = 1.0
    prior: RankedSetPrior = Field(default_factory=RankedSetPrior)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.rank is None) == (self.concomitant is None):
            raise ValueError("give either `rank` or `concomitant`")
        if self.rank is not None and self.set_size is None:
            raise ValueError("`rank` needs `set_size`: how many units were ranked in each set")
        misplaced = (
            ["line", "line_variance", "curve_variance", "decay"]
            if self.rank
            else ["mean", "mean_covariance", "covariance"]
        )
        misplaced += ["noise"] * (self.family != "normal")
        given = [name for name in misplaced if getattr(self.prior, name) is not None] + ["at"] * bool(
            self.rank and self.at
        )
        if given:
            raise ValueError(
                f"`{given[0]}` has no meaning for a {self.family} model on {'ranks' if self.rank else 'a concomitant'}"
            )
        return self
