"""Mixes the opinions into one distribution: the softmax of a weighted sum of their logarithms.

The weights, or gates, are a sum of vectors that are picked by context and learned by gradient
descent. Gates have 24 fractional bits, logarithms 8, and gradients 14.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, I64, Struct, step
from dnacodecs.kernels.primitives import (
    Vector,
    choose,
    convert,
    divide,
    lane_bit_lengths,
    lane_numbers,
    load,
    store,
    total,
)

from ._fixed import LOG_ONE, halved, lane_logs
from ._opinions import FIRST_GATES, FIRST_LOGARITHMIC, LANES, OPINIONS
from ._tables import aligned, zeros

_SELECTORS = 4
_SELECTOR_VALUES = 256
_GATE_RATE = 50
_FIRST_ENERGY, _LEAST_ENERGY, _ENERGY_DECAY = 1 << 35, 1 << 30, 20
_DRIFT_RATE, _DRIFT_DECAY = 40, 8


class Mixture(Struct):
    opinions: I64
    #: A row for each base: the opinions' logarithms, less their mean over the bases.
    logs: I32
    gates: I32
    #: For each gate, a fading sum of its squared gradients.
    energies: I64
    #: For each selector, where its present value's gates are.
    selected: I64
    #: Gates that learn fast and fade, to follow the local sequence.
    drift: I32
    #: In proportion to the four bases' probabilities, each from 1 to 2 ** 30.
    odds: I64
    #: How much likelier each base should have been, out of 65536.
    errors: I64


def new_mixture() -> Mixture:
    opinions = zeros(LANES, np.int64)
    opinions[OPINIONS:] = [LOG_ONE // 2 << 16 * base for base in range(LANES - OPINIONS)]
    gates = np.zeros((_SELECTORS, _SELECTOR_VALUES, LANES), np.int32)
    gates[:, :, :OPINIONS] = [(percent << 24) // (100 * _SELECTORS) for percent in FIRST_GATES]
    return Mixture(
        opinions=opinions,
        logs=zeros(4 * LANES, np.int32),
        gates=aligned(gates, np.int32),
        energies=aligned(np.full(gates.size, _FIRST_ENERGY, np.int64), np.int64),
        selected=zeros(_SELECTORS, np.int64),
        drift=zeros(LANES, np.int32),
        odds=zeros(4, np.int64),
        errors=zeros(4, np.int64),
    )


@step
def select_gates(mixture: Mixture, selector: int, value: int) -> None:
    """`value` is under 256."""
    mixture.selected[selector] = (selector * _SELECTOR_VALUES + value) * LANES


@step
def _logs_for(opinions: Vector, base: int) -> Vector:
    shares = convert(np.int32, opinions >> 16 * base) & 0xFFFF
    return choose(lane_numbers(np.int32, LANES) < FIRST_LOGARITHMIC, lane_logs(shares), shares)


@step
def take_logs(mixture: Mixture) -> None:
    opinions = load(mixture.opinions, 0, LANES)
    a, c = _logs_for(opinions, 0), _logs_for(opinions, 1)
    g, t = _logs_for(opinions, 2), _logs_for(opinions, 3)
    mean = (a + c + g + t) >> 2
    store(mixture.logs, 0, a - mean)
    store(mixture.logs, LANES, c - mean)
    store(mixture.logs, 2 * LANES, g - mean)
    store(mixture.logs, 3 * LANES, t - mean)


@step
def selected_gates(mixture: Mixture) -> Vector:
    gates = load(mixture.drift, 0, LANES)
    for selector in range(_SELECTORS):
        gates += load(mixture.gates, mixture.selected[selector], LANES)
    return gates


@step
def _logit(mixture: Mixture, gates: Vector, base: int) -> int:
    return total((gates >> 12) * load(mixture.logs, base * LANES, LANES)) >> 12


@step
def mix(mixture: Mixture, gates: Vector) -> None:
    a, c = _logit(mixture, gates, 0), _logit(mixture, gates, 1)
    g, t = _logit(mixture, gates, 2), _logit(mixture, gates, 3)
    top, odds = max(max(a, c), max(g, t)), mixture.odds
    odds[0], odds[1] = halved(top - a), halved(top - c)
    odds[2], odds[3] = halved(top - g), halved(top - t)


@step
def _gradient(mixture: Mixture, base: int) -> Vector:
    odds = mixture.odds
    scale = divide(1 << 60, odds[0] + odds[1] + odds[2] + odds[3])
    gradient = load(mixture.logs, base * LANES, LANES) << 16
    for other in range(4):
        chance = (odds[other] * scale + (1 << 43)) >> 44
        mixture.errors[other] = choose(other == base, 65536, 0) - chance
        gradient -= load(mixture.logs, other * LANES, LANES) * chance
    return (gradient + 512) >> 10


@step
def _adapt(mixture: Mixture, at: int, gradient: Vector) -> None:
    """Move gates by their gradient over the root of their energy, taken to half a power of two."""
    wide, energy = convert(np.int64, gradient), load(mixture.energies, at, LANES)
    energy += wide * wide - (energy >> _ENERGY_DECAY)
    store(mixture.energies, at, energy)
    lengths = convert(np.int32, lane_bit_lengths(energy | _LEAST_ENERGY))
    change = gradient * _GATE_RATE
    change = choose(lengths & 1 == 0, change, change - (change >> 2))
    change = ((change >> ((lengths >> 1) - 13)) + 1) >> 1
    store(mixture.gates, at, load(mixture.gates, at, LANES) + change)


@step
def train_gates(mixture: Mixture, base: int) -> Vector:
    """Learn from the base that came. Returns how its log-probability grows with each gate."""
    gradient = _gradient(mixture, base)
    for selector in range(_SELECTORS):
        _adapt(mixture, mixture.selected[selector], gradient)
    drift = load(mixture.drift, 0, LANES)
    store(mixture.drift, 0, drift - (drift >> _DRIFT_DECAY) + ((gradient * _DRIFT_RATE) >> 6))
    return gradient
