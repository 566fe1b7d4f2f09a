"""What a form needs to know of each column."""

from __future__ import annotations

from pydantic import Field

from sampler.data.table import ColumnReport, Table, natural_order
from sampler.model.responses import PLACE

MOST_VALUES = 40


class ColumnProfile(ColumnReport):
    values: list[str] = Field(description="In natural order. Empty if there are many.")
    codes: dict[str, int] = Field(description="What is not a place, 0 included, with counts, if most cells are.")


def profile(table: Table, report: ColumnReport) -> ColumnProfile:
    labels = table.labels(report.name).drop_nulls()
    codes = labels.filter(~labels.str.contains(PLACE) | (labels == "0")).alias("code")
    counts = codes.value_counts().sort("count", "code", descending=[True, False]).head(MOST_VALUES)
    values = natural_order(labels).to_list() if report.n_distinct <= MOST_VALUES else []
    are_places = 5 * len(codes) < 3 * len(labels)
    return ColumnProfile(**report.model_dump(), values=values, codes=dict(counts.rows()) if are_places else {})
