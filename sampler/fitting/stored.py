"""A finished fit as bytes, and back."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sampler.base.archive import pack, unpack
from sampler.data.dataset import Dataset, array_to_frame, frame_to_array
from sampler.fitting.finished import Findings, Fit
from sampler.model.design import Design, build_design
from sampler.model.genomic.relationship import GenomicRelationship, Reference
from sampler.model.layout import EffectLayout, Layout
from sampler.model.spec.any_model import parse_model
from sampler.model.spec.mixed import MixedModel
from sampler.model.spec.sampling import Sampling
from sampler.model.structures import structure_kind
from sampler.model.structures.copies import CopiedLevels
from sampler.model.structures.drift import DriftLevels
from sampler.model.structures.levels import Levels
from sampler.posterior.earlier import FIRST_RELEASE, ability_as_listed, completed, corrected, outdated
from sampler.posterior.joint import STORED, JointDraws, ReadRanges
from sampler.posterior.posterior import Posterior
from sampler.posterior.summary import Summary


def dump_fit(fit: Fit) -> tuple[bytes, bytes | memoryview]:
    """An archive of all but the joint draws of the effects, and those as a bare matrix that can be read in ranges.

    After it comes the inverse root of each effect on markers, which is as bulky and as seldom read.
    """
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
    bulk, header["references"] = [posterior.joint.read([(0, size)])[0]], []
    for number, reference in posterior.references.items():
        arrays |= {f"markers/{number}/{name}": array for name, array in reference.relationship().arrays().items()}
        root = np.ascontiguousarray(reference.inverse_root().T, STORED)
        header["references"].append({"effect": number, "start": sum(map(len, bulk)), "shape": root.shape})
        bulk.append(root.reshape(-1).view(np.uint8).data)
    return pack("fit", header, arrays), bulk[0] if len(bulk) == 1 else b"".join(bulk)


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
        references = {
            own["effect"]: _reference(arrays, read_joint, dataset, **own) for own in header.get("references", [])
        }
        joint = JointDraws(read_joint, arrays["dispersion"])
        ability = ability_as_listed(layout) if is_first else None
        found.posterior = Posterior(layout, levels, joint, sampling.seed, references, ability)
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


def _reference(
    arrays: dict[str, np.ndarray],
    read_joint: ReadRanges,
    dataset: Callable[[], Dataset],
    effect: int,
    start: int,
    shape: list[int],
) -> Reference:
    prefix = f"markers/{effect}/"
    own = {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}

    def relationship() -> GenomicRelationship:
        genotypes = dataset().genotypes
        assert genotypes
        return GenomicRelationship.restore(own.__getitem__, genotypes)

    def inverse_root() -> np.ndarray:
        content = read_joint([(start, start + math.prod(shape) * STORED.itemsize)])[0]
        return np.frombuffer(content, STORED).reshape(shape).T

    return Reference(relationship, inverse_root)
