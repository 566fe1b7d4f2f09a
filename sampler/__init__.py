"""rankmerit's sampler. It works alone, in a script or a notebook; start with `fit`.

The names below are its public interface. Its modules are not, and may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sampler.version import __version__

if TYPE_CHECKING:
    from sampler.errors import InputError
    from sampler.posterior.comparison import compare
    from sampler.result import Fit
    from sampler.run import fit

__all__ = ["Fit", "InputError", "__version__", "compare", "fit"]
_HOMES = {"Fit": "result", "InputError": "errors", "compare": "posterior.comparison", "fit": "run"}


def __getattr__(name: str) -> Any:
    """Imported on first use: numba takes a second to load, and the command line seldom needs it."""
    if name not in _HOMES:
        raise AttributeError(f"module 'sampler' has no attribute '{name}'")
    return getattr(import_module(f"sampler.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
