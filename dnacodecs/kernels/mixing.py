"""Context mixing for the small streams, written once for both directions (docs/format-mixing.md).

Each context keeps, for each decision, how often it went either way. That gives two opinions: the
frequency itself, and what has followed such counts before. Weights trained as they go add them up.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable

import numpy as np

from dnacodecs.jit.interrupts import interruptible
from dnacodecs.kernels import I32, I64, U32, Struct, routine, step
from dnacodecs.kernels.adaptive import Channel, code_bit, decoder, encoded
from dnacodecs.kernels.arithmetic import BitCoder
from dnacodecs.kernels.odds import logit_of, probability
from dnacodecs.kernels.primitives import (
    bit_length,
    choose,
    divide,
    load,
    prefetch,
    shift_right,
    store,
    total,
)

__all__ = [
    "Mixer",
    "code_counted",
    "code_mixed",
    "combine",
    "new_counters",
    "new_mixer",
    "read",
    "write",
]

#: A decision belongs to a group, which has weights and statistics of its own, and to a case,
#: whose weights are added.
GROUPS, CASES = 8, 256
#: The inputs that a model may set itself.
HINT, SECOND_HINT = 22, 23

NUMBER_LIMIT = 1 << 28

_INPUTS, _BIAS = 24, 21
_MULTIPLIER = 0x2545F4914F6CDD1D
_MOST_AGE = 255
#: By how often something was seen: how far the next outcome moves it, out of 65536.
_PULLS = (2 << 16) // (2 * np.arange(_MOST_AGE + 1) + 3)


def _first_meanings() -> I32:
    """By the counts of zeros and ones: a probability of 22 bits, above an age."""
    zeros, ones = np.divmod(np.arange(256), 16)
    return ((((5 * ones + 2) << 22) // (5 * (zeros + ones) + 4)) << 8 | 2).astype(np.int32)


_FIRST_MEANINGS = _first_meanings()


class Mixer(Struct):
    #: From the top: 8 bits of check, 4 of zeros and 4 of ones, and a probability of 16.
    cells: U32
    shift: int
    contexts: I64
    meanings: I32
    weights: I32
    inputs: I32
    # For each context: where its present cell is, and what it holds.
    slots: I64
    held: I64
    seen: I64


def new_mixer(contexts: int, size: int) -> Mixer:
    """Of up to ten contexts. `size` is about the number of bytes that it will code."""
    bits = min(size.bit_length() + 6, 22)
    weights = np.zeros((GROUPS + CASES, _INPUTS), np.int32)
    weights[:GROUPS, : 2 * contexts] = (20 << 16) // (2 * contexts)
    inputs = np.zeros(_INPUTS, np.int32)
    inputs[_BIAS] = 32
    meanings = np.tile(_FIRST_MEANINGS, GROUPS * contexts)
    hashes, slots, held = np.zeros((3, contexts), np.int64)
    cells, seen = np.zeros(1 << bits, np.uint32), np.zeros(GROUPS, np.int64)
    return Mixer(cells, 64 - bits, hashes, meanings, weights.ravel(), inputs, slots, held, seen)


@step
def combine(first: int, second: int) -> int:
    """A hash of 32 bits."""
    return shift_right((first ^ second << 32 ^ 1 << 63) * _MULTIPLIER, 32)


@step
def _consult(mixer: Mixer, group: int, decision: int) -> None:
    count, cells, inputs = len(mixer.contexts), mixer.cells, mixer.inputs
    for at in range(count):
        hashed = (mixer.contexts[at] ^ (decision * GROUPS + group << 4 | at) << 32) * _MULTIPLIER
        hashed = (hashed ^ shift_right(hashed, 32)) * _MULTIPLIER
        mixer.slots[at], mixer.held[at] = shift_right(hashed, mixer.shift), hashed >> 32 & 255
        prefetch(cells, mixer.slots[at])
    for at in range(count):
        cell = cells[mixer.slots[at]]
        if cell >> 24 != mixer.held[at] or cell == 0:
            cell = mixer.held[at] << 24 | 0x8000
        mixer.held[at] = cell
        meaning = mixer.meanings[(group * count + at << 8) + (cell >> 16 & 255)]
        inputs[2 * at], inputs[2 * at + 1] = logit_of(cell & 0xFFFF), logit_of(meaning >> 14)


@step
def _teach(mixer: Mixer, group: int, bit: int) -> None:
    count = len(mixer.contexts)
    for at in range(count):
        cell = mixer.held[at]
        place = (group * count + at << 8) + (cell >> 16 & 255)
        meant, age = mixer.meanings[place] >> 8, mixer.meanings[place] & 255
        meant += (bit * 0x3F_FFFF - meant) * _PULLS[age] >> 16
        mixer.meanings[place] = meant << 8 | min(age + 1, _MOST_AGE)
        same, other = cell >> 20 - 4 * bit & 15, cell >> 16 + 4 * bit & 15
        one = cell & 0xFFFF
        one += (bit * 0xFFFF - one) * _PULLS[same + other << (same + other > 14)] >> 16
        same, other = min(same + 1, 15), other - (other > 10)
        counts = same << 20 - 4 * bit | other << 16 + 4 * bit
        mixer.cells[mixer.slots[at]] = cell >> 24 << 24 | counts | one


@routine
def code_mixed(
    mixer: Mixer, channel: Channel, group: int, case: int, decision: int, bit: int
) -> int:
    """A bit under the present contexts. `decision` tells it from others that they have."""
    _consult(mixer, group, decision)
    inputs, weights = load(mixer.inputs, 0, _INPUTS), mixer.weights
    of_group, of_case = group * _INPUTS, (GROUPS + case) * _INPUTS
    shared, own = load(weights, of_group, _INPUTS), load(weights, of_case, _INPUTS)
    one = probability(total((shared + own >> 8) * inputs) >> 12)
    bit = code_bit(channel, bit, one)
    mixer.seen[group] += 1
    rate = 4 + divide(32 << 10, mixer.seen[group] + 1024)
    change = inputs * (((bit << 16) - one) * rate >> 8) + 32 >> 6
    store(weights, of_group, shared + change)
    store(weights, of_case, own + change)
    _teach(mixer, group, bit)
    return bit


@step
def fork_of(low: int, high: int) -> int:
    """Where a number's range is cut next: by its bits' count at first, and then in half."""
    if high > 2 * low:
        return 1 << (bit_length(low) + bit_length(high) - 2 >> 1)
    return low + high >> 1


@step
def code_fork(mixer: Mixer, channel: Channel, group: int, low: int, high: int, number: int) -> int:
    """Whether a number is in the upper part of its range. Halvings belong to the next group."""
    fork, is_halving = fork_of(low, high), high <= 2 * low
    halvings = min(bit_length(low) - bit_length(high - low), 7)
    case = group * 32 + (halvings if is_halving else 8 + min(bit_length(fork), 23))
    return code_mixed(mixer, channel, group + is_halving, case, fork, number >= fork)


@step
def code_number(mixer: Mixer, channel: Channel, group: int, value: int) -> int:
    """A value from 0 to `NUMBER_LIMIT - 2`."""
    low, high = 1, NUMBER_LIMIT
    while high - low > 1:
        fork = fork_of(low, high)
        is_upper = code_fork(mixer, channel, group, low, high, value + 1)
        low, high = choose(is_upper, fork, low), choose(is_upper, high, fork)
    return low - 1


@step
def code_counted(channel: Channel, counters: I32, at: int, bit: int) -> int:
    """A bit under one counter, for what is nearly sure: a probability of 22 bits, above an age."""
    chance, age = counters[at] >> 9, counters[at] & 511
    bit = code_bit(channel, bit, min(max(chance >> 6, 1), 0xFFFF))
    chance += (bit * 0x3F_FFFF - chance) * divide(1 << 16, age + 2) >> 16
    counters[at] = chance << 9 | min(age + 1, 511)
    return bit


def new_counters(count: int) -> I32:
    """They start out expecting ones."""
    return np.full(count, 63 << 16 << 9 | 30, np.int32)


def write(most: int, code: Callable[[Channel], object]) -> bytes | None:
    """What `code` writes, unless it fails or needs more than `most` bytes."""
    channel = Channel(BitCoder(np.empty(max(most, 0), np.uint8)), False)
    with contextlib.suppress(OverflowError):
        if code(channel):
            return encoded(channel)
    return None


def read(data: memoryview, code: Callable[[Channel], object]) -> bool:
    """Whether `code` succeeds, and reads just what it would have written."""
    channel = decoder(data)
    return bool(interruptible(code, channel)) and channel.coder.position == len(data) + 3
