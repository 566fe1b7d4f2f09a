"""A sparse matrix for products that are made in every sweep. SciPy's checks take longer than a small product does."""

from __future__ import annotations

import numpy as np

from sampler.base.arrays import Floats, Ints, Sparse
from sampler.kernels.jit import kernel


class Rows:
    def __init__(self, matrix: Sparse) -> None:
        entries, self.n_rows = matrix.tocoo(), matrix.shape[0]
        self._entries = entries.row.astype(np.uint32), entries.col.astype(np.uint32), entries.data.astype(float)

    def __matmul__(self, vector: Floats) -> Floats:
        product = np.zeros(self.n_rows)
        if self.n_rows:
            add_product(*self._entries, vector, 1.0, product)
        return product


@kernel
def add_product(rows: Ints, columns: Ints, values: Floats, vector: Floats, factor: float, product: Floats) -> None:
    for entry in range(len(rows)):
        product[rows[entry]] += factor * values[entry] * vector[columns[entry]]
