"""PrefLib's soc, soi, toc and toi files: each line is an order, with the number of voters who gave it."""

from __future__ import annotations

import re
from itertools import accumulate

import numpy as np
import polars as pl

from sampler.base.arrays import Ints
from sampler.base.errors import InputError
from sampler.base.limits import Limits

_NAME = re.compile(r"#\s*ALTERNATIVE NAME (\d+):(.*)")
_ORDER = re.compile(r"(\d{1,12})\s*:([\d\s,{}]*)")


def is_preflib(name: str, text: str) -> bool:
    has_type = re.search(r"^#\s*DATA TYPE:\s*[st]o[ci]\b", text[:5000], re.MULTILINE)
    return bool(has_type) or name.lower().removesuffix(".gz").endswith((".soc", ".soi", ".toc", ".toi"))


def read_preflib(text: str, source: str, limits: Limits) -> tuple[pl.DataFrame, Ints]:
    """Rows of event, item and place, with an event for each voter. An item that a voter leaves out is not in it."""
    names: dict[str, str] = {}
    items: list[str] = []
    places: list[int] = []
    orders, n_rows = [(0, 0, 0)], 0
    for number, line in enumerate(map(str.strip, text.splitlines()), 1):
        if named := _NAME.fullmatch(line):
            names[named[1]] = named[2].strip()
        if not line or line.startswith("#"):
            continue
        order = _ORDER.fullmatch(line)
        tiers = [re.findall(r"\d+", tier) for tier in re.findall(r"\{[^{}]*\}|\d+", order[2])] if order else []
        ranked = [item for tier in tiers for item in tier]
        if not order or re.search(r"[{}]", re.sub(r"\{[^{}]*\}", "", order[2])) or len(set(ranked)) < len(ranked):
            message = f"{source}, line {number}, is not a PrefLib order such as `12: 3,{{1,2}},4`, with each item once."
            raise InputError("unreadable_file", message, f"{source}, line {number}")
        n_rows += int(order[1]) * max(len(ranked), 1)
        limits.require_table(n_rows, 3, source)
        orders.append((int(order[1]), len(ranked), number))
        items += ranked
        tier_places = accumulate(map(len, tiers), initial=1)
        places += [place for tier, place in zip(tiers, tier_places, strict=False) for _ in tier]
    if len(set(names.values())) < len(names):
        names = {item: f"{name} ({item})" for item, name in names.items()}

    voters, sizes, lines = np.array(orders).T
    firsts, sizes, lines = (np.repeat(part, voters) for part in (np.cumsum(sizes) - sizes, sizes, lines))
    picks = np.repeat(firsts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())
    columns = {
        "event": np.repeat(np.arange(1, len(sizes) + 1), sizes),
        "item": pl.Series([names.get(item) or item for item in items], dtype=pl.String).gather(picks),
        "place": np.array(places, np.int64)[picks],
    }
    return pl.DataFrame(columns).cast(pl.String), np.repeat(lines, sizes)
