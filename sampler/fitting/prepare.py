"""The kinds of model, and the analysis that each one gets."""

from __future__ import annotations

from typing import Any

from sampler.base.errors import InputError, Objection
from sampler.data.dataset import Dataset
from sampler.fitting.analysis import Analysis
from sampler.fitting.mixed_analysis import MixedAnalysis
from sampler.fitting.mode_analysis import ModeAnalysis
from sampler.fitting.ranked_set_analysis import RankedSetAnalysis
from sampler.model.spec.any_model import parse_model
from sampler.model.spec.ranked_set import RankedSetModel
from sampler.model.spec.sampling import Sampling


def prepare(model: Any, sampling: Sampling, dataset: Dataset) -> Analysis:
    spec = parse_model(model)
    if not isinstance(spec, RankedSetModel):
        return (ModeAnalysis if sampling.method == "mode" else MixedAnalysis)(spec, sampling, dataset)
    if sampling.method == "mode":
        raise InputError("no_mode", "A ranked-set model has no quick mode, and needs none.", "sampling.method")
    return RankedSetAnalysis(spec, sampling, dataset)


def admit(model: Any, sampling: Sampling, dataset: Dataset) -> Analysis:
    """For a new fit. One that was admitted before is only prepared, so that no later check can stop it."""
    analysis = prepare(model, sampling, dataset)
    for notice in analysis.warnings:
        if isinstance(notice, Objection):
            raise InputError(notice.code, notice.message, notice.location, notice.remedy)
    return analysis
