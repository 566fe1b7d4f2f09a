"""rankmerit's sampler. Its folders are the stages that data pass through, and are no public interface.

`rankmerit` has the names below too.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sampler.version import __version__

if TYPE_CHECKING:
    from sampler.base.errors import InputError
    from sampler.fitting.finished import Fit
    from sampler.fitting.in_process import fit
    from sampler.posterior.comparison import compare

__all__ = ["Fit", "InputError", "__version__", "compare", "fit"]
_HOMES = {
    "Fit": "fitting.finished",
    "InputError": "base.errors",
    "compare": "posterior.comparison",
    "fit": "fitting.in_process",
}


def __getattr__(name: str) -> Any:
    """Imported on first use: numba takes a second to load, and the command line seldom needs it."""
    if name not in _HOMES:
        raise AttributeError(f"module 'sampler' has no attribute '{name}'")
    return getattr(import_module(f"sampler.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
