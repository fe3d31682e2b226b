"""A mixer of counters that settle, since how amino acids replace each other does not drift."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, I64, Struct, routine
from dnacodecs.kernels.adaptive import Channel, code_bit
from dnacodecs.kernels.odds import logit_of, probability
from dnacodecs.kernels.primitives import load, store, total

CONTEXTS, CONTEXT_BITS, DECISIONS, CASES = 15, 14, 32, 1024
_INPUTS, _AGE_BITS, _OLDEST = 16, 10, 1023
_HALF = 1 << 21
#: By a counter's age: how far an outcome moves it, out of 65536.
_PULLS = (1 << 16) // (np.arange(_OLDEST + 1) + 3)


class Mixer(Struct):
    #: A probability of 22 bits less one half, above an age.
    counters: I32
    #: For each context, where its present counters start.
    rows: I64
    weights: I32
    inputs: I32


def new_mixer() -> Mixer:
    weights = np.full((2 * CASES, _INPUTS), (1 << 20) // (2 * CONTEXTS), np.int32)
    counters = np.zeros(CONTEXTS * DECISIONS << CONTEXT_BITS, np.int32)
    inputs = np.full(_INPUTS, 16, np.int32)
    return Mixer(counters, np.zeros(CONTEXTS, np.int64), weights.ravel(), inputs)


@routine
def code_mixed(mixer: Mixer, channel: Channel, cases: int, decision: int, bit: int) -> int:
    """`cases` is two numbers below `CASES`, as digits. Each chooses weights, which are added."""
    counters, rows, weights = mixer.counters, mixer.rows, mixer.weights
    for at in range(CONTEXTS):
        mixer.inputs[at] = logit_of((counters[rows[at] + decision] >> _AGE_BITS) + _HALF >> 6)
    first, second = cases // CASES * _INPUTS, (CASES + cases % CASES) * _INPUTS
    inputs = load(mixer.inputs, 0, _INPUTS)
    of_first, of_second = load(weights, first, _INPUTS), load(weights, second, _INPUTS)
    one = probability(total((of_first + of_second >> 8) * inputs) >> 12)
    bit = code_bit(channel, bit, one)
    change = inputs * ((bit << 16) - one >> 4) + 64 >> 7
    store(weights, first, of_first + change)
    store(weights, second, of_second + change)
    for at in range(CONTEXTS):
        counter = counters[rows[at] + decision]
        chance, age = counter >> _AGE_BITS, counter & _OLDEST
        chance += (bit * (2 * _HALF - 1) - _HALF - chance) * _PULLS[age] >> 16
        counters[rows[at] + decision] = chance << _AGE_BITS | min(age + 1, _OLDEST)
    return bit
