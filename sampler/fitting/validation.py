"""Validating a finished fit: the methods, what they have in common, and a whole run in this process."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import polars as pl
from threadpoolctl import threadpool_limits

from sampler.base.errors import Notice
from sampler.base.parsing import parse
from sampler.data.dataset import Dataset
from sampler.data.options import Reading
from sampler.fitting.finished import Fit
from sampler.fitting.rolling import Rolling, RollingRequest
from sampler.posterior.by_day import ValidationResult


class ValidationChain(Protocol):
    """A part of the work that needs no other. It is saved and restored between iterations."""

    iteration: int

    def advance(self, after_sweep: Callable[[], object] = bool) -> None: ...
    def checkpoint(self) -> bytes: ...


class Validator(Protocol):
    """A method, checked and ready to run: each of its chains makes `n_iterations`, and `finish` scores them."""

    n_chains: int
    n_iterations: int
    dataset: Dataset  # all that it holds in memory
    warnings: list[Notice]

    def chain(self, number: int, checkpoint: bytes | None = None) -> ValidationChain: ...
    def finish(self, chains: Sequence[Any]) -> tuple[ValidationResult, pl.DataFrame]: ...


class Validated(NamedTuple):
    result: ValidationResult
    forecasts: pl.DataFrame  # a row for each record that was forecast


def prepare_validation(fit: Fit, later: Dataset, request: Mapping[str, Any]) -> Validator:
    return Rolling(fit, later, parse(RollingRequest, request))


def validate(
    fit: Fit,
    records: Any,
    *,
    pedigree: Any = None,
    reading: Mapping[str, Any] | None = None,
    progress: Callable[[int, int], object] | None = None,
    method: str = "rolling",
    **request: Any,
) -> Validated:
    """Forecast each day of later records, given as to `rankmerit.fit`, from all that came before it.

    `request` is as in the HTTP API: `column`, and perhaps `trait`, `chains` and `draws`. `progress` is called with
    the days done and those planned, of all chains together.
    """
    with threadpool_limits(1):  # more would change the order of sums, and so the draws
        options = parse(Reading, reading or {}, "reading")
        later = records if isinstance(records, Dataset) else Dataset.read(records, pedigree, None, options)
        validator = prepare_validation(fit, later, {"method": method, **request})
        chains = [validator.chain(number) for number in range(validator.n_chains)]
        for done, chain in enumerate(chains * validator.n_iterations, 1):
            chain.advance()
            if progress:
                progress(done, len(chains) * validator.n_iterations)
        return Validated(*validator.finish(chains))
