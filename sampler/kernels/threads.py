"""Passes over many records, shared among threads.

The records are cut into parts by their number alone, and the parts' results are put together in order. So no draw
depends on how many threads there are.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise
from typing import TypeVar

Part = TypeVar("Part")
Result = TypeVar("Result")

LEAST_RECORDS = 100_000  # in a part. Waking a thread for fewer would cost much of what it saves
MOST_PARTS = 4  # each has its own sums, and half of a sweep cannot be shared in any case
_pool: ContextVar[ThreadPoolExecutor | None] = ContextVar("pool", default=None)


def n_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Outside this block the parts are worked through in turn. No thread starts until there are parts for it."""
    with ThreadPoolExecutor(min(count, MOST_PARTS), "rankmerit") as pool:
        token = _pool.set(pool if count > 1 else None)
        try:
            yield
        finally:
            _pool.reset(token)


def spans(n_items: int, n_records: int | None = None) -> list[tuple[int, int]]:
    """Where each part starts and stops. The items are records, or else hold `n_records` between them."""
    count = min(max((n_records or n_items) // LEAST_RECORDS, 1), MOST_PARTS)
    count = 1 << (count.bit_length() - 1)  # three would keep one of two threads waiting
    return list(pairwise(n_items * number // count for number in range(count + 1)))


def each(work: Callable[[Part], Result], parts: Sequence[Part]) -> list[Result]:
    if len(parts) == 1:
        return [work(parts[0])]
    pool = _pool.get()
    return list(pool.map(work, parts) if pool else map(work, parts))
