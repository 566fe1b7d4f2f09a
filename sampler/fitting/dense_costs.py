"""What a worker spends on dense relationships before its first sweep. The sweeps' own cost is in the plan."""

from __future__ import annotations

from typing import NamedTuple

from sampler.model.genomic.corrections import DenseCorrection
from sampler.model.genomic.low_rank import LowRankCorrection
from sampler.model.structures import Structure

SECONDS_PER_PRODUCT = 2.5e-11  # a multiply-add of a matrix product in single precision, on one core of an AMD EPYC


class Cost(NamedTuple):
    n_bytes: float = 0.0
    seconds: float = 0.0


def set_up(structure: Structure) -> Cost:
    correction, reference = structure.correction, structure.reference()
    n_markers = len(reference.relationship().screened.markers) if reference else 0
    if isinstance(correction, LowRankCorrection):
        size, core = len(correction.levels), correction.n_core
        products = size * core * (n_markers + 2 * core)
        return Cost(4.0 * size * core + 16.0 * core**2, SECONDS_PER_PRODUCT * products)
    if isinstance(correction, DenseCorrection):
        size = len(correction.levels)
        return Cost(22.0 * size**2, SECONDS_PER_PRODUCT * size**2 * (n_markers / 2 + 3.0 * size))
    sizes = [basis.size for basis in structure.eigenbases.values()]
    size, n_turned = max(sizes, default=0), sum(basis.is_turned for basis in structure.eigenbases.values())
    n_products = size**2 * (n_markers + 8.0 * size * (1 + 1.5 * n_turned))
    return Cost(size**2 * (28.0 + 20.0 * len(sizes)), SECONDS_PER_PRODUCT * n_products)
