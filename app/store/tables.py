"""The database's tables. A change here needs a migration. Times are seconds since the epoch."""

from __future__ import annotations

import time
import uuid
from typing import Any, ClassVar

from sqlalchemy import JSON, BigInteger, Double, ForeignKey, Index, MetaData, Text, UniqueConstraint, false
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

ACTIVE = ("queued", "running")
VALIDATION = "validation"
REVIEW = -1  # the number of the step that checks convergence and makes the results


def new_id() -> str:
    return uuid.uuid4().hex


class Base(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
        }
    )
    type_annotation_map: ClassVar[dict[Any, Any]] = {
        str: Text,
        int: BigInteger,
        float: Double,
        dict[str, Any]: JSON,
        list[Any]: JSON,
    }


class Station(Base):
    """Its row is locked while its limits are checked."""

    __tablename__ = "stations"
    name: Mapped[str] = mapped_column(primary_key=True)


class Key(Base):
    __tablename__ = "keys"
    id: Mapped[str] = mapped_column(primary_key=True)
    station: Mapped[str] = mapped_column(ForeignKey("stations.name"))
    digest: Mapped[str] = mapped_column(unique=True)
    created_at: Mapped[float] = mapped_column(default=time.time)
    revoked_at: Mapped[float | None]


class SignIn(Base):
    __tablename__ = "sign_ins"
    digest: Mapped[str] = mapped_column(primary_key=True)
    key_id: Mapped[str] = mapped_column(ForeignKey("keys.id"))
    expires_at: Mapped[float]


class DatasetRow(Base):
    __tablename__ = "datasets"
    __table_args__ = (Index(None, "station", "created_at"),)
    id: Mapped[str] = mapped_column(primary_key=True)
    station: Mapped[str] = mapped_column(ForeignKey("stations.name"))
    name: Mapped[str | None]
    report: Mapped[dict[str, Any]]
    n_bytes: Mapped[int]
    created_at: Mapped[float] = mapped_column(default=time.time)
    noun: ClassVar[str] = "dataset"


class JobRow(Base):
    """A fit, or a validation of one. A validation's dataset holds the later records, and its model is its parent's."""

    __tablename__ = "jobs"
    __table_args__ = (Index(None, "station", "created_at"), UniqueConstraint("station", "idempotency_key"))
    id: Mapped[str] = mapped_column(primary_key=True, default=new_id)
    station: Mapped[str] = mapped_column(ForeignKey("stations.name"))
    dataset_id: Mapped[str] = mapped_column(ForeignKey("datasets.id"), index=True)
    name: Mapped[str | None]
    idempotency_key: Mapped[str | None]
    request_digest: Mapped[str]
    model: Mapped[dict[str, Any]]
    sampling: Mapped[dict[str, Any]]
    schedule: Mapped[dict[str, Any]]
    warnings: Mapped[list[Any]]
    # Of a validation. It is no foreign key, which SQLite could add only by building the table anew.
    parent_id: Mapped[str | None] = mapped_column(index=True)
    validation: Mapped[dict[str, Any] | None]  # the request
    continues: Mapped[str | None]  # a job, which may since have been deleted

    status: Mapped[str] = mapped_column(default="queued")
    stop_asked: Mapped[bool] = mapped_column(default=False, server_default=false())
    error: Mapped[str | None]
    result: Mapped[str | None]  # the folder of the latest results, which stay while the job is extended
    result_version: Mapped[str | None]  # of the rankmerit that made them. Release 0.1.0 left it null
    converged: Mapped[bool | None]
    iterations: Mapped[int] = mapped_column(default=0)
    fraction: Mapped[float] = mapped_column(default=0.0)
    cpu_seconds: Mapped[float] = mapped_column(default=0.0)
    n_bytes: Mapped[int] = mapped_column(default=0)
    # Since it was sent or last extended: the time during which some step of it ran, and the iterations before that.
    running_seconds: Mapped[float] = mapped_column(default=0.0)
    earlier_iterations: Mapped[int] = mapped_column(default=0)
    advanced_at: Mapped[float] = mapped_column(default=0.0)
    turn_at: Mapped[float] = mapped_column(default=time.time)  # its place in the queue
    created_at: Mapped[float] = mapped_column(default=time.time)
    finished_at: Mapped[float | None]

    @property
    def noun(self) -> str:
        return VALIDATION if self.parent_id else "job"

    @property
    def way_on(self) -> str:
        """For a message about a failure that may pass."""
        return "send the validation again" if self.parent_id else "extend the job to go on"


class StepRow(Base):
    """A chain of a job, or its review. It is idle, due from `due_at`, or leased until `leased_until`."""

    __tablename__ = "steps"
    job_id: Mapped[str] = mapped_column(ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    due_at: Mapped[float | None] = mapped_column(index=True)  # null when idle
    lease: Mapped[str | None]
    leased_until: Mapped[float] = mapped_column(default=0.0)
    attempts: Mapped[int] = mapped_column(default=0)  # since it last got anywhere
    outages: Mapped[int] = mapped_column(
        default=0
    )  # tries that met a store out of reach, which do not count as attempts
    iteration: Mapped[int] = mapped_column(default=0)
    checkpoint: Mapped[str | None]
    # To watch while it runs: a chain's has a few draws of a few parameters, and the review's has `compiling_until`.
    traces: Mapped[dict[str, Any] | None]
    # The checkpoint before, in case the latest is torn.
    earlier_iteration: Mapped[int] = mapped_column(default=0)
    earlier_checkpoint: Mapped[str | None]


class SegmentRow(Base):
    __tablename__ = "segments"
    job_id: Mapped[str] = mapped_column(ForeignKey("jobs.id", ondelete="CASCADE"), primary_key=True)
    chain: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    iteration: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)  # its last
    artifact: Mapped[str]


class WorkerRow(Base):
    __tablename__ = "workers"
    name: Mapped[str] = mapped_column(primary_key=True)
    seen_at: Mapped[float]


class Trash(Base):
    """A folder of artifacts whose row is gone. It is emptied again later, in case a worker was still writing."""

    __tablename__ = "trash"
    folder: Mapped[str] = mapped_column(primary_key=True)
    deleted_at: Mapped[float] = mapped_column(default=time.time)
