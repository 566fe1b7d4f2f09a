"""Random numbers inside kernels.

To hand a kernel a numpy generator takes ten microseconds, and each number is then a call through a pointer. So a kernel
gets a short-lived stream that the chain's generator has seeded. Its bits are those of numpy's SFC64. Normals and
exponentials come from a ziggurat of equal layers (Marsaglia and Tsang 2000), with separate bits for layer and value.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from sampler.base.arrays import Floats
from sampler.kernels.jit import inlined, kernel

Stream: TypeAlias = NDArray[np.uint64]

N_LAYERS = 256
NORMAL_TAIL, EXPONENTIAL_TAIL = 3.6541528853610088, 7.69711747013105  # where the lowest layer's tail begins


def stream_of(rng: Generator) -> Stream:
    return rng.bit_generator.random_raw(4)


def _ziggurat(
    tail: float, tail_area: float, density: Callable[[float], float], inverse: Callable[[float], float]
) -> tuple[Floats, Floats]:
    """Each layer's width, and the height of its floor. The lowest is widened by the area of the tail."""
    widths = [tail + tail_area / density(tail), tail]
    area = widths[0] * density(tail)
    while len(widths) < N_LAYERS:
        widths.append(inverse(density(widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0]), np.array([0.0, *map(density, widths[1:]), 1.0])


NORMAL_WIDTHS, NORMAL_FLOORS = _ziggurat(
    NORMAL_TAIL,
    math.sqrt(0.5 * math.pi) * math.erfc(NORMAL_TAIL / math.sqrt(2.0)),
    lambda value: math.exp(-0.5 * value**2),
    lambda height: math.sqrt(-2.0 * math.log(height)),
)
EXPONENTIAL_WIDTHS, EXPONENTIAL_FLOORS = _ziggurat(
    EXPONENTIAL_TAIL, math.exp(-EXPONENTIAL_TAIL), lambda value: math.exp(-value), lambda height: -math.log(height)
)


@inlined
def next_bits(stream: Stream) -> Any:
    first, second, third, counter = stream[0], stream[1], stream[2], stream[3]
    bits = first + second + counter
    stream[0], stream[1] = second ^ (second >> np.uint64(11)), third + (third << np.uint64(3))
    stream[2], stream[3] = ((third << np.uint64(24)) | (third >> np.uint64(40))) + bits, counter + np.uint64(1)
    return bits


@inlined
def uniform(stream: Stream) -> float:
    """From 0 up to, but never, 1."""
    return float(np.int64(next_bits(stream) >> np.uint64(11))) * 2.0**-53


@inlined
def exponential(stream: Stream) -> float:
    passed = 0.0  # beyond the tail's start, an exponential begins afresh
    while True:
        bits = next_bits(stream)
        layer = bits & np.uint64(N_LAYERS - 1)
        value = float(np.int64(bits >> np.uint64(11))) * 2.0**-53 * EXPONENTIAL_WIDTHS[layer]
        if value < EXPONENTIAL_WIDTHS[layer + np.uint64(1)]:
            return passed + value
        if layer == 0:
            passed += EXPONENTIAL_TAIL
        elif _height(EXPONENTIAL_FLOORS[layer], EXPONENTIAL_FLOORS[layer + np.uint64(1)], stream) < math.exp(-value):
            return passed + value


@inlined
def normal(stream: Stream) -> float:
    while True:
        bits = next_bits(stream)
        layer = bits & np.uint64(N_LAYERS - 1)
        value = float(np.int64(bits) >> 11) * 2.0**-52 * NORMAL_WIDTHS[layer]
        if abs(value) < NORMAL_WIDTHS[layer + np.uint64(1)]:
            return value
        while layer == 0:
            excess = -math.log(1.0 - uniform(stream)) / NORMAL_TAIL
            if excess * excess < -2.0 * math.log(1.0 - uniform(stream)):
                return math.copysign(NORMAL_TAIL + excess, value)
        if _height(NORMAL_FLOORS[layer], NORMAL_FLOORS[layer + np.uint64(1)], stream) < math.exp(-0.5 * value * value):
            return value


@inlined
def _height(floor: float, ceiling: float, stream: Stream) -> float:
    return floor + (ceiling - floor) * uniform(stream)


@kernel
def gamma(shape: float, stream: Stream) -> float:
    """With a scale of 1 (Marsaglia and Tsang 2000)."""
    boost = (1.0 - uniform(stream)) ** (1.0 / shape) if shape < 1.0 else 1.0
    centre = shape + (2.0 / 3.0 if shape < 1.0 else -1.0 / 3.0)
    step = 1.0 / math.sqrt(9.0 * centre)
    while True:
        value = normal(stream)
        root = 1.0 + step * value
        if root <= 0.0:
            continue
        cube, test, square = root * root * root, uniform(stream), value * value
        if test < 1.0 - 0.0331 * square * square or not (
            math.log(test) > 0.5 * square + centre * (1.0 - cube + math.log(cube))  # a NaN ends the loop
        ):
            return boost * centre * cube
