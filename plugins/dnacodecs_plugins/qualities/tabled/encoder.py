"""The kernels that encode with the tabled model."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, I64, U8, U16, U32, Struct, kernel, step
from dnacodecs.kernels.primitives import (
    Vector,
    as_buffer,
    choose,
    convert,
    lane_bits,
    load,
    popcount,
    prefetch,
    reinterpret,
    shuffle,
    splat,
    stack_buffer,
    store,
)
from dnacodecs_plugins.qualities.tabled.contexts import FIRST_TREND, TREND_BITS
from dnacodecs_plugins.qualities.tabled.lanes import (
    BANK,
    GROUP,
    LANE_SETS,
    LANES,
    LEAST_STATE,
    SLOT_BITS,
    SLOTS,
    STATE_WORDS,
    TURNS,
    VALUE_LIMIT,
    Keying,
)

#: For each set of lanes that give a word: the lanes in order, with those last.
_GIVING_ORDERS = np.argsort(LANE_SETS, axis=1, kind="stable").astype(np.uint32).ravel()


class Tally(Struct):
    # By value: its symbol, its class times `Keying.trends`, and what it adds to the trend.
    symbols: U8
    classes: U16
    grades: U16
    symbol_count: int
    counts: I32


@kernel
def find_keys(keying: Keying, tally: Tally, values: U8, settings: U8, keys: U16, lane: int) -> None:
    """Give each value its key. A lane has `lane` values."""
    classes, grades = tally.classes, tally.grades
    first_settings, trends, inertia = keying.first_settings, keying.trends, keying.inertia
    stride, lowest = keying.classes * trends, keying.lowest
    for start in range(0, len(values), lane):
        previous, trend, grade = lowest, FIRST_TREND, FIRST_TREND
        for at in range(start, start + lane):
            if settings[at] < first_settings:
                previous, trend, grade = lowest, FIRST_TREND, FIRST_TREND
            keys[at] = settings[at] * stride + classes[previous] + (trend * trends >> TREND_BITS)
            previous = values[at]
            trend += grade - trend >> inertia
            grade = grades[previous]


@kernel
def count_symbols(tally: Tally, values: U8, keys: U16) -> None:
    """By key, a round of places at a time.

    The cells are all found first, since some CPUs hold a load until earlier stores have addresses.
    """
    symbols, counts, symbol_count = tally.symbols, tally.counts, tally.symbol_count
    cells, stride = stack_buffer(np.int64, BANK), len(values) // BANK
    for at in range(stride):
        for lane in range(BANK):
            place = lane * stride + at
            cells[lane] = keys[place] * symbol_count + symbols[values[place]]
        for lane in range(BANK):
            counts[cells[lane]] += 1


@step
def _put_bank(states: U32, bank: int, spans: Vector, words: U16, start: int, orders: U32) -> int:
    """Code a value in each of a bank's lanes, and return where the code now starts."""
    low = convert(np.uint32, spans)
    frequencies, some = low & 0xFFFF, load(states, bank, BANK)
    is_full = some >> 32 - SLOT_BITS >= frequencies
    gives = lane_bits(is_full)
    given = shuffle(some, load(orders, gives * BANK, BANK))
    store(words, start - BANK, convert(np.uint16, given))
    some = choose(is_full, some >> 16, some)
    # The quotient by the reciprocal is right, or one too low.
    quotients = convert(np.uint32, convert(np.uint64, some) * (spans >> 32) >> 32)
    rests = some - quotients * frequencies
    rests = choose(rests >= frequencies, rests - frequencies + SLOTS, rests)
    store(states, bank, (quotients << SLOT_BITS) + rests + (low >> 16))
    return start - popcount(gives)


@kernel
def encode_part(values: U8, keys: U16, tables: U8, spans: I64, words: U16) -> int:
    """Fill `words` from the back, and give where the code starts.

    `spans` has, by table and value: the frequency, the first slot, and the reciprocal.
    """
    states, found = stack_buffer(np.uint32, LANES), stack_buffer(np.uint64, TURNS)
    store(states, 0, splat(np.uint32, LANES, LEAST_STATE))
    length, start, orders = len(values) // LANES, len(words), as_buffer(_GIVING_ORDERS)
    for group in range(length - GROUP, -1, -GROUP):
        for lane in range(LANES):
            at = lane * length + group
            prefetch(keys, at - 64)  # It also keeps LLVM from using slow vector gathers.
            prefetch(values, at - 64)
            for turn in range(GROUP):
                row = tables[keys[at + turn]] * VALUE_LIMIT
                found[turn * LANES + lane] = spans[row + values[at + turn]]
        for turn in range(TURNS - BANK, -1, -BANK):
            some = load(found, turn, BANK)
            start = _put_bank(states, turn & LANES - 1, some, words, start, orders)
    store(words, start - STATE_WORDS, reinterpret(np.uint16, load(states, 0, LANES)))
    return start - STATE_WORDS


def spans_of(firsts: I64, values: U8) -> I64:
    """What `encode_part` needs, given each table's first slots."""
    frequencies = np.diff(firsts)
    reciprocals = np.minimum((1 << 32) // np.maximum(frequencies, 1), (1 << 32) - 1)
    spans = np.zeros((len(firsts), VALUE_LIMIT), np.int64)
    spans[:, values] = reciprocals << 32 | firsts[:, :-1] << 16 | frequencies
    return spans.ravel()
