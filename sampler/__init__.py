"""rankmerit's sampler. It works alone, in a script or a notebook; start with `fit`.

The names below are its public interface. Its modules are not, and may change between releases.
"""

from sampler.errors import InputError
from sampler.posterior.comparison import compare
from sampler.result import Fit
from sampler.run import fit
from sampler.version import __version__

__all__ = ["Fit", "InputError", "__version__", "compare", "fit"]
