"""The kernels that decode with the tabled model."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, I64, U8, U16, U32, Struct, kernel, step
from dnacodecs.kernels.primitives import (
    Vector,
    as_buffer,
    choose,
    convert,
    divide,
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
from dnacodecs_plugins.qualities.tabled.contexts import (
    FIRST_TREND,
    GRADE_SHIFT,
    TREND_BITS,
    Reads,
    put_settings,
)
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

#: The decoder may read this many words past its code.
SPARE_WORDS = TURNS + BANK
# A slot's entry is, from its lowest bit: a value, its grade, the slot's offset, the frequency - 1.
_GRADE_AT, _OFFSET_AT, _FREQUENCY_AT = 7, 10, 21
#: For each set of lanes that need a word: which of the next words each lane gets.
_TAKING_ORDERS = (np.cumsum(LANE_SETS, axis=1) - LANE_SETS).astype(np.uint32).ravel()


class Model(Struct):
    keying: Keying
    #: By key: its table.
    tables: U8
    #: By table and slot, with a bank to spare.
    entries: U32


@kernel
def fill_entries(roots: U8, values: U8, grades: U8, entries: U32) -> bool:
    """`roots` is by symbol and table. False if a table has no symbol."""
    tables = len(roots) // len(values)
    for table in range(tables):
        present = shares = 0
        for symbol in range(len(values)):
            root = roots[symbol * tables + table]
            present, shares = present + (root > 0), shares + root * root
        if not present:
            return False
        seen = below = first = 0
        for symbol in range(len(values)):
            root = roots[symbol * tables + table]
            seen, below = seen + (root > 0), below + root * root
            frequency = seen + divide(below * (SLOTS - present), shares) - first
            entry = frequency - 1 << _FREQUENCY_AT | grades[symbol] << _GRADE_AT | values[symbol]
            for offset in range(0, frequency, BANK):
                offsets = lane_numbers(np.uint32, BANK) + offset
                store(entries, table * SLOTS + first + offset, offsets << _OFFSET_AT | entry)
            first += frequency
    return True


@kernel
def spread_tables(changes: U8, classes: U8, class_count: int, trends: int, tables: U8) -> int:
    """Give the table of each key, in which each value from the lowest is a class of its own.

    `classes` has the true ones. Both runs have 16 bytes to spare. Returns the highest change.
    """
    table = most = at = 0
    for key in range(len(changes) - 16):
        most = max(most, changes[key])
        table = changes[key] = choose(changes[key], changes[key] - 1, table)
    for row in range(0, len(changes) - 16, class_count * trends):
        for value in range(len(classes)):
            store(tables, at, load(changes, row + classes[value] * trends, 16))
            at += trends
    return most


class _Lanes(Struct):
    states: U32
    trends: I32
    #: The next key, and then in its place the entry that it leads to.
    keys: U32
    slots: U32
    #: The settings of a group, which its values replace from the top, and those of the next.
    column: U32
    upcoming: U32


@step
def _aim(lanes: _Lanes, keying: Keying, bank: int, settings: Vector, found: Vector) -> None:
    """Find the keys of a bank's next values, given the entries of its last."""
    settings, found = reinterpret(np.int32, settings & 0xFF), reinterpret(np.int32, found)
    is_first = settings < keying.first_settings
    trends = choose(is_first, FIRST_TREND, load(lanes.trends, bank, BANK))
    grades = (found & 7 << _GRADE_AT) << GRADE_SHIFT - _GRADE_AT | 1 << GRADE_SHIFT - 1
    store(lanes.trends, bank, trends + choose(is_first, 0, grades - trends >> keying.inertia))
    previous = choose(is_first, 0, (found & VALUE_LIMIT - 1) - keying.lowest)
    rows = settings * keying.classes + previous
    store(lanes.keys, bank, rows * keying.trends + (trends * keying.trends >> TREND_BITS))


@step
def _look_up(lanes: _Lanes, tables: U8, entries: U32, bank: int) -> None:
    """Plain loads, since two vector gathers take longer."""
    for lane in range(bank, bank + BANK):
        lanes.keys[lane] = entries[(tables[lanes.keys[lane]] << SLOT_BITS) + lanes.slots[lane]]


