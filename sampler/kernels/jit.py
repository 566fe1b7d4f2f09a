"""The decorator that compiles a kernel."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from sampler.kernels.cache import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

# Without the first three, a kernel would take those of whichever caller compiled it first.
DEFAULTS: dict[str, bool | set[str]] = {"fastmath": False, "forceinline": False, "_nrt": True, "no_cfunc_wrapper": True}


def kernel(function: Function, **options: bool | set[str]) -> Function:
    """Compile on first use. Kernels release the GIL, and divide by zero as numpy does."""
    options = DEFAULTS | options
    folder, users_setting = cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or "")
    try:
        return cast(
            Function, numba.njit(cache=folder is not None, nogil=True, error_model="numpy", **options)(function)
        )
    finally:
        numba.config.CACHE_DIR = users_setting


def inlined(function: Function) -> Function:
    """A kernel that is called for every record, and makes no array.

    The call, and counting the references to its arguments, would otherwise cost twice as much as its work.
    """
    return kernel(function, forceinline=True, _nrt=False)


def vectorised(function: Function) -> Function:
    """A kernel whose sums may be added up in any order. It is the same order in every run."""
    return kernel(function, fastmath={"reassoc", "contract"})
