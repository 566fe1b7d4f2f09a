"""Where compiled kernels are kept.

numba notices a change in a kernel's own file, but not in the kernels that it calls. So the cache folder is named after
all the files that hold any. It lies outside the package, which may be read-only.
"""

from __future__ import annotations

import hashlib
import os
import sys
from functools import cache
from importlib.metadata import version
from pathlib import Path

PACKAGE = Path(__file__).parent.parent


@cache
def _sources() -> dict[Path, bytes]:
    files = {path: path.read_bytes() for path in sorted(PACKAGE.rglob("*.py"))}
    return {path: text for path, text in files.items() if b"from sampler.kernels.jit " in text or path.name == "jit.py"}


def _short_hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


@cache
def cache_folder() -> Path | None:
    """A writable folder for these sources, or None if there is none and each process must compile."""
    try:
        root = os.environ.get("RANKMERIT_CACHE_DIR") or (
            Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rankmerit"
        )
        folder = Path(root) / _short_hash(b"".join(_sources().values()))
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def compiled_marker() -> Path | None:
    """It says that the common kernels are compiled. Its name changes with whatever makes numba compile again."""
    stamps = [sys.version, version("numba"), *(f"{path} {path.stat().st_mtime}" for path in _sources())]
    folder = cache_folder()
    return folder and folder / f"compiled-{_short_hash(repr(stamps).encode())}"
