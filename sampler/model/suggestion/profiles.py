"""What a form needs to know of each column."""

from __future__ import annotations

from pydantic import Field

from sampler.data.places import PLACE, plain_places
from sampler.data.table import ColumnReport, Table, natural_order

MOST_VALUES = 40


class ColumnProfile(ColumnReport):
    values: list[str] = Field(description="In natural order. Empty if there are many.")
    codes: dict[str, int] = Field(description="What is not a place, 0 included, with counts, if most cells are.")


def profile(table: Table, report: ColumnReport) -> ColumnProfile:
    labels = table.labels(report.name).drop_nulls()
    spellings = labels.unique()
    is_code = ~plain_places(spellings).str.contains(PLACE) | (spellings == "0")
    codes = labels.filter(labels.is_in(spellings.filter(is_code).implode())).alias("code")
    counts = codes.value_counts().sort("count", "code", descending=[True, False]).head(MOST_VALUES)
    values = natural_order(labels).to_list() if report.n_distinct <= MOST_VALUES else []
    are_places = 5 * len(codes) < 3 * len(labels)
    return ColumnProfile(**report.model_dump(), values=values, codes=dict(counts.rows()) if are_places else {})
