"""Quality control of a dataset's genotypes."""

from __future__ import annotations

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query

from app.access import StoreDep
from app.routes.common import AS_CSV, DatasetDep, JsonOrCsv, PagingDep, as_csv
from app.store import datasets
from rankmerit.schemas import Page
from sampler.data.genotypes.quality.assessment import Quality, assess
from sampler.data.genotypes.quality.report import ListName, QualityReport, QualitySettings

router = APIRouter(prefix="/v1/datasets/{dataset_id}/quality", tags=["datasets"])
Rate = Annotated[float | None, Query(ge=0, le=1)]


def _assessed(
    dataset: DatasetDep,
    store: StoreDep,
    column: Annotated[str | None, Query(description="The column of the records that holds the genotyped ids.")] = None,
    ploidy: Annotated[int | None, Query(ge=1, le=12)] = None,
    min_frequency: Annotated[float | None, Query(ge=0, lt=0.5)] = None,
    min_marker_call_rate: Rate = None,
    min_sample_call_rate: Rate = None,
) -> Quality:
    settings = QualitySettings(
        column=column,
        ploidy=ploidy,
        min_frequency=min_frequency,
        min_marker_call_rate=min_marker_call_rate,
        min_sample_call_rate=min_sample_call_rate,
    )
    return assess(datasets.load_cached(store, dataset.id), settings)


QualityDep = Annotated[Quality, Depends(_assessed)]


@router.get("")
def get_quality(quality: QualityDep) -> QualityReport:
    """What the filters drop, duplicates, contradicted parents, unmatched ids, and the first principal components.

    Settings that are left out are those of the suggested model.
    """
    return quality.report


@router.get("/{list_name}", response_model=Page[dict[str, str | bool | int | float | None]], responses=AS_CSV)
def get_quality_list(list_name: ListName, quality: QualityDep, paging: PagingDep, format: JsonOrCsv = "json") -> Any:
    """Everything that the report counts under this name."""
    table = quality.lists[list_name]
    return as_csv(table, list_name) if format == "csv" else paging.of(table)
