"""Mixes the models' opinions into one distribution over the four bases.

An opinion is four log-probabilities, and the mixture is the softmax of their weighted sum. The
weights, or gates, are the sum of a few vectors picked by context and of the output of a small
neural network, which sees the opinions and a set of learned feature vectors.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, I64, Struct, step
from dnacodecs.kernels.primitives import (
    Vector,
    choose,
    convert,
    divide,
    lane_bits,
    lane_numbers,
    load,
    splat,
    store,
    total,
    trailing_zeros,
)

from ._fixed import LOG_ONE, halved, lane_logs
from ._tables import aligned, zeros

#: Opinions, of which the last three are constant and act as biases.
LANES = 16
OPINIONS = 13
FIRST_LOGARITHMIC = 12
HIDDEN = 32
SELECTORS = 4
SELECTOR_VALUES = 256
_MOST_FEATURES = 32

_GATE_RATE = 6
_GATE_BOOST = 100
_GATE_SETTLE = 16
_DRIFT_RATE = 100
_DRIFT_DECAY = 10
_OUT_RATE = 8
_IN_RATE = 40
_FEATURE_RATE = 200
_NET_BOOST = 2
_NET_SETTLE = 20
_NEGLIGIBLE = 100
_IN_SPREAD = 10
_OUT_SPREAD = 10
_FIRST_GATE = 12
_TREND = 5
_TREND_SCALE = 10


class Network(Struct):
    """Weights have 24 fractional bits; inputs and activations have 8."""

    #: Shares, one word a lane. Lanes from `FIRST_LOGARITHMIC` on hold their logarithms.
    opinions: I64
    #: A row of `LANES` for each base, then a row of how each opinion has fared lately.
    inputs: I32
    gates: I32
    #: Gates that learn fast and fade, to follow the local sequence.
    drift: I32
    trend: I32
    selected: I64
    feature_weights: I32
    features: I32
    input_weights: I32
    output_weights: I32
    activations: I32
    #: In proportion to the four bases' probabilities, each from 1 to 2 ** 30.
    odds: I64
    has_hidden_layer: bool
    feature_count: int = 0
    active_units: int = 0
    gate_rate: int = 0
    hidden_rate: int = 0


def _noise(size: int, spread: int) -> I32:
    """Fixed pseudo-random weights within `spread` hundredths of zero."""
    mixed = np.arange(1, size + 1, dtype=np.int64) * 0x3779_B1F5 & 0x7FFF_FFFF
    for _ in range(2):
        mixed = (mixed ^ (mixed >> 15)) * 0x2C1B_3C6D & 0x7FFF_FFFF
    return np.asarray(((mixed >> 6) - (1 << 24)) * spread // 100, np.int32)


def new_network(feature_rows: int, has_hidden_layer: bool) -> Network:
    opinions = zeros(LANES, np.int64)
    opinions[OPINIONS:] = [LOG_ONE // 2 << 16 * base for base in range(3)]
    gates = np.zeros((SELECTORS, SELECTOR_VALUES, LANES), np.int32)
    gates[:, :, :OPINIONS] = (_FIRST_GATE << 24) // (100 * SELECTORS)
    return Network(
        opinions=opinions,
        inputs=zeros(5 * LANES, np.int32),
        gates=aligned(gates, np.int32),
        drift=zeros(LANES, np.int32),
        trend=zeros(LANES, np.int32),
        selected=np.zeros(SELECTORS, np.int64),
        feature_weights=zeros(feature_rows * HIDDEN * has_hidden_layer, np.int32),
        features=np.zeros(_MOST_FEATURES, np.int32),
        input_weights=aligned(_noise(5 * LANES * HIDDEN, _IN_SPREAD), np.int32),
        output_weights=aligned(_noise(HIDDEN * LANES, _OUT_SPREAD), np.int32),
        activations=zeros(HIDDEN, np.int32),
        odds=np.zeros(4, np.int64),
        has_hidden_layer=has_hidden_layer,
    )


@step
def select_gates(network: Network, selector: int, value: int) -> None:
    network.selected[selector] = (selector * SELECTOR_VALUES + value) * LANES


@step
def add_feature(network: Network, row: int) -> None:
    network.features[network.feature_count] = row * HIDDEN
    network.feature_count += 1


@step
def set_rates(network: Network, seen: int) -> None:
    """Learning slows down as more bases are seen."""
    network.gate_rate = _GATE_RATE + divide(_GATE_BOOST << _GATE_SETTLE, seen + (1 << _GATE_SETTLE))
    network.hidden_rate = 16 + divide(16 * _NET_BOOST << _NET_SETTLE, seen + (1 << _NET_SETTLE))


@step
def _hidden_gates(network: Network) -> Vector:
    sums = splat(np.int32, HIDDEN, 1 << 22)
    for at in range(network.feature_count):
        sums += load(network.feature_weights, network.features[at], HIDDEN)
    sums >>= 4
    for row in range(5):
        for at in range(row * LANES, row * LANES + OPINIONS):
            weights = load(network.input_weights, at * HIDDEN, HIDDEN)
            sums += (weights >> 12) * network.inputs[at]
    sums >>= 12
    store(network.activations, 0, sums)
    units = network.active_units = lane_bits(sums > 0)
    gates = splat(np.int32, LANES, 0)
    while units:
        unit = trailing_zeros(units)
        units &= units - 1
        weights = load(network.output_weights, unit * LANES, LANES)
        gates += (weights >> 12) * network.activations[unit]
    return gates << 4


@step
def _logs_for(opinions: Vector, base: int) -> Vector:
    shares = convert(np.int32, opinions >> 16 * base) & 0xFFFF
    return choose(lane_numbers(np.int32, LANES) < FIRST_LOGARITHMIC, lane_logs(shares), shares)


@step
def _take_inputs(network: Network) -> None:
    opinions = load(network.opinions, 0, LANES)
    a, c = _logs_for(opinions, 0), _logs_for(opinions, 1)
    g, t = _logs_for(opinions, 2), _logs_for(opinions, 3)
    mean = (a + c + g + t) >> 2
    store(network.inputs, 0, a - mean)
    store(network.inputs, LANES, c - mean)
    store(network.inputs, 2 * LANES, g - mean)
    store(network.inputs, 3 * LANES, t - mean)


@step
def _logit(network: Network, gates: Vector, base: int) -> int:
    return total(gates * load(network.inputs, base * LANES, LANES)) >> 12


@step
def mix(network: Network) -> None:
    """Turn the opinions, selectors and features into `odds`."""
    _take_inputs(network)
    gates = load(network.drift, 0, LANES)
    for selector in range(SELECTORS):
        gates += load(network.gates, network.selected[selector], LANES)
    if network.has_hidden_layer:
        gates += _hidden_gates(network)
    gates >>= 12
    a, c = _logit(network, gates, 0), _logit(network, gates, 1)
    g, t = _logit(network, gates, 2), _logit(network, gates, 3)
    top = max(max(a, c), max(g, t))
    odds = network.odds
    odds[0], odds[1] = halved(top - a), halved(top - c)
    odds[2], odds[3] = halved(top - g), halved(top - t)


@step
def _train_hidden_layer(network: Network, gradient: Vector) -> None:
    """`gradient` has 14 fractional bits."""
    blame = splat(np.int32, HIDDEN, 0)
    output_step = (gradient * (_OUT_RATE * network.hidden_rate >> 4) + (1 << 13)) >> 14
    units = network.active_units
    while units:
        unit = trailing_zeros(units)
        units &= units - 1
        weights = load(network.output_weights, unit * LANES, LANES)
        share = total((weights >> 14) * gradient) >> 10
        blame = choose(lane_numbers(np.int32, HIDDEN) == unit, share, blame)
        weights += output_step * network.activations[unit]
        store(network.output_weights, unit * LANES, weights)
    feature_step = (blame * (_FEATURE_RATE * network.hidden_rate >> 4)) >> 6
    for at in range(network.feature_count):
        row = network.features[at]
        store(
            network.feature_weights, row, load(network.feature_weights, row, HIDDEN) + feature_step
        )
    input_step = (blame * (_IN_RATE * network.hidden_rate >> 4) + (1 << 13)) >> 14
    for row in range(5):
        for at in range(row * LANES, row * LANES + OPINIONS):
            weights = load(network.input_weights, at * HIDDEN, HIDDEN)
            store(network.input_weights, at * HIDDEN, weights + input_step * network.inputs[at])


@step
def train(network: Network, base: int) -> None:
    """One step of gradient descent on the cost of the base that came."""
    odds = network.odds
    scale = divide(1 << 60, odds[0] + odds[1] + odds[2] + odds[3])
    gradient = load(network.inputs, base * LANES, LANES) << 16
    for other in range(4):
        chance = (odds[other] * scale + (1 << 43)) >> 44
        gradient -= load(network.inputs, other * LANES, LANES) * chance
    gradient = (gradient + 512) >> 10
    gate_step = (gradient * network.gate_rate) >> 6
    for selector in range(SELECTORS):
        at = network.selected[selector]
        store(network.gates, at, load(network.gates, at, LANES) + gate_step)
    drift = load(network.drift, 0, LANES)
    store(network.drift, 0, drift - (drift >> _DRIFT_DECAY) + ((gradient * _DRIFT_RATE) >> 6))
    trend = load(network.trend, 0, LANES)
    trend += gradient - (trend >> _TREND)
    if network.has_hidden_layer and (odds[base] * scale >> 44) < 65536 - _NEGLIGIBLE:
        _train_hidden_layer(network, gradient)
    store(network.trend, 0, trend)
    store(network.inputs, 4 * LANES, trend >> _TREND_SCALE)
