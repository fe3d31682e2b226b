"""A network with one hidden layer, trained as it goes, that gives the odds at each fork.

Each feature's value has a row of weights. The rows' sum, where it is positive, is the hidden layer,
which every fork reads through weights of its own. Weights have 24 fractional bits, and the hidden
layer 10.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, I64, Struct, step
from dnacodecs.kernels.adaptive import Channel, code_bit
from dnacodecs.kernels.odds import probability
from dnacodecs.kernels.primitives import choose, divide, load, splat, store, total
from dnacodecs_plugins.qualities.alphabet import Alphabet, grow_tree
from dnacodecs_plugins.qualities.neural.features import FEATURE_BITS

#: The sizes that the hidden layer may have.
NARROW, MEDIUM, WIDE = 16, 32, 64
_BIAS = 1 << 22
_LINE = 64


class Network(Struct):
    units: int
    rows: I32
    outputs: I32
    #: Log-odds to add, by the previous symbol and the fork.
    shortcuts: I32
    branches: I64
    row_rate: int = 0
    output_rate: int = 0


def _zeros(size: int) -> I32:
    """From the start of a cache line, so that no vector lies across two."""
    spare = np.zeros(size + _LINE // 4, np.int32)
    return spare[-spare.ctypes.data % _LINE // 4 :][:size]


def new_network(units: int, features: int, alphabet: Alphabet) -> Network:
    outputs = _zeros(len(alphabet) * units)
    # Fixed noise, to tell the units apart.
    mixed = np.arange(1, len(outputs) + 1, dtype=np.int64) * 0x3779_B1F5 & 0x7FFF_FFFF
    mixed = (mixed ^ mixed >> 15) * 0x2C1B_3C6D & 0x7FFF_FFFF
    outputs[:] = ((mixed >> 10) - (1 << 20)) * 3
    rows = _zeros(features * units << FEATURE_BITS)
    return Network(units, rows, outputs, _zeros(64 * 256), grow_tree(alphabet))


@step
def slow_down(network: Network, seen: int) -> None:
    """Set the rates of learning, after this many values."""
    network.row_rate = 64 + divide(300 << 19, seen + (1 << 19))
    network.output_rate = 160 + divide(512 << 17, seen + (1 << 17))


@step
def code_symbol(
    network: Network, channel: Channel, features: I32, previous: int, symbol: int, units: int
) -> int:
    """`units` is the network's, as a constant."""
    rows, outputs, shortcuts = network.rows, network.outputs, network.shortcuts[previous << 8 :]
    branches, output_rate = network.branches, network.output_rate
    sums = splat(np.int32, units, _BIAS)
    for feature in range(len(features)):
        sums += load(rows, ((feature << FEATURE_BITS) + features[feature]) * units, units)
    hidden = choose(sums > 0, sums >> 14, 0)
    blame, fork = splat(np.int32, units, 1 << 11), branches[0]
    while fork > 0:
        weights = load(outputs, fork * units, units)
        one = probability(total((weights >> 14) * hidden) + shortcuts[fork] >> 14)
        bit = code_bit(channel, symbol >= fork, one)
        error = (bit << 16) - one
        blame += (weights >> 14) * (error + 8 >> 4)
        store(
            outputs, fork * units, weights + (hidden * (error * output_rate + 2048 >> 12) + 64 >> 7)
        )
        shortcuts[fork] += error >> 4
        fork = branches[2 * fork + bit]
    change = choose(sums > 0, blame >> 12, 0) * network.row_rate
    for feature in range(len(features)):
        row = ((feature << FEATURE_BITS) + features[feature]) * units
        store(rows, row, load(rows, row, units) + change)
    return -fork
