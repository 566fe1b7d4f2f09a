"""The geometry of a line with a band, for the report's SVG."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import polars as pl

from sampler.base.arrays import Floats

LEFT, RIGHT, TOP, BOTTOM = 52, 345, 10, 160  # of the frame, in a picture of 360 × 200


class Plot(NamedTuple):
    caption: str
    along: str
    line: str
    band: str
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]


def plot(caption: str, along: str, table: pl.DataFrame) -> Plot:
    """The table's columns are x and y, and may go on with the band's two ends."""
    xs, *heights = table.drop_nulls(table.columns[1]).cast(pl.Float64).to_numpy().T
    levels = _ticks(np.nanmin(heights), np.nanmax(heights))
    marks = [tick for tick in _ticks(xs[0], xs[-1]) if xs[0] <= tick <= xs[-1] and tick == round(tick)]

    def x(values: Floats | list[float]) -> Floats:
        return np.interp(values, xs[[0, -1]], [LEFT, RIGHT]).round(1)

    def y(values: Floats) -> Floats:
        return np.interp(values, levels[[0, -1]], [BOTTOM, TOP]).round(1)

    line, *ends = (
        [f"{a},{b}" for a, b in zip(x(xs), y(own), strict=True)] for own in heights if np.isfinite(own).all()
    )
    band = " ".join(ends[0] + ends[1][::-1]) if ends else ""
    x_ticks = [(place, f"{tick:z.0f}") for place, tick in zip(x(marks), marks, strict=True)]
    y_ticks = [(place, f"{tick:z,.6g}".replace("-", "−")) for place, tick in zip(y(levels), levels, strict=True)]
    return Plot(caption, along, " ".join(line), band, x_ticks, y_ticks)


def _ticks(low: float, high: float) -> Floats:
    """Round numbers that take in both."""
    low, high = (low, high) if high > low else (low - 1, high + 1)
    steps = 10.0 ** np.floor(np.log10((high - low) / 5)) * np.array([1, 2, 5, 10])
    step = steps[np.argmax(steps >= (high - low) / 5)]
    return np.arange(np.floor(low / step), np.ceil(high / step) + 1) * step
