"""The decorator that compiles a kernel."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from sampler.kernels.cache import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function, **options: bool | set[str]) -> Function:
    """Compile on first use. Kernels release the GIL, and divide by zero as numpy does."""
    options = {"fastmath": False, "forceinline": False, "_nrt": True} | options  # else they are those of whoever calls it first
    folder, users_setting = cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or "")
    try:
        return cast(
            Function, numba.njit(cache=folder is not None, nogil=True, error_model="numpy", **options)(function)
        )
    finally:
        numba.config.CACHE_DIR = users_setting


def inlined(function: Function) -> Function:
    """A kernel that is called for every record. The call would otherwise cost as much as its work."""
    return kernel(function, forceinline=True, _nrt=False)


def vectorised(function: Function) -> Function:
    """A kernel whose sums may be added up in any order. It is the same order in every run."""
    return kernel(function, fastmath={"reassoc", "contract"})
