"""JSON from its bytes, with a guard on its depth."""

from __future__ import annotations

import json
import re
from collections import Counter
from typing import Any

import numpy as np

from sampler.base.errors import InputError, listed
from sampler.base.limits import Limits

_JSON_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_NOT_A_BRACKET = bytes(set(range(256)) - set(b"[]{}"))


def require_shallow(content: bytes, source: str, limits: Limits) -> None:
    """Before any parser recurses into it."""
    brackets = np.frombuffer(_JSON_STRING.sub(b"", content).translate(None, _NOT_A_BRACKET), np.uint8)
    steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
    limits.require("nesting", int(steps.cumsum(dtype=np.int32).max(initial=0)), source)


def parse_json(text: str | bytes, source: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        fields = dict(pairs)
        if len(fields) < len(pairs):
            name = next(name for name, count in Counter(name for name, _ in pairs).items() if count > 1)
            raise ValueError(f"one object has the key {listed([name])} twice")
        return fields

    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError("json_invalid", f"{source} is not valid JSON: {error}.", source) from error
