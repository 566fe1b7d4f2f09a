"""What the sampler tells its user: errors that stop a fit, and warnings that go with one."""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel, Field


class Remedy(BaseModel, frozen=True):
    """What a message asks for, in a form that a program can apply."""

    field: str = Field(description="Of the model, or `missing` or `layout` in the reading of the records.")
    value: Any
    of: str | None = Field(None, description="The trait or the effect whose field it is.")

    def __str__(self) -> str:
        return f'"{self.field}": {json.dumps(self.value, ensure_ascii=False)}'

    def __hash__(self) -> int:
        return hash(str(self))


class InputError(ValueError):
    """Data, a model or a request that cannot be used. The message names the cause and the remedy."""

    status = 422  # over HTTP

    def __init__(self, code: str, message: str, location: str | None = None, remedy: Remedy | None = None) -> None:
        super().__init__(message)
        self.code = code
        self.message = message
        self.location = location
        self.remedy = remedy


class Notice(BaseModel, frozen=True):
    """A warning: the work went ahead, but the user should know this."""

    code: str
    message: str
    remedy: Remedy | None = Field(default=None, exclude_if=lambda remedy: remedy is None)


class Objection(Notice, frozen=True):
    """A warning so grave that no new fit begins, unless its model overrules it."""

    location: str = Field(exclude=True)


def listed(values: Iterable[object], most: int = 8) -> str:
    """Quote the first few values for a message, and count the rest."""
    items = list(values)
    shown = ", ".join(f"'{str(item)[:80]}'" for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
