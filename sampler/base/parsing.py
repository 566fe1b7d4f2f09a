"""pydantic's complaints about a request, in a user's words."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from sampler.base.errors import InputError, listed

AnySpec = TypeVar("AnySpec", bound=BaseModel)
MOST_UNKNOWN, MOST_EXPLAINED = 20, 200


class Spec(BaseModel):
    """Refuses unknown fields, and takes a number where a label is due as that label."""

    model_config = ConfigDict(
        extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True, use_attribute_docstrings=True
    )


def parse(kind: type[AnySpec], value: Any, what: str = "") -> AnySpec:
    try:
        return kind.model_validate(value)
    except ValidationError as error:
        raise explain([{**entry, "loc": (what, *entry["loc"])} for entry in error.errors()])[0] from None


def explain(entries: Iterable[Mapping[str, Any]]) -> list[InputError]:
    """One error for each field. Where a field may take several forms, the deepest complaint is the telling one."""
    unknown, others = list[Mapping[str, Any]](), list[Mapping[str, Any]]()
    for entry in entries:
        (unknown if entry["type"] == "extra_forbidden" else others).append(entry)
    if len(unknown) > MOST_UNKNOWN:
        return [_many_unknown(unknown)]
    found: dict[str, InputError] = {}
    for entry in (*unknown, *others[:MOST_EXPLAINED]):
        location = _path(entry["loc"], entry["type"] == "extra_forbidden")
        if location not in found or (found[location].code == "string_type" and entry["type"] == "value_error"):
            found[location] = InputError(entry["type"], _message(entry, location), location or None)
    return [error for path, error in found.items() if not any(other.startswith(f"{path}.") for other in found)]


def _many_unknown(entries: list[Mapping[str, Any]]) -> InputError:
    paths = [_path(entry["loc"], True) for entry in entries[:3]]
    message = (
        f"There are {len(entries):,} fields that cannot be given here, such as {listed(paths)}. If they are a table's "
        'rows or columns, send a list with an object for each row, as pandas writes with `orient="records"`, in the '
        "table's own field."
    )
    return InputError("extra_forbidden", message, paths[0])


def _specs(base: type[BaseModel] = Spec) -> Iterator[type[BaseModel]]:
    for kind in base.__subclasses__():
        yield from (kind, *_specs(kind))


def _path(parts: tuple[str | int, ...], ends_in_users_name: bool) -> str:
    """Without the names that pydantic gives to the branches of a union."""
    branches = {"rank", "gaussian", "censored", "ordinal", "binary", "long", "rolling", "folds", "forward"}
    branches |= {*(kind.__name__ for kind in _specs())}
    kept: list[str] = []
    for position, part in enumerate(parts):
        is_field = position == len(parts) - 1 and (
            ends_in_users_name or part in ("censored", "rank") or parts[-2:] == ("folds",) * 2
        )
        is_branch = part in branches or part in ("mixed", "ranked_set", "float") or any(c in str(part) for c in "[-")
        if part != "" and (is_field or not is_branch):
            kept.append(str(part)[:200])
    return ".".join(kept)


def _message(entry: Mapping[str, Any], location: str) -> str:
    match entry["type"]:
        case "extra_forbidden":
            name = str(entry["loc"][-1])[:200]
            nearest = difflib.get_close_matches(name, {field for kind in _specs() for field in kind.model_fields}, 1)
            hint = f" Did you mean '{nearest[0]}'?" if nearest and nearest[0] != name else ""
            return f"'{location}' is not a field that can be given here.{hint}"
        case "missing":
            return f"'{location}' is required."
        case "json_invalid":
            return f"The body is not valid JSON: {entry.get('ctx', {}).get('error')}, at character {location}."
        case "string_pattern_mismatch":
            return f"'{location}' may hold no control characters, and a name in a model no commas or square brackets."
    complaint = str(entry["msg"]).removeprefix("Value error, ").replace("Input should", "it should")
    return f"{location or 'The request'}: {complaint}."
