"""Large symmetric matrices, changed in place. Only the lower triangle counts, until `mirror` copies it.

SciPy's own wrappers hold the GIL, which would keep a worker from renewing its lease. Arrays are in C order, so LAPACK
sees their transposes.
"""

from __future__ import annotations

import ctypes

import numpy as np
from numba.extending import get_cython_function_address

TILE = 512


def _call(library: str, name: str, *arguments: str | int | np.ndarray) -> None:
    """The arrays' type picks the precision."""
    arrays = [one for one in arguments if isinstance(one, np.ndarray) and one.dtype.kind == "f"]
    assert all(one.flags.c_contiguous and one.dtype == arrays[0].dtype for one in arrays)
    held = [np.array(one, "S1" if isinstance(one, str) else np.intc) if np.isscalar(one) else one for one in arguments]
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", "sd"[arrays[0].itemsize // 8] + name)
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(held))(address)(*(np.asarray(one).ctypes.data for one in held))


def add_squares(total: np.ndarray, rows: np.ndarray) -> None:
    """total += rowsᵀ·rows."""
    size, one = len(total), np.ones(1, total.dtype)
    _call("blas", "syrk", "U", "N", size, len(rows), one, rows, size, one, total, size)


def add_products(total: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """total += leftᵀ·right."""
    (height, width), one = total.shape, np.ones(1, total.dtype)
    _call("blas", "gemm", "N", "T", width, height, len(left), one, right, width, left, height, one, total, width)


def _in_place(name: str, matrix: np.ndarray, *options: str) -> None:
    failed = np.zeros(1, np.intc)
    _call("lapack", name, "U", *options, len(matrix), matrix, len(matrix), failed)
    if failed[0]:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")


def factor(matrix: np.ndarray) -> None:
    """To its Cholesky factor L, with zeros above the diagonal."""
    _in_place("potrf", matrix)
    for row in range(len(matrix)):
        matrix[row, row + 1 :] = 0.0


def invert_factor(matrix: np.ndarray) -> None:
    _in_place("trtri", matrix, "N")


def square(matrix: np.ndarray) -> None:
    """From a triangle T to Tᵀ·T. After `invert_factor`, that is the inverse of the matrix that was factored."""
    _in_place("lauum", matrix)


def mirror(matrix: np.ndarray) -> None:
    for first in range(0, len(matrix), TILE):
        own, later = slice(first, first + TILE), slice(first + TILE, None)
        matrix[own, own] = np.tril(matrix[own, own]) + np.tril(matrix[own, own], -1).T
        matrix[own, later] = matrix[later, own].T
