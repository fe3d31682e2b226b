"""The rANS coder of the tabled model.

A part is cut into 32 equal stretches, one for each lane of a vector. The lanes take a value each in
turn, and share one stream of words.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, I64, U8, U16, U32, Struct, kernel, step
from dnacodecs.kernels.primitives import (
    Vector,
    as_buffer,
    choose,
    convert,
    lane_bits,
    lane_numbers,
    load,
    popcount,
    prefetch,
    read_as,
    reinterpret,
    shuffle,
    splat,
    stack_buffer,
    store,
    write_as,
)
from dnacodecs.streams.qualities.tabled.contexts import FIRST_TREND, GRADE_SHIFT, TREND_BITS

LANES = 32
#: A lane's length is a multiple of this, since it reads and writes bytes a word at a time.
GROUP = 4
_TURNS = GROUP * LANES
SLOT_BITS = 11
SLOTS = 1 << SLOT_BITS
#: Values are under this, as printable characters are.
VALUE_LIMIT = 128
STATE_WORDS = 2 * LANES
#: The decoder may read this many words past its code.
SPARE_WORDS = _TURNS + 8

_LEAST_STATE = 1 << 16
# A slot's entry is, from its lowest bit: a value, its grade, the slot's offset, the frequency - 1.
_GRADE_AT, _OFFSET_AT, _FREQUENCY_AT = 7, 10, 21
_BANK = 8
#: For each set of a bank's lanes that need a word: which of the next words each lane gets.
_NEEDS = np.arange(1 << _BANK)[:, None] >> np.arange(_BANK) & 1
_WORD_ORDERS = (np.cumsum(_NEEDS, axis=1) - _NEEDS).astype(np.uint32).ravel()
#: For each set of lanes that give a word: the lanes in order, with those last.
_GIVING_ORDERS = np.argsort(_NEEDS, axis=1, kind="stable").astype(np.uint32).ravel()


class Keying(Struct):
    """How a key is made of a setting, a previous value and a trend."""

    first_settings: int
    trends: int
    inertia: int
    lowest: int
    #: How many classes the previous value has. To the decoder each value is a class.
    classes: int


class Tally(Struct):
    # By value: its symbol, its class times `Keying.trends`, and what it adds to the trend.
    symbols: U8
    classes: U16
    grades: U16
    symbol_count: int
    counts: I32


class Model(Struct):
    #: By key.
    tables: U8
    #: By table and slot.
    entries: U32
    word_orders: U32 = _WORD_ORDERS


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
    """A round's cells are all found first, since some CPUs hold a load until earlier stores have
    their addresses. They come from places far apart, so that they seldom repeat."""
    symbols, counts, symbol_count = tally.symbols, tally.counts, tally.symbol_count
    cells, stride = stack_buffer(np.int64, _BANK), len(values) // _BANK
    for at in range(stride):
        for lane in range(_BANK):
            place = lane * stride + at
            cells[lane] = keys[place] * symbol_count + symbols[values[place]]
        for lane in range(_BANK):
            counts[cells[lane]] += 1


@step
def _put_bank(states: U32, bank: int, spans: Vector, words: U16, start: int, orders: U32) -> int:
    """Code a value in each of a bank's lanes, and return where the code now starts."""
    low = convert(np.uint32, spans)
    frequencies, some = low & 0xFFFF, load(states, bank, _BANK)
    is_full = some >> 32 - SLOT_BITS >= frequencies
    gives = lane_bits(is_full)
    given = shuffle(some, load(orders, gives * _BANK, _BANK))
    store(words, start - _BANK, convert(np.uint16, given))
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
    states, found = stack_buffer(np.uint32, LANES), stack_buffer(np.uint64, _TURNS)
    store(states, 0, splat(np.uint32, LANES, _LEAST_STATE))
    length, start, orders = len(values) // LANES, len(words), as_buffer(_GIVING_ORDERS)
    for group in range(length - GROUP, -1, -GROUP):
        for lane in range(LANES):
            at = lane * length + group
            prefetch(keys, at - 64)  # It also keeps LLVM from using slow vector gathers.
            prefetch(values, at - 64)
            for turn in range(GROUP):
                row = tables[keys[at + turn]] * VALUE_LIMIT
                found[turn * LANES + lane] = spans[row + values[at + turn]]
        for turn in range(_TURNS - _BANK, -1, -_BANK):
            some = load(found, turn, _BANK)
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