@step
def _advance(lanes: _Lanes, bank: int, found: Vector, words: U16, at: int) -> int:
    """Take a bank's values out of its states, refill them, and return the next word's place."""
    states = (load(lanes.states, bank, BANK) >> SLOT_BITS) * ((found >> _FREQUENCY_AT) + 1)
    states += found >> _OFFSET_AT & SLOTS - 1
    is_low = states >> 16 == 0
    needs = lane_bits(is_low)
    order = load(as_buffer(_TAKING_ORDERS), needs * BANK, BANK)
    spread = shuffle(convert(np.uint32, load(words, at, BANK)), order)
    states = choose(is_low, states << 16 | spread, states)
    store(lanes.states, bank, states)
    store(lanes.slots, bank, states & SLOTS - 1)
    store(lanes.column, bank, load(lanes.column, bank, BANK) >> 8 | (found & VALUE_LIMIT - 1) << 24)
    return at + popcount(needs)


@step
def _read_column(values: U8, at: int, length: int, column: U32) -> None:
    for lane in range(LANES):
        prefetch(values, lane * length + at + 64)
        column[lane] = read_as(np.uint32, values, lane * length + at)


@step
def _start(lanes: _Lanes, model: Model, words: U16, values: U8) -> None:
    store(lanes.states, 0, reinterpret(np.uint32, load(words, 0, STATE_WORDS)))
    store(lanes.slots, 0, load(lanes.states, 0, LANES) & SLOTS - 1)
    _read_column(values, 0, len(values) // LANES, lanes.upcoming)
    first_trends, lowest = (
        splat(np.int32, BANK, FIRST_TREND),
        splat(np.uint32, BANK, model.keying.lowest),
    )
    for bank in range(0, LANES, BANK):
        store(lanes.trends, bank, first_trends)
        _aim(lanes, model.keying, bank, load(lanes.upcoming, bank, BANK), lowest)
        store(lanes.trends, bank, first_trends)
    _look_up(lanes, model.tables, model.entries, 0)
    _look_up(lanes, model.tables, model.entries, BANK)


@step
def _decode_part(lanes: _Lanes, model: Model, words: U16, values: U8) -> bool:
    """Replace the settings in `values` by the values.

    A bank's entries are looked up two banks ahead, so that none waits for its own loads.
    """
    tables, entries, given = model.tables, model.entries, model.keying
    # A copy stays in registers.
    keying = Keying(given.first_settings, given.trends, given.inertia, given.lowest, given.classes)
    length, at, end = len(values) // LANES, STATE_WORDS, len(words) - SPARE_WORDS
    _start(lanes, model, words, values)
    for group in range(0, length, GROUP):
        if at > end:
            return False
        store(lanes.column, 0, load(lanes.upcoming, 0, LANES))
        _read_column(values, min(group + GROUP, length - GROUP), length, lanes.upcoming)
        for turn in range(GROUP):
            settings = lanes.column if turn < GROUP - 1 else lanes.upcoming
            for bank in range(0, LANES, BANK):
                found = load(lanes.keys, bank, BANK)
                at = _advance(lanes, bank, found, words, at)
                _aim(lanes, keying, bank, load(settings, bank, BANK), found)
                _look_up(lanes, tables, entries, bank ^ 2 * BANK)
        for lane in range(LANES):
            write_as(np.uint32, values, lane * length + group, lanes.column[lane])
    return at == end and lane_bits(load(lanes.states, 0, LANES) != LEAST_STATE) == 0


class Parts(Struct):
    """Consecutive parts. Their words and values have room to spare."""

    #: Where the first starts among the block's values, and how many each has.
    origin: int
    size: int
    #: Where each starts among the words, and where the last ends.
    bounds: I64
    words: U16
    residues: U8
    values: U8


@kernel
def decode_parts(model: Model, reads: Reads, parts: Parts) -> bool:
    lanes = _Lanes(
        stack_buffer(np.uint32, LANES),
        stack_buffer(np.int32, LANES),
        stack_buffer(np.uint32, LANES),
        stack_buffer(np.uint32, LANES),
        stack_buffer(np.uint32, LANES),
        stack_buffer(np.uint32, LANES),
    )
    for part in range(len(parts.bounds) - 1):
        start = part * parts.size
        put_settings(
            reads, parts.origin + start, parts.size, parts.residues, start, parts.values[start:]
        )
        words = parts.words[parts.bounds[part] : parts.bounds[part + 1] + SPARE_WORDS]
        if not _decode_part(lanes, model, words, parts.values[start : start + parts.size]):
            return False
    return True
