"""A finished fit as bytes, and back."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from sampler.base.archive import pack, unpack
from sampler.data.dataset import Dataset, array_to_frame, frame_to_array
from sampler.fitting.finished import Findings, Fit
from sampler.model.design import Design, build_design
from sampler.model.layout import EffectLayout, Layout
from sampler.model.spec.any_model import parse_model
from sampler.model.spec.mixed import MixedModel
from sampler.model.spec.sampling import Sampling
from sampler.model.structures import structure_kind
from sampler.model.structures.copies import CopiedLevels
from sampler.model.structures.drift import DriftLevels
from sampler.model.structures.levels import Levels
from sampler.posterior.earlier import FIRST_RELEASE, completed, corrected, outdated
from sampler.posterior.joint import STORED, JointDraws, ReadRanges
from sampler.posterior.posterior import Posterior
from sampler.posterior.summary import Summary


def dump_fit(fit: Fit) -> tuple[bytes, bytes | memoryview]:
    """An archive of all but the joint draws of the effects, and those as a bare matrix that can be read in ranges."""
    found, posterior = fit._found, fit._found.posterior
    header: dict[str, Any] = {
        name: getattr(fit, name).model_dump(mode="json") for name in ("model", "sampling", "summary")
    }
    header |= {
        "draws": list(found.draws),
        "effects": list(found.effects),
        "tables": list(found.tables),
        "reports": found.reports,
    }
    arrays = {"draws": np.array(list(found.draws.values()))}
    for kind, frames in (("effects", found.effects), ("tables", found.tables)):
        arrays |= {f"{kind}/{number}": frame_to_array(frame) for number, frame in enumerate(frames.values())}
    if posterior is None:
        return pack("fit", header, arrays), b""
    header["layout"], arrays["dispersion"] = posterior.layout.model_dump(mode="json"), posterior.joint.dispersion
    for number, levels in enumerate(posterior.levels):
        arrays |= {f"{name}/{number}": array for name, array in levels.arrays().items()}
    size = posterior.layout.n_joint * posterior.joint.n_draws * STORED.itemsize
    return pack("fit", header, arrays), posterior.joint.read([(0, size)])[0]


def load_fit(archive: bytes, read_joint: ReadRanges, dataset: Callable[[], Dataset]) -> Fit:
    header, arrays = unpack("fit", archive)
    model, sampling = parse_model(header["model"]), Sampling(**header["sampling"])
    effects, tables = (
        {name: array_to_frame(arrays[f"{kind}/{number}"]) for number, name in enumerate(header[kind])}
        for kind in ("effects", "tables")
    )
    found = Findings(dict(zip(header["draws"], arrays["draws"], strict=True)), effects, tables, header["reports"])
    summary = Summary(**header["summary"])
    if isinstance(model, MixedModel):
        layout, is_first = Layout(**header["layout"]), summary.version == FIRST_RELEASE

        def design() -> Design:
            return build_design(model, dataset(), as_listed=is_first)

        if is_first:
            layout = completed(layout, design)
            found.draws, summary = corrected(layout, arrays["dispersion"], found.draws, summary, sampling)
            summary.warnings += outdated(model, sampling)
        levels = [_levels(effect, arrays, number) for number, effect in enumerate(layout.effects)]
        found.posterior = Posterior(layout, levels, JointDraws(read_joint, arrays["dispersion"]), sampling.seed)
        found.design = None if sampling.method == "mode" else design
        found.dataset = dataset
    return Fit(model, sampling, summary, found)


def _levels(effect: EffectLayout, arrays: dict[str, np.ndarray], number: int) -> Levels:
    def array(name: str) -> np.ndarray:
        return arrays[f"{name}/{number}"]

    kind = structure_kind(effect.relationship)
    if effect.by and effect.relationship:
        return CopiedLevels.around((kind.copied_levels_kind or kind.levels_kind).restore(array), array)
    return (DriftLevels if effect.drift else kind.levels_kind).restore(array)
