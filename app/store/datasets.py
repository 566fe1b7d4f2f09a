"""Datasets: stored once as they were read, and never changed."""

from __future__ import annotations

import time
from typing import Any

from sqlalchemy import delete, select

from app.store.caching import loaded_once
from app.store.core import RefusedError, Store, lock_station, owned, require_room
from app.store.tables import DatasetRow, JobRow, Trash, new_id
from sampler.base.errors import listed
from sampler.data.dataset import Dataset


def _folder(dataset_id: str) -> str:
    return f"datasets/{dataset_id}"


def create(store: Store, station: str, name: str | None, dataset: Dataset, report: dict[str, Any]) -> DatasetRow:
    content = dataset.to_bytes()
    row = DatasetRow(id=new_id(), station=station, name=name, report=report, n_bytes=len(content))
    # The folder counts as trash until its row is there, so that it goes even if this process is killed.
    folder = _folder(row.id)
    with store.session.begin() as session:
        session.add(Trash(folder=folder, deleted_at=time.time() + store.settings.max_request_seconds))
    with store.session() as session:
        try:
            store.artifacts.put(f"{folder}/dataset", content)
            lock_station(session, station)
            require_room(session, store.settings, station, row.n_bytes)
            session.execute(delete(Trash).where(Trash.folder == folder))
            session.add(row)
            session.flush()
        except Exception:
            session.rollback()
            store.artifacts.delete_folder(folder)
            raise
        session.commit()  # one that fails may yet have been made, so then the trash decides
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


load_cached = loaded_once(2)(load)  # for paging, and for trying one model after another
