"""Tables, checkpoints and draws, in a local folder or on S3. Keys are made of our own ids, never of a user's text."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import obstore
from obstore.store import LocalStore, from_url

from app.settings import Settings


class DiskFullError(OSError):
    pass


class Artifacts:
    """An artifact is written once, under a new key, before any row refers to it."""

    def __init__(self, settings: Settings) -> None:
        self._folder: Path | None = None
        if settings.artifacts_url:
            self._store = from_url(settings.artifacts_url)
        else:
            self._folder = settings.data_dir.resolve() / "artifacts"
            self._store = LocalStore(self._folder, mkdir=True)

    def put(self, key: str, content: bytes | memoryview) -> None:
        try:
            obstore.put(self._store, key, content, use_multipart=not self._folder and len(content) > 2**26)
            if self._folder:
                _flush(self._folder / key, self._folder)
        except Exception as error:
            if any(sign in str(error) for sign in ("No space left", "quota exceeded", "File too large")):
                raise DiskFullError("The disk that holds rankmerit's data is full.") from error
            raise

    def get(self, key: str) -> bytes:
        """Raises FileNotFoundError if there is none."""
        return obstore.get(self._store, key).bytes().to_bytes()

    def get_ranges(self, key: str, ranges: Sequence[tuple[int, int]]) -> list[memoryview]:
        starts, ends = zip(*ranges, strict=True)
        return [memoryview(part) for part in obstore.get_ranges(self._store, key, starts=starts, ends=ends, coalesce=0)]

    def sizes(self, folder: str) -> dict[str, int]:
        return {entry["path"]: entry["size"] for entry in obstore.list(self._store, folder).collect()}

    def delete(self, keys: Iterable[str | None]) -> None:
        for key in filter(None, keys):
            with suppress(FileNotFoundError):
                obstore.delete(self._store, key)

    def delete_folder(self, folder: str) -> None:
        if self._folder:
            shutil.rmtree(self._folder / folder, ignore_errors=True)
        else:
            self.delete(self.sizes(folder))


def _flush(path: Path, root: Path) -> None:
    """The row that will refer to a file survives a power cut, so the file and its folders must."""
    for part in (path, *(parent for parent in path.parents if parent.is_relative_to(root))):
        descriptor = os.open(part, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
