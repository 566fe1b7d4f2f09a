"""Breeding values from ranks, scores, yes/no outcomes and censored records.

`fit` runs in this process, and `Client` calls a service. The names below are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import sampler
from sampler import __version__

if TYPE_CHECKING:
    from rankmerit.client import Client, NotConvergedWarning, ServiceError
    from sampler import Fit, InputError, compare, fit

__all__ = ["Client", "Fit", "InputError", "NotConvergedWarning", "ServiceError", "__version__", "compare", "fit"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'rankmerit' has no attribute '{name}'")
    return getattr(sampler if name in sampler.__all__ else import_module("rankmerit.client"), name)


def __dir__() -> list[str]:
    return __all__
