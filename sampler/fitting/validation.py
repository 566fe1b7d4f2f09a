"""Validating a finished fit: the methods, what they have in common, and a whole run in this process."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, NamedTuple, Protocol

import polars as pl
from pydantic import Discriminator, RootModel, Tag
from threadpoolctl import threadpool_limits

from sampler.base.errors import InputError, Notice
from sampler.base.parsing import parse
from sampler.data.dataset import Dataset
from sampler.data.options import Reading
from sampler.fitting.finished import Fit
from sampler.fitting.folds import Folds, FoldsRequest
from sampler.fitting.forward import Forward, ForwardRequest
from sampler.fitting.rolling import Rolling, RollingRequest
from sampler.posterior.validated import ValidationResult, evident_method


class ValidationChain(Protocol):
    """A part of the work that needs no other. It is saved and restored between iterations."""

    iteration: int

    def advance(self, after_sweep: Callable[[], object] = bool) -> None: ...
    def checkpoint(self) -> bytes: ...


class Validator(Protocol):
    """A method, ready to run: each of its chains makes `n_iterations`, and `finish` scores them."""

    n_chains: int
    n_iterations: int
    dataset: Dataset  # all that it holds in memory
    warnings: list[Notice]

    def check(self) -> None:
        """Raises `InputError` for what a chain would meet on its way. A worker need not ask again."""

    def chain(self, number: int, checkpoint: bytes | None = None) -> ValidationChain: ...
    def finish(self, chains: Sequence[Any]) -> tuple[ValidationResult, pl.DataFrame]: ...


class Validated(NamedTuple):
    result: ValidationResult
    forecasts: pl.DataFrame  # a row for each record that was forecast; of `forward`, for each young individual


def _method(request: Any) -> str:
    return str(request.get("method") if isinstance(request, dict) else getattr(request, "method", None))


BY_METHOD = Discriminator(
    _method, custom_error_type="unknown_method", custom_error_message="`method` must be 'rolling', 'folds' or 'forward'"
)
OnFittedRecords = Annotated[FoldsRequest, Tag("folds")] | Annotated[ForwardRequest, Tag("forward")]
_AnyRequest = RootModel[Annotated[Annotated[RollingRequest, Tag("rolling")] | OnFittedRecords, BY_METHOD]]


def prepare_validation(fit: Fit, later: Dataset | None, request: Mapping[str, Any]) -> Validator:
    """Only `rolling` has `later` records."""
    spec = parse(_AnyRequest, dict(request)).root
    if isinstance(spec, RollingRequest):
        if later is None:
            raise InputError("missing", "A rolling validation needs later records.", "records")
        return Rolling(fit, later, spec)
    if later is not None:
        message = f"The method '{spec.method}' works on the fitted records, and takes no others."
        raise InputError("extra_forbidden", message, "records")
    return Folds(fit, spec) if isinstance(spec, FoldsRequest) else Forward(fit, spec)


def validate(
    fit: Fit,
    records: Any = None,
    *,
    pedigree: Any = None,
    genotypes: Any = None,
    reading: Mapping[str, Any] | None = None,
    progress: Callable[[int, int], object] | None = None,
    method: str | None = None,
    **request: Any,
) -> Validated:
    """As `Fit.validate`."""
    if records is None and not (pedigree is None and genotypes is None):
        raise InputError("missing", "`pedigree` and `genotypes` go with later records. None were given.", "records")
    with threadpool_limits(1):  # more would change the order of sums, and so the draws
        later, options = records, parse(Reading, reading or {}, "reading")
        if records is not None and not isinstance(records, Dataset):
            later = Dataset.read(records, pedigree, None, options, genotypes=genotypes)
        method = method or evident_method(later is not None, request)
        validator, chains = prepare_validation(fit, later, {"method": method, **request}), []
        validator.check()
        for number in range(validator.n_chains):
            chains.append(chain := validator.chain(number))
            for _ in range(validator.n_iterations):
                chain.advance()
                if progress:
                    progress(sum(one.iteration for one in chains), validator.n_chains * validator.n_iterations)
        return Validated(*validator.finish(chains))
