"""The decorator that compiles a kernel."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from sampler.kernels.cache import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function, **options: bool) -> Function:
    """Compile on first use. Kernels release the GIL, and divide by zero as numpy does."""
    folder, users_setting = cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or "")
    try:
        return cast(
            Function, numba.njit(cache=folder is not None, nogil=True, error_model="numpy", **options)(function)
        )
    finally:
        numba.config.CACHE_DIR = users_setting


def inlined(function: Function) -> Function:
    """A kernel that is called for every record. Passing it a generator would otherwise cost as much as its work."""
    return kernel(function, forceinline=True)
