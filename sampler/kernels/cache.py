"""Where compiled kernels are kept.

numba notices a change in a kernel's own file but not in the kernels that it calls. So a kernel
may call only its own file and this package, and the cache folder is named after this package's
sources. The folder lies outside the package, which may be read-only.
"""

from __future__ import annotations

import hashlib
import os
import sys
from functools import cache
from importlib.metadata import version
from pathlib import Path

KERNELS = Path(__file__).parent


def _short_hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


@cache
def cache_folder() -> Path | None:
    """A writable folder for these sources, or None if there is none and each process must compile."""
    try:
        root = os.environ.get("RANKMERIT_CACHE_DIR") or (
            Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rankmerit"
        )
        folder = Path(root) / _short_hash(b"".join(path.read_bytes() for path in sorted(KERNELS.glob("*.py"))))
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def compiled_marker() -> Path | None:
    """The file that says the cache is full. Its name changes with whatever would make numba compile again."""
    sources = sorted(path for path in KERNELS.parent.rglob("*.py") if b"@kernel" in path.read_bytes())
    stamps = [sys.version, version("numba"), *(f"{path} {path.stat().st_mtime}" for path in sources)]
    folder = cache_folder()
    return folder and folder / f"compiled-{_short_hash(repr(stamps).encode())}"
