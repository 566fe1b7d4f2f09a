"""A cache for what is slow to load."""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Loaded = TypeVar("Loaded")


def loaded_once(most_kept: int) -> Callable[[Callable[Arguments, Loaded]], Callable[Arguments, Loaded]]:
    """As `lru_cache`, but a thread that comes during a load waits for it, and does not load the same again."""

    def decorate(load: Callable[Arguments, Loaded]) -> Callable[Arguments, Loaded]:
        cached: Any = lru_cache(most_kept)(load)
        lock = threading.Lock()

        @wraps(load)
        def locked(*arguments: Arguments.args, **named: Arguments.kwargs) -> Loaded:
            with lock:
                return cached(*arguments, **named)

        return locked

    return decorate
