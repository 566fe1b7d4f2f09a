"""Calls written as numbers: which are codes for a missing call, and whether they are centred on zero."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl

from sampler.base.arrays import Floats, Mask
from sampler.base.errors import InputError
from sampler.data.genotypes import packed
from sampler.data.genotypes.cells import Cells
from sampler.data.genotypes.intake import OPTIONS, Intake
from sampler.data.numbers import parse_plain
from sampler.data.options import MOST_PLOIDY

NO_CALL = r"(?i)^(?:|[-.?* /|]+|n+|n[ac]|n/[an]|#n/a|<na>|nan|null|none|no[ _]?call|fail(?:ed)?|missing)$"
_NEVER_A_DOSE = (-9.0, -99.0, -999.0, -9999.0, 99.0, 999.0, 9999.0)
_DOSE_OR_CODE = {9.0: 6.0, 5.0: 2.0}  # a code, if no other number in the file is above this one


def is_blank(words: pl.Series, intake: Intake) -> Mask:
    return words.str.contains(NO_CALL).to_numpy() | intake.is_declared_missing(words)


def as_numbers(words: pl.Series) -> Floats:
    return parse_plain(words.str.replace(",", ".", literal=True))


class Numbers:
    """Is shown all cells, then `settle`s their meaning, and then gives their `codes`."""

    def __init__(self, source: str, across: Sequence[str], intake: Intake, missing: Sequence[float] = ()) -> None:
        """`missing` are the format's own codes."""
        self._source, self._across, self._intake = source, across, intake
        self._missing = [*missing, *as_numbers(pl.Series(intake.options.missing or [], dtype=pl.String))]
        self._seen, self._has_fractions, self._shift, self.bits = set[float](), False, 0.0, 2

    def _values(self, cells: Cells) -> Floats:
        values = as_numbers(cells.words)
        if (unread := np.isnan(values)).any():
            unread[unread] = ~is_blank(cells.words.filter(unread), self._intake)
        if unread.any():
            complaint = f"is not a dose. If it stands for a missing call, list it under `missing` in {OPTIONS}"
            raise cells.fault("not_a_call", unread, self._across, complaint)
        values[np.isin(values, self._missing)] = np.nan
        return values

    def survey(self, cells: Cells) -> None:
        values = self._values(cells)
        values = values[~np.isnan(values)]
        is_whole = values == np.rint(values)
        self._seen.update(np.unique(values[is_whole].clip(-10_000, 10_000)).tolist())
        if not is_whole.all():
            self._has_fractions = True
            self._seen.update((values[~is_whole].min(), values[~is_whole].max()))

    def settle(self, is_plain: bool) -> None:
        """`is_plain` if the format says that the numbers are doses."""
        options = self._intake.options
        if options.missing is None and (codes := self._evident_codes()):
            self._missing += codes
            self._seen -= set(codes)
            message = (
                f"In {self._source}, {' and '.join(f'{code:g}' for code in codes)} was read as a missing call, since "
                f"it lies apart from the doses. If that is wrong, give `missing` in {OPTIONS}."
            )
            self._intake.warn("missing_code", message)
        if not self._seen:
            raise InputError("no_calls", f"Every call in {self._source} is missing.", self._source)
        least, most = min(self._seen), max(self._seen)
        if options.coding == "centred":
            self._shift = (options.ploidy or 2) / 2
        elif not options.coding and not is_plain:
            self._guess_coding(least, most)
        whole = not self._has_fractions and self._shift.is_integer()
        self.bits = packed.bits_for(np.array([most + self._shift if whole else 0.5]))

    def _evident_codes(self) -> list[float]:
        options, codes = self._intake.options, [code for code in _NEVER_A_DOSE if code in self._seen]
        for code, bound in _DOSE_OR_CODE.items():
            others = self._seen - {code, *codes}
            is_apart = code > options.ploidy if options.ploidy else max(others, default=0.0) <= bound
            codes += [code] * (code in self._seen and is_apart)
        others = self._seen - {-1.0, *codes}
        is_centred = options.coding == "centred" or (not options.coding and max(others, default=0.0) <= 1)
        return codes + [-1.0] * (-1.0 in self._seen and min(others, default=0.0) >= 0 and not is_centred)

    def _guess_coding(self, least: float, most: float) -> None:
        ploidy, source = self._intake.options.ploidy, self._source
        half = ploidy / 2 if ploidy else max(np.ceil(-least), 1.0)
        if -half <= least < -half / 2 and most <= half <= MOST_PLOIDY / 2 and (ploidy or half in (1, -least)):
            self._shift = float(half)
            message = (
                f"The calls in {source} run from {least:g} to {most:g}, and were read as centred: {-half:g} is a dose "
                f"of 0, and {half:g} one of {2 * half:g}. If {least:g} is a missing call, give `missing` in {OPTIONS}."
            )
            self._intake.warn("centred_doses", message)
        elif least >= 0 and most <= 1:
            message = (
                f"No call in {source} is above 1 or below 0, so they may be coded 0/1/2 or −1/0/1. They were read as "
                f'doses, as they stand. Give `coding` as "doses" or "centred" in {OPTIONS}. Inbred lines coded 0/1 '
                "should be 0/2, or variances will be misstated."
            )
            self._intake.warn("coding_unclear", message)
        elif most in (3, 5, 7, 9) and not ploidy and self._intake.options.missing is None:
            message = (
                f"The largest call in {source} is {most:g}, and was read as a polyploid's dose. If it stands for a "
                f"missing call, list it under `missing` in {OPTIONS}."
            )
            self._intake.warn("coding_unclear", message)

    def codes(self, cells: Cells, first: int) -> np.ndarray:
        doses, most = self._values(cells) + self._shift, self._intake.options.ploidy or MOST_PLOIDY
        if (wrong := (doses < 0) | (doses > most)).any():
            complaint = (
                f"would be a dose outside 0 to {most}. Correct it, or give `missing`, `coding` or `ploidy` in {OPTIONS}"
            )
            raise cells.fault("not_a_dose", wrong, self._across, complaint)
        return packed.codes_of(doses, self.bits).take(cells.tokens)
