"""Datasets: stored once as they were read, and never changed."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

from sqlalchemy import select

from app.store.core import RefusedError, Store, lock_station, owned, require_room
from app.store.tables import DatasetRow, JobRow, Trash, new_id
from sampler.base.errors import listed
from sampler.data.dataset import Dataset


def _folder(dataset_id: str) -> str:
    return f"datasets/{dataset_id}"


def create(store: Store, station: str, name: str | None, dataset: Dataset, report: dict[str, Any]) -> DatasetRow:
    content = dataset.to_bytes()
    row = DatasetRow(id=new_id(), station=station, name=name, report=report, n_bytes=len(content))
    store.artifacts.put(f"{_folder(row.id)}/dataset", content)
    try:
        with store.session.begin() as session:
            lock_station(session, station)
            require_room(session, store.settings, station, row.n_bytes)
            session.add(row)
    except RefusedError:
        store.artifacts.delete_folder(_folder(row.id))
        raise
    return row


def load(store: Store, dataset_id: str) -> Dataset:
    return Dataset.from_bytes(store.artifacts.get(f"{_folder(dataset_id)}/dataset"))


def remove(store: Store, station: str, dataset_id: str) -> None:
    with store.session.begin() as session:
        row = owned(session, DatasetRow, station, dataset_id, lock=True)
        users = session.execute(select(JobRow.id, JobRow.parent_id).where(JobRow.dataset_id == dataset_id)).all()
        if fits := [user.id for user in users if not user.parent_id]:
            raise RefusedError(409, "dataset_in_use", f"Delete the jobs that use this dataset first: {listed(fits)}.")
        if users:
            parents = listed(sorted({user.parent_id for user in users}))
            message = (
                f"Delete the validations that use this dataset first: {listed(user.id for user in users)}. Use DELETE "
                f"/v1/validations/{{id}}, or the backtest page of the job {parents}."
            )
            raise RefusedError(409, "dataset_in_use", message)
        session.delete(row)
        session.add(Trash(folder=_folder(dataset_id)))
    store.artifacts.delete_folder(_folder(dataset_id))


load_cached = lru_cache(maxsize=2)(load)  # for paging, and for trying one model after another
