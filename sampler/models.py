"""The kinds of model, and the analysis that each one gets."""

from __future__ import annotations

from typing import Any

from sampler.analysis import Analysis
from sampler.data.dataset import Dataset
from sampler.errors import InputError
from sampler.kinds import parse_model
from sampler.mixed.analysis import MixedAnalysis
from sampler.mixed.mode import ModeAnalysis
from sampler.ranked_set.analysis import RankedSetAnalysis
from sampler.ranked_set.spec import RankedSetModel
from sampler.spec import Sampling


def prepare(model: Any, sampling: Sampling, dataset: Dataset) -> Analysis:
    spec = parse_model(model)
    if not isinstance(spec, RankedSetModel):
        return (ModeAnalysis if sampling.method == "mode" else MixedAnalysis)(spec, sampling, dataset)
    if sampling.method == "mode":
        raise InputError("no_mode", "A ranked-set model has no quick mode, and needs none.", "sampling.method")
    return RankedSetAnalysis(spec, sampling, dataset)
