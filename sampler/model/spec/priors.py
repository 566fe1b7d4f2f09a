"""The priors that a model may state."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import Discriminator, Field, Tag

from sampler.base.parsing import Spec

Positive = Annotated[float, Field(gt=0, le=1e100)]
Matrix = Positive | list[Positive] | list[list[float]]


class InverseWishart(Spec):
    """Inverse Wishart with scale matrix df·scale. For one trait, the scaled inverse chi-square."""

    df: Annotated[float, Field(gt=0, le=1e9)]
    scale: Matrix


class Known(Spec):
    """Variances that are not estimated."""

    value: Matrix


class HalfT(Spec):
    """The default: half-t with 3 degrees of freedom on each SD, and uniform on the correlations."""

    half_t: Positive | list[Positive] | None = None
    """The scale of each SD's prior. By default the trait's own: its SD, or 1 for a liability."""


def _prior_form(prior: Any) -> str:
    fields = prior if isinstance(prior, dict) else getattr(prior, "__dict__", {})
    return "Known" if "value" in fields else "InverseWishart" if "df" in fields or "scale" in fields else "HalfT"


Prior = Annotated[
    Annotated[InverseWishart, Tag("InverseWishart")] | Annotated[Known, Tag("Known")] | Annotated[HalfT, Tag("HalfT")],
    Discriminator(_prior_form),
]


class NormalPrior(Spec):
    """Independent normal priors about zero, in the user's units."""

    sd: Annotated[float, Field(ge=1e-50, le=1e50)]


class GammaPrior(Spec):
    shape: Annotated[float, Field(ge=0.01, le=1e6)]
    rate: Annotated[float, Field(ge=1e-6, le=1e6)]


Concentration = Annotated[float, Field(ge=1e-6, le=1e4)] | GammaPrior


class LogNormalPrior(Spec):
    median: Annotated[float, Field(ge=1e-30, le=1e30)]
    log_sd: Annotated[float, Field(ge=0.01, le=5)] = 1.0