@kernel
def fill_entries(frequencies: I64, values: U8, grades: U8, entries: U32) -> None:
    """`entries` has a bank to spare."""
    at = 0
    for cell in range(len(frequencies)):
        symbol, frequency = cell % len(values), frequencies[cell]
        entry = frequency - 1 << _FREQUENCY_AT | grades[symbol] << _GRADE_AT | values[symbol]
        for offset in range(0, frequency, _BANK):
            offsets = lane_numbers(np.uint32, _BANK) + offset
            store(entries, at + offset, offsets << _OFFSET_AT | entry)
        at += frequency


@step
def _refill(states: U32, words: U16, at: int, orders: U32) -> int:
    """Give a word to each lane that needs one, and return the place of the next."""
    for bank in range(0, LANES, _BANK):
        some = load(states, bank, _BANK)
        is_low = some >> 16 == 0
        needs = lane_bits(is_low)
        next_words = convert(np.uint32, load(words, at, _BANK))
        spread = shuffle(next_words, load(orders, needs * _BANK, _BANK))
        store(states, bank, choose(is_low, some << 16 | spread, some))
        at += popcount(needs)
    return at


@step
def _take_entries(states: U32, entries: U32, tables: U8, keys: U32) -> Vector:
    """Plain loads, since two vector gathers take longer."""
    for lane in range(LANES):
        keys[lane] = entries[tables[keys[lane]] << SLOT_BITS | states[lane] & SLOTS - 1]
    before, found = load(states, 0, LANES), load(keys, 0, LANES)
    offsets = found >> _OFFSET_AT & SLOTS - 1
    store(states, 0, (before >> SLOT_BITS) * ((found >> _FREQUENCY_AT) + 1) + offsets)
    return reinterpret(np.int32, found)


@kernel
def decode_part(keying: Keying, model: Model, words: U16, values: U8) -> bool:
    """Replace the settings in `values` by the values."""
    tables, entries = model.tables, model.entries
    states, column = stack_buffer(np.uint32, LANES), stack_buffer(np.int32, LANES)
    spare = stack_buffer(np.uint32, LANES)
    store(states, 0, reinterpret(np.uint32, load(words, 0, STATE_WORDS)))
    length, at, end = len(values) // LANES, STATE_WORDS, len(words) - SPARE_WORDS
    first_settings, trend_count, inertia = keying.first_settings, keying.trends, keying.inertia
    lowest, classes = keying.lowest, keying.classes
    previous = splat(np.int32, LANES, 0)
    trends = grades = splat(np.int32, LANES, FIRST_TREND)
    for group in range(0, length, GROUP):
        if at > end:
            return False
        for lane in range(LANES):
            prefetch(values, lane * length + group + 64)
            column[lane] = read_as(np.int32, values, lane * length + group)
        four = load(column, 0, LANES)
        for _ in range(GROUP):
            settings = four & 0xFF
            is_first = settings < first_settings
            trends = choose(is_first, FIRST_TREND, trends)
            rows = settings * classes + choose(is_first, 0, previous)
            keys = rows * trend_count + (trends * trend_count >> TREND_BITS)
            store(spare, 0, reinterpret(np.uint32, keys))
            found = _take_entries(states, entries, tables, spare)
            at = _refill(states, words, at, model.word_orders)
            trends += choose(is_first, FIRST_TREND, grades) - trends >> inertia
            grades = (found >> _GRADE_AT & 7) << GRADE_SHIFT | 1 << GRADE_SHIFT - 1
            previous = (found & VALUE_LIMIT - 1) - lowest
            four = four >> 8 & 0xFF_FFFF | (found & VALUE_LIMIT - 1) << 24
        store(column, 0, four)
        for lane in range(LANES):
            prefetch(words, at + 128)
            write_as(np.int32, values, lane * length + group, column[lane])
    return at == end and lane_bits(load(states, 0, LANES) != _LEAST_STATE) == 0
