"""Every setting. Each is read from the environment, with the prefix RANKMERIT_."""

from __future__ import annotations

import ipaddress
import math
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from sampler.base.limits import Limits
from sampler.base.memory import memory_at_hand

# The least memory that reading one takes, in bytes. Bytes may be of genotypes, which are read as a stream.
_LEAST_MEMORY = {"max_bytes": 1.0, "max_rows": 70.0, "max_cells": 35.0, "max_calls": 0.6}


class Settings(BaseSettings, Limits):
    model_config = SettingsConfigDict(env_prefix="RANKMERIT_", env_ignore_empty=True)

    data_dir: Path = Path("rankmerit-data")
    database_url: str = ""  # by default SQLite, in data_dir
    broker_url: str = ""  # by default the one that `serve` starts
    artifacts_url: str = ""  # s3://bucket/prefix; by default a folder in data_dir

    host: str = "127.0.0.1"
    require_keys: bool = False  # on loopback too; any other address always does
    max_active_jobs: int = Field(200, ge=1)  # queued or running, for each station
    max_storage_bytes: int = Field(200 * 2**30, ge=1)  # for each station
    max_request_bytes: int = Field(8 * 2**20, ge=1)  # of any request but an upload

    request_processes: int = Field(6, ge=2)
    max_request_memory: int = Field(default_factory=lambda: memory_at_hand() // 2, ge=1)  # bytes
    max_request_seconds: float = Field(840.0, gt=0)  # a minute less than the client waits
    max_job_memory: int | None = Field(None, ge=1)  # bytes. `serve` knows its workers' machine, and sets it

    segment_seconds: float = Field(2.0, gt=0)
    chain_threads: int | None = Field(None, ge=1)  # by default the worker's cores, shared among a job's chains
    lease_seconds: float = Field(15.0, ge=1)
    max_attempts: int = Field(4, ge=1)

    log_format: Literal["auto", "json", "text"] = "auto"  # auto is text on a terminal
    log_level: Literal["DEBUG", "INFO", "WARNING", "ERROR"] = "INFO"

    @model_validator(mode="after")
    def _within_memory(self) -> Self:
        """What could never be read in a request's memory is refused at once, unless its limit was set."""
        for name in _LEAST_MEMORY.keys() - self.model_fields_set:
            fits = float(f"{self.max_request_memory / _LEAST_MEMORY[name]:.2g}")
            setattr(self, name, min(getattr(self, name), math.ceil(fits)))
        return self

    @property
    def database(self) -> str:
        url = self.database_url or f"sqlite:///{self.data_dir.resolve() / 'rankmerit.db'}"
        for plain in ("postgresql://", "postgres://"):
            if url.startswith(plain):
                return url.replace(plain, "postgresql+psycopg://", 1)
        return url

    @property
    def keys_on(self) -> bool:
        return self.require_keys or not is_loopback(self.host)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
