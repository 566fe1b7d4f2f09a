"""The decorator that compiles a kernel, and the folder that caches the result.

numba notices a change in a kernel's own file but not in the kernels that it calls. So a kernel
may call only its own file and this package, and the cache folder is named after this package's
sources. The folder lies outside the package, which may be read-only.
"""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def cache_folder() -> Path | None:
    """A writable folder for these sources, or None if there is none and each process must compile."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    try:
        root = os.environ.get("RANKMERIT_CACHE_DIR") or (
            Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rankmerit"
        )
        folder = Path(root) / hashlib.sha256(sources).hexdigest()[:16]
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def kernel(function: Function) -> Function:
    """Compile on first use. Kernels release the GIL, and divide by zero as numpy does."""
    folder, users_setting = cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or "")
    try:
        return cast(Function, numba.njit(cache=folder is not None, nogil=True, error_model="numpy")(function))
    finally:
        numba.config.CACHE_DIR = users_setting
