"""The summary of a fit: each parameter's posterior, and whether the chains and the model can be trusted."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from sampler.base.arrays import Floats
from sampler.base.errors import Notice
from sampler.gibbs.diagnostics import MOST_RHAT, array_stats, ess_and_rhat
from sampler.posterior.adequacy.report import POOR_FIT, Adequacy, Finding
from sampler.posterior.run_length import RunLength, raftery_lewis
from sampler.version import __version__

INTERVAL = 0.95


class Parameter(BaseModel):
    """With the method `mode` there is only a point, which is given as `mean`."""

    name: str
    mean: float
    sd: float | None = None
    median: float | None = None
    hpd_lower: float | None = None
    hpd_upper: float | None = None
    mcse: float | None = Field(default=None, description="The Monte Carlo standard error of the mean.")
    ess_bulk: float | None = None
    ess_tail: float | None = None
    rhat: float | None = Field(default=None, description="Null if a chain never moved.")
    raftery_lewis: RunLength | None = None
    identified: bool = Field(
        default=True, description="False if the check of the model found that only priors settle it."
    )

    @property
    def label(self) -> str:
        return self.name if self.identified else f"{self.name} (from the priors)"


class Summary(BaseModel):
    converged: bool = Field(description="Whether the run is long enough.")
    adequate: bool | None = Field(default=None, description="Whether the model fits. Null if that was not checked.")
    cpu_seconds: float = Field(description="Of all chains, set-up and warm-up included.")
    iterations: int = Field(description="Of all chains, warm-up included.")
    parameters: list[Parameter]
    warnings: list[Notice]
    adequacy: Adequacy | None = Field(default=None, description="What the check of the model found.")
    version: str = Field(default=__version__, description="Of the rankmerit that made these results.")

    def __getitem__(self, name: str) -> Parameter:
        return {parameter.name: parameter for parameter in self.parameters}[name]

    @property
    def findings(self) -> list[Finding]:
        return self.adequacy.findings if self.adequacy else []

    @property
    def other_warnings(self) -> list[Notice]:
        """Without the one that repeats the findings."""
        return [warning for warning in self.warnings if warning.code != POOR_FIT]

    @property
    def verdict_on_model(self) -> str:
        if self.adequate is None:
            return "The model was not checked against the records."
        if any(one.code == "unidentified" for one in self.findings):
            return "The records can NOT settle this model: some of its figures come from the priors."
        if not self.adequate:
            return "The model does NOT fit the records well."
        return f"The check of the model found {'only small faults' if self.findings else 'no fault'}."

    def mended_model(self, finding: int | None = None) -> dict[str, Any]:
        """The model with the remedies of all the findings, or with that of one, counted from 1."""
        return (self.adequacy or Adequacy()).mended(finding)


def summarise(name: str, draws: Floats, iterations_per_draw: int) -> Parameter:
    stats, (ess, rhat) = array_stats(), ess_and_rhat(draws)
    mean, sd = float(draws.mean()), float(draws.std(ddof=1))
    lower, upper = stats.hdi(draws.ravel(), INTERVAL)
    # arviz takes draws that span less than 1e-15 for constant, so they go in standardised.
    standard = (draws - mean) / sd if ess and sd else None
    return Parameter(
        name=name,
        mean=mean,
        sd=sd,
        median=float(np.median(draws)),
        hpd_lower=lower,
        hpd_upper=upper,
        mcse=None if standard is None else _finite(sd * stats.mcse(standard)),
        ess_bulk=ess,
        ess_tail=None if standard is None else _finite(stats.ess(standard, method="tail", prob=(0.05, 0.95))),
        rhat=_finite(rhat),
        raftery_lewis=raftery_lewis(draws, iterations_per_draw),
    )


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def convergence_warning(figures: Mapping[str, tuple[float, float]], target_ess: int) -> Notice | None:
    """From each quantity's ESS and R-hat. None if all have converged."""
    failing = sorted(
        (ess, rhat, name) for name, (ess, rhat) in figures.items() if not (ess >= target_ess and rhat <= MOST_RHAT)
    )
    if not failing:
        return None
    worst = "; ".join(f"{name} has an ESS of {ess:,.0f} and R-hat {rhat:.3f}" for ess, rhat, name in failing[:3])
    others = f"; and {len(failing) - 3} more fall short" if len(failing) > 3 else ""
    message = (
        f"The chains have not converged, so do not rely on these results yet: {worst}{others}. Each parameter needs "
        f"an ESS of {target_ess:,} and R-hat at most {MOST_RHAT}. Extend the job, or fit again with more draws or time."
    )
    return Notice(code="not_converged", message=message)
