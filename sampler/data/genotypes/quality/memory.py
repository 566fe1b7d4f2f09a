"""What takes seconds to work out from genotypes is kept for as long as they are, since a form asks at every change."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from sampler.data.genotypes.packed import Genotypes

MOST_KEPT = 6
Result = TypeVar("Result")
_kept: WeakKeyDictionary[Genotypes, tuple[threading.Lock, dict[Hashable, Any]]] = WeakKeyDictionary()


def remembered(genotypes: Genotypes, key: Hashable, work: Callable[[], Result]) -> Result:
    """The result must not refer to the genotypes, or they would never be freed."""
    lock, results = _kept.setdefault(genotypes, (threading.Lock(), {}))
    with lock:
        results[key] = results.pop(key) if key in results else work()
        if len(results) > MOST_KEPT:
            del results[next(iter(results))]
        return results[key]
