"""Products with the numerator relationship matrix A, by one pass up the pedigree and one down (Colleau 2002)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sampler.base.arrays import Floats, Ints
from sampler.data.pedigree import Pedigree
from sampler.kernels.jit import kernel

WIDTH = 64  # columns at a time


def products(pedigree: Pedigree, among: Ints, weights: Floats | None = None) -> Iterator[tuple[slice, Floats]]:
    """A[:, among]·weights, in spans of its columns. With no weights, A[:, among] itself."""
    variances, count = pedigree.mendelian_variances(), len(among) if weights is None else weights.shape[1]
    for span in (slice(first, min(first + WIDTH, count)) for first in range(0, count, WIDTH)):
        columns = np.zeros((len(pedigree), span.stop - span.start))
        if weights is None:
            columns[among[span], np.arange(columns.shape[1])] = 1.0
        else:
            columns[among] = weights[:, span]
        _multiply(pedigree.sires, pedigree.dams, variances, columns)
        yield span, columns


def relationships(pedigree: Pedigree, rows: Ints, columns: Ints) -> Floats:
    found = np.empty((len(rows), len(columns)))
    for span, own in products(pedigree, rows):
        found[span] = own[columns].T
    return found


@kernel
def _multiply(sires: Ints, dams: Ints, variances: Floats, columns: Floats) -> None:
    for child in range(len(sires) - 1, -1, -1):
        for parent in (sires[child], dams[child]):
            if parent >= 0:
                for column in range(columns.shape[1]):
                    columns[parent, column] += 0.5 * columns[child, column]
    for child in range(len(sires)):
        for column in range(columns.shape[1]):
            columns[child, column] *= variances[child]
        for parent in (sires[child], dams[child]):
            if parent >= 0:
                for column in range(columns.shape[1]):
                    columns[child, column] += 0.5 * columns[parent, column]
