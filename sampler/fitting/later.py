"""A fit's records with later ones, day by day. Whatever keeps the two from being joined in that order is found here."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import polars as pl

from sampler.base.arrays import Floats
from sampler.base.errors import InputError, Notice
from sampler.data.dataset import Dataset
from sampler.data.joining import extended, newcomers, with_ancestors
from sampler.data.stacked import join_records
from sampler.data.table import Table
from sampler.data.times import read_times, show_time
from sampler.model.counts import counted_rows
from sampler.model.responses import read_response
from sampler.model.spec.mixed import MixedModel, RankTrait, as_list


class LaterRecords:
    """`whole` has the fitted records, and then the later ones by day. The `times` of the fitted ones are −∞."""

    def __init__(self, model: MixedModel, fitted: Dataset, later: Dataset, column: str, of_pedigree: list[str]) -> None:
        """`of_pedigree` are the columns that name individuals of the pedigree."""
        self._fitted, self._of_pedigree, self.warnings = fitted, of_pedigree, list(later.warnings)
        first, second = counted_rows(model.counts, fitted.records, []), later.records
        if second.source == first.source:
            second = replace(second, source=f"later {second.source}")
        second = counted_rows(model.counts, second, self.warnings)
        times, self.is_date = read_times(second, column, np.ones(len(second), bool), "every later record needs its day")
        self._require_order(first, second, column, times)
        order = np.argsort(times, kind="stable")
        self.n_fitted, self.records = len(first), second.take(order)
        self.times = np.append(np.full(len(first), -np.inf), times[order])

        self.newcomers = newcomers(fitted.pedigree, later.pedigree if of_pedigree else None, self.warnings)
        self.whole = extended(fitted, join_records(first, self.records), self.newcomers)
        for trait in model.traits:
            if isinstance(trait, RankTrait):
                self._require_whole_events(trait, column)
        if later.pedigree and not of_pedigree:
            message = "The model has no effect on a pedigree, so none was used."
            self.warnings.append(Notice(code="pedigree_unused", message=message))
        if later.matrix:
            message = "The later relationship matrix was not used. Newcomers must be in that of the fit."
            self.warnings.append(Notice(code="matrix_unused", message=message))
        if later.genotypes:
            message = "The later genotypes were not used. Newcomers' genotypes must be in the dataset of the fit."
            self.warnings.append(Notice(code="genotypes_unused", message=message))

    @property
    def checked_records(self) -> Table:
        """For use once a design of the `whole` has passed. Among a few rows, a real value might look like a code."""
        return replace(self.whole.records, missing_declared=True, is_part=True)

    def before(self, time: float) -> Dataset:
        """All that is known on the eve of a day. Newcomers enter the pedigree with their first recorded descendant."""
        records = self.checked_records.take(np.flatnonzero(self.times < time))
        recorded = [pl.Series(dtype=pl.String), *(records.labels(name).alias("") for name in self._of_pedigree)]
        return extended(self._fitted, records, with_ancestors(self.newcomers, pl.concat(recorded)))

    def _require_order(self, first: Table, second: Table, column: str, times: Floats) -> None:
        if not first.find(column) or not (given := first.labels(column).is_not_null().to_numpy()).any():
            message = (
                f"The fitted records have no '{column}', so it could not be checked that they all came first. "
                "If some of the later records were fitted, the scores are too good."
            )
            self.warnings.append(Notice(code="order_unchecked", message=message))
            return
        earlier, is_date = read_times(first, column, given, "")
        if is_date != self.is_date:
            kinds = ("dates", "numbers") if is_date else ("numbers", "dates")
            message = f"'{column}' holds {kinds[0]} in the fitted records, but {kinds[1]} in the later ones."
            raise InputError("not_a_time", f"{message} Write them the same way.", "column")
        if (early := times <= (last := float(np.nanmax(earlier)))).any():
            complaint = (
                f"is not after the fitted records, which run to {show_time(last, is_date)}. A forecast must not know "
                "its own day: leave such rows out, or fit only the records before them"
            )
            raise second.fault("not_later", column, early, complaint)

    def _require_whole_events(self, trait: RankTrait, column: str) -> None:
        records, keys = self.whole.records, as_list(trait.event)
        try:
            events = read_response(trait, records, []).events
        except InputError as error:
            if error.code == "constant_trait":
                return  # the design leaves it out, and says so
            raise
        assert events is not None
        present, starts = events >= 0, np.full(events.max() + 1, np.inf)
        np.minimum.at(starts, events[present], self.times[present])
        split = present & (self.times > starts[events])
        if (shared := split & np.isinf(starts[events])).any():
            complaint = (
                "names an event that the fitted records have too, and the two would be taken for one. "
                f"Give later events names of their own, or fit with '{column}' as a part of `event`"
            )
            raise records.fault("event_not_new", keys[-1], shared, complaint)
        if split.any():
            complaint = (
                f"names an event that began at an earlier '{column}'. An event is forecast whole, so give all its "
                f"rows one day, or fit with '{column}' as a part of `event`"
            )
            raise records.fault("event_spans_days", keys[-1], split, complaint)
