"""Tables, checkpoints and draws, in a local folder or on S3. Keys are made of our own ids, never of a user's text."""

from __future__ import annotations

import asyncio
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import accumulate, pairwise
from pathlib import Path

import obstore
from obstore.exceptions import BaseError as StorageError
from obstore.store import LocalStore, ObjectStore, from_url

from app.settings import Settings
from sampler.base.archive import DamagedArchiveError

# A request's time limit covers its whole body. With these, an artifact of any size needs a link of 0.2 MB/s.
PART_BYTES, PARTS_AT_ONCE, REQUEST_TIMEOUT = 5 * 2**20, 4, "120s"
MOST_PARTS = 10_000  # S3 takes no more, and none that is smaller
PROBE_SECONDS = 3
Range = tuple[int, int]


class DiskFullError(OSError):
    pass


class MissingArtifactError(DamagedArchiveError, FileNotFoundError):
    """No outage: the store has answered, and waiting would not help."""


class Artifacts:
    """An artifact is written once, under a new key, before any row refers to it."""

    def __init__(self, settings: Settings) -> None:
        url = settings.artifacts_url
        self._folder: Path | None = None
        self._store: ObjectStore
        if url and not url.startswith("file:"):
            # Given as one of the `client_options`, it would drop the environment's others, such as AWS_ALLOW_HTTP.
            os.environ.setdefault("AWS_TIMEOUT", REQUEST_TIMEOUT)
            self._store = from_url(url)
        else:
            default = settings.data_dir.resolve() / "artifacts"
            self._store = LocalStore.from_url(url) if url else LocalStore(default, mkdir=True)
            self._folder = self._store.prefix

    def put(self, key: str, content: bytes | memoryview) -> None:
        size = memoryview(content).nbytes
        try:
            obstore.put(
                self._store,
                key,
                content,
                use_multipart=not self._folder and size > PART_BYTES,
                chunk_size=max(PART_BYTES, size // MOST_PARTS + 1),
                max_concurrency=PARTS_AT_ONCE,
            )
            if self._folder:
                _flush(self._folder / key, self._folder)
        except Exception as error:
            if any(sign in str(error) for sign in ("No space left", "quota exceeded", "File too large")):
                raise DiskFullError("The disk that holds rankmerit's data is full.") from error
            raise

    def get(self, key: str) -> bytes:
        with _finding(key):
            answer = obstore.get(self._store, key)  # its body is not read yet
        if self._folder or (size := answer.meta["size"]) <= PART_BYTES:
            return answer.bytes().to_bytes()
        del answer
        return b"".join(self._pieces(key, [(0, size)]))

    def get_ranges(self, key: str, ranges: Sequence[Range]) -> list[memoryview]:
        ends = list(accumulate((end - start for start, end in ranges), initial=0))
        if self._folder or ends[-1] <= PART_BYTES:
            return self._ranges(key, ranges)
        whole = memoryview(b"".join(self._pieces(key, ranges)))
        return [whole[start:end] for start, end in pairwise(ends)]

    def _ranges(self, key: str, ranges: Sequence[Range]) -> list[memoryview]:
        starts, ends = zip(*ranges, strict=True)
        with _finding(key):
            found = obstore.get_ranges(self._store, key, starts=starts, ends=ends, coalesce=0)
        return [memoryview(piece) for piece in found]

    def _pieces(self, key: str, ranges: Sequence[Range]) -> list[memoryview]:
        with ThreadPoolExecutor(PARTS_AT_ONCE) as pool:
            return [piece for part in pool.map(lambda part: self._ranges(key, part), _parts(ranges)) for piece in part]

    def is_writable(self) -> bool:
        """Answers within seconds, where `put` would keep trying."""

        async def probe() -> None:
            await obstore.put_async(self._store, "probe", b"?")
            with suppress(FileNotFoundError):  # another probe's doing
                await obstore.delete_async(self._store, "probe")

        with suppress(StorageError, OSError):
            asyncio.run(asyncio.wait_for(probe(), PROBE_SECONDS))
            return True
        return False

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


@contextmanager
def _finding(key: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        raise MissingArtifactError(f"The stored file {key} is missing.") from error


def _parts(ranges: Sequence[Range]) -> Iterator[list[Range]]:
    """The ranges, cut into lots of `PART_BYTES`. obstore joins those that touch, so each lot needs its own call."""
    part, room = list[Range](), PART_BYTES
    for start, end in ranges:
        while start < end:
            if not room:
                yield part
                part, room = [], PART_BYTES
            size = min(end - start, room)
            part.append((start, start + size))
            start, room = start + size, room - size
    yield part


def _flush(path: Path, root: Path) -> None:
    """The row that will refer to a file survives a power cut, so the file and its folders must."""
    for part in (path, *(parent for parent in path.parents if parent.is_relative_to(root))):
        descriptor = os.open(part, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
