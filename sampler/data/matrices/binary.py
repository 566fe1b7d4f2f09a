"""GCTA's .grm.bin and PLINK's .rel.bin: the lower triangle or the square, row by row, in single or double precision."""

from __future__ import annotations

from math import isqrt

import numpy as np

from sampler.base.errors import InputError
from sampler.data.matrices.id_files import IdList, ids_needed
from sampler.data.matrices.squares import Form, symmetric
from sampler.data.matrix import GivenMatrix
from sampler.data.sources import Packed


def read_binary(file: Packed, id_list: IdList | None) -> tuple[GivenMatrix, Form]:
    if not id_list:
        raise ids_needed(file.name)
    for n in (len(id_list.rows), len(id_list.rows) - 1):  # the list may have a header
        for width in (4, 8):
            if n and file.size in (width * n * (n + 1) // 2, width * n * n):
                ids, values = id_list.ids(n, file.name), np.zeros((n, n))
                given = np.frombuffer(file.content(), f"<f{width}")
                is_square = len(given) == n * n
                with np.errstate(invalid="ignore"):
                    values[np.ones((n, n), bool) if is_square else np.tri(n, dtype=bool)] = given
                return symmetric(file.name, ids, values, "square" if is_square else "lower")
    message = (
        f"{file.name} has {file.size:,} bytes, which as GCTA writes them is a matrix of {isqrt(file.size // 2):,} "
        f"individuals, but {id_list.source} lists {len(id_list.rows):,}. Send both whole, from the same run."
    )
    raise InputError("matrix_ids", message, file.name)
