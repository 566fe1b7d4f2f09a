"""Models that the chains cannot take, refused before their memory is."""

from __future__ import annotations

import numpy as np

from sampler.base.errors import InputError
from sampler.model.design import Design
from sampler.model.genomic.corrections import DenseCorrection
from sampler.model.spec.mixed import ON_MARKERS
from sampler.model.spec.sampling import Sampling
from sampler.model.structures.single_step import MOST_DENSE

MOST_DENSE_EQUATIONS = 40_000_000  # entries, each of which takes some 80 bytes


def require_feasible(design: Design, sampling: Sampling) -> None:
    if sampling.method == "mode":
        return
    for index, correction, _ in design.corrected(range(len(design.effects))):
        name = design.layout.effects[index].name
        if not isinstance(correction, DenseCorrection):
            message = (
                f"'{name}' has {len(correction.levels):,} genotyped individuals and a low-rank form, which only "
                f'"method": "mode" takes. A full run takes up to {MOST_DENSE:,}, with no `markers.core`: estimate the '
                "variances on a part of the data, and use them with `variances_from`."
            )
            raise InputError("too_many_genotyped", message, name)
        if sampling.location_update == "joint":
            message = f'The effect \'{name}\' is too large for "location_update": "joint". Leave that setting out.'
            raise InputError("no_joint_update", message, "sampling.location_update")
    for index, effect in enumerate(design.layout.effects):
        if effect.relationship in ON_MARKERS and (count := _dense_entries(design, index)) > MOST_DENSE_EQUATIONS:
            remedy = 'Use "relationship": "single_step", which needs no pedigree'
            if effect.by or effect.relationship == "single_step":
                remedy = "Give it fewer traits or environments, or the default `markers.blend`"
            message = (
                f"With these records and terms, '{effect.name}' would fill {count:,} entries of the equations, and the "
                f'limit is {MOST_DENSE_EQUATIONS:,}. {remedy}, or use "method": "mode".'
            )
            raise InputError("too_many_genotyped", message, effect.name)


def _dense_entries(design: Design, index: int) -> int:
    """A basis's coordinates are linked to all that shares a record with its levels, and perhaps to each other."""
    count, span = 0, design.layout.effects[index].span
    for placed in design.eigenbases([index]).placed:
        first, size = span.start + placed.start, placed.span.stop - placed.start
        rows = np.flatnonzero(np.diff(design.incidence[:, first : first + size].indptr))
        linked = np.unique(design.incidence[rows].indices)
        n_others = np.count_nonzero((linked < span.start) | (linked >= span.stop))
        count += size * (2 * int(n_others) + (0 if placed.is_diagonal else size))
    return count
