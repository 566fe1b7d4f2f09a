"""Whether the genotypes, the records and the pedigree name the same individuals."""

from __future__ import annotations

from collections.abc import Iterable

import polars as pl

from sampler.data import ids
from sampler.data.dataset import Dataset
from sampler.data.parentage import is_id_header
from sampler.data.table import Table, natural_order


def id_column(records: Table, columns: Iterable[str], known: pl.Series) -> str | None:
    """The column that holds these ids: most of its values are among them, or most of them among its values."""
    found = []
    for position, name in enumerate(columns):
        values = records.labels(name).drop_nulls().unique()
        n_shared = int(values.is_in(known.implode()).sum())
        if 2 * n_shared > min(len(values), len(known)):
            found.append((is_id_header(name), n_shared, position, name))
    return max(found)[-1] if found else None


def recorded_ids(dataset: Dataset, columns: Iterable[str]) -> pl.Series:
    labels = [dataset.records.labels(name) for name in columns]
    return pl.concat([pl.Series([], dtype=pl.String), *labels]).drop_nulls().unique().alias("id")


def unmatched(dataset: Dataset, genotyped: pl.Series, recorded: pl.Series) -> pl.DataFrame:
    """Samples with no record and no row in the pedigree. Those that resemble an id without genotypes come first."""
    known = pl.concat([recorded, dataset.pedigree.ids]).unique() if dataset.pedigree else recorded
    return _with_look_alikes(_without(genotyped, known), _without(known, genotyped))


def ungenotyped(genotyped: pl.Series, recorded: pl.Series) -> pl.DataFrame:
    return _with_look_alikes(_without(recorded, genotyped), _without(genotyped, recorded))


def _without(some: pl.Series, others: pl.Series) -> pl.Series:
    return some.filter(~some.is_in(others.implode()))


def _with_look_alikes(strangers: pl.Series, others: pl.Series) -> pl.DataFrame:
    pairs = pl.DataFrame(ids.look_alikes(strangers, others), {"id": pl.String, "look_alike": pl.String}, orient="row")
    found = natural_order(strangers).alias("id").to_frame().join(pairs, on="id", how="left", maintain_order="left")
    return found.sort(pl.col("look_alike").is_null(), maintain_order=True)
