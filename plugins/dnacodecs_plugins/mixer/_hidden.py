"""A neural network with one hidden layer, whose outputs adjust the mixture's gates.

Weights have 24 fractional bits, inputs and activations 8, and gradients 14.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, Struct, step
from dnacodecs.kernels.primitives import (
    Vector,
    choose,
    divide,
    lane_bits,
    lane_numbers,
    load,
    prefetch,
    splat,
    store,
    total,
    trailing_zeros,
)

from ._opinions import LANES, OPINIONS
from ._tables import aligned, zeros

FEATURES = 12
_FEATURE_VALUES = 2048
_UNITS = 32
#: Rows of inputs: one for each base, then each opinion's recent gradients over two spans.
_SLOW_TREND, _FAST_TREND, _INPUT_ROWS = 4, 5, 6
_OUTPUT_RATE, _INPUT_RATE, _FEATURE_RATE = 8, 25, 500


class Hidden(Struct):
    inputs: I32
    trends: I32
    #: For each feature, where its present value's weights are.
    features: I32
    feature_weights: I32
    input_weights: I32
    output_weights: I32
    activations: I32
    #: A bit for each unit whose activation is above zero.
    active: int = 0
    #: Multiplies every learning rate, in sixteenths.
    eagerness: int = 0
    #: Added before rounding down. In a long repeat the steps for hits would otherwise all round
    #: to zero, and only the misses would teach.
    dither: int = 0


def _noise(size: int, percent: int) -> I32:
    """Fixed pseudo-random weights, to tell the units apart."""
    mixed = np.arange(1, size + 1, dtype=np.int64) * 0x3779_B1F5 & 0x7FFF_FFFF
    for _ in range(2):
        mixed = (mixed ^ (mixed >> 15)) * 0x2C1B_3C6D & 0x7FFF_FFFF
    return aligned(((mixed >> 6) - (1 << 24)) * percent // 100, np.int32)


def new_hidden(is_used: bool) -> Hidden:
    return Hidden(
        inputs=zeros(_INPUT_ROWS * LANES, np.int32),
        trends=zeros(_INPUT_ROWS * LANES, np.int32),
        features=zeros(FEATURES, np.int32),
        feature_weights=zeros(is_used * FEATURES * _FEATURE_VALUES * _UNITS, np.int32),
        input_weights=_noise(_INPUT_ROWS * LANES * _UNITS, 3),
        output_weights=_noise(_UNITS * LANES, 4),
        activations=zeros(_UNITS, np.int32),
    )


@step
def set_feature(hidden: Hidden, feature: int, value: int) -> None:
    """`value` is under 2048."""
    at = hidden.features[feature] = (feature * _FEATURE_VALUES + value) * _UNITS
    prefetch(hidden.feature_weights, at)
    prefetch(hidden.feature_weights, at + _UNITS // 2)


@step
def show_opinions(hidden: Hidden, logs: I32, pivot: int) -> None:
    """Bases are named by how they differ from `pivot`, so that one lesson serves for all four."""
    for base in range(4):
        store(hidden.inputs, base * LANES, load(logs, (base ^ pivot) * LANES, LANES))


@step
def gate_offsets(hidden: Hidden) -> Vector:
    sums = splat(np.int32, _UNITS, 1 << 22)
    for feature in range(FEATURES):
        sums += load(hidden.feature_weights, hidden.features[feature], _UNITS)
    sums >>= 4
    for row in range(_INPUT_ROWS):
        for at in range(row * LANES, row * LANES + OPINIONS):
            sums += (load(hidden.input_weights, at * _UNITS, _UNITS) >> 12) * hidden.inputs[at]
    sums >>= 12
    store(hidden.activations, 0, sums)
    units = hidden.active = lane_bits(sums > 0)
    offsets = splat(np.int32, LANES, 0)
    while units:
        unit = trailing_zeros(units)
        units &= units - 1
        weights = load(hidden.output_weights, unit * LANES, LANES)
        offsets += (weights >> 12) * hidden.activations[unit]
    return offsets << 4


@step
def _scaled(hidden: Hidden, gradient: Vector, rate: int) -> Vector:
    return gradient * (rate * hidden.eagerness >> 4)


@step
def train_outputs(hidden: Hidden, gradient: Vector, seen: int) -> Vector:
    """The first half of a step of training. Returns the gradient at the units."""
    hidden.eagerness = 16 + divide(32 << 20, seen + (1 << 20))
    hidden.dither = ((seen * 0x9E37_79B1) >> 18) & 0x3FFF
    blame = splat(np.int32, _UNITS, 0)
    change = (_scaled(hidden, gradient, _OUTPUT_RATE) + hidden.dither) >> 14
    units = hidden.active
    while units:
        unit = trailing_zeros(units)
        units &= units - 1
        weights = load(hidden.output_weights, unit * LANES, LANES)
        share = (total((weights >> 14) * gradient) + (hidden.dither & 1023)) >> 10
        blame = choose(lane_numbers(np.int32, _UNITS) == unit, share, blame)
        store(hidden.output_weights, unit * LANES, weights + change * hidden.activations[unit])
    return blame


@step
def train_inputs(hidden: Hidden, blame: Vector) -> None:
    weights, change = hidden.feature_weights, _scaled(hidden, blame, _FEATURE_RATE) >> 6
    for feature in range(FEATURES):
        at = hidden.features[feature]
        store(weights, at, load(weights, at, _UNITS) + change)
    weights = hidden.input_weights
    change = (_scaled(hidden, blame, _INPUT_RATE) + hidden.dither) >> 14
    for row in range(_INPUT_ROWS):
        for at in range(row * LANES, row * LANES + OPINIONS):
            moved = load(weights, at * _UNITS, _UNITS) + change * hidden.inputs[at]
            store(weights, at * _UNITS, moved)


@step
def _follow_trend(hidden: Hidden, row: int, gradient: Vector, decay: int, scale: int) -> None:
    trend = load(hidden.trends, row * LANES, LANES)
    trend += gradient - (trend >> decay)
    store(hidden.trends, row * LANES, trend)
    store(hidden.inputs, row * LANES, trend >> scale)


@step
def follow_trends(hidden: Hidden, gradient: Vector) -> None:
    _follow_trend(hidden, _SLOW_TREND, gradient, 7, 8)
    _follow_trend(hidden, _FAST_TREND, gradient, 2, 7)
