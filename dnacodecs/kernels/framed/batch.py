"""Decodes the literals of many frames at once, a frame to each lane.

Each step looks up every lane's table entry, and then advances the lanes by vectors. The two meet
in memory, which is quicker than a gather, or than taking a vector apart, on most CPUs.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, U8, U32, Struct, routine, step
from dnacodecs.kernels.framed.reading import LOWEST_STATE, Framed, Lane
from dnacodecs.kernels.framed.tables import SCALE, SCALE_BITS
from dnacodecs.kernels.primitives import (
    choose,
    highest,
    lane_bits,
    load,
    prefetch,
    read_as,
    reinterpret,
    store,
    write_as,
)

LANES = 64
_WIDTH = 8
_AHEAD = 112
# The rows of `Batch.rows`: each lane's stream as in `Lane` and how many literals it holds; and the
# slot of its next literal and that slot's entry.
_STATES, _FLOORS, _COUNTS, _SLOTS, _ENTRIES, _ATS = range(0, 6 * LANES, LANES)
#: After a row of `at`s comes one of the streams' next two words. Steps write to a second such pair
#: and back by turns, since changing some lanes of a row in place takes a slow masked store.
_WORDS, _OTHER_ATS, _ROWS_SIZE = _ATS + LANES, _ATS + 2 * LANES, _ATS + 4 * LANES


class Batch(Struct):
    rows: I32
    #: The decoded literals: four of each lane, then the next four of each.
    columns: U32


def new_batch(framed: Framed) -> Batch:
    columns = np.empty(LANES << framed.frame_bits - 4, np.uint32)
    return Batch(np.zeros(_ROWS_SIZE, np.int32), columns)


@step
def clear(framed: Framed, batch: Batch) -> None:
    rows, first = batch.rows, framed.starts[0]
    for number in range(LANES):
        rows[_STATES + number] = rows[_COUNTS + number] = rows[_SLOTS + number] = 0
        rows[_ATS + number] = rows[_FLOORS + number] = first


@step
def enter(batch: Batch, number: int, lane: Lane, count: int) -> None:
    rows = batch.rows[number:]
    rows[_STATES], rows[_SLOTS], rows[_COUNTS] = lane.state, lane.state & (SCALE - 1), count
    rows[_ATS], rows[_FLOORS] = lane.at, lane.floor


@step
def _fetch_words(data: U8, rows: I32) -> None:
    """Two literals take two words at most. Frames never start a payload."""
    for number in range(LANES):
        rows[_WORDS + number] = read_as(np.uint32, data, rows[_ATS + number] - 4)


@step
def _look_up(tables: U32, rows: I32) -> None:
    for number in range(LANES):
        rows[_ENTRIES + number] = tables[rows[_SLOTS + number]]


@step
def _advance(rows: I32, column: U32, context_shift: int, done: int, is_odd: bool) -> None:
    """One literal of `_WIDTH` lanes."""
    old, new = (_OTHER_ATS, _ATS) if is_odd else (_ATS, _OTHER_ATS)
    states = reinterpret(np.uint32, load(rows, _STATES, _WIDTH))
    entries = reinterpret(np.uint32, load(rows, _ENTRIES, _WIDTH))
    words, ats = reinterpret(np.uint32, load(rows, old + LANES, _WIDTH)), load(rows, old, _WIDTH)
    quotients = states >> SCALE_BITS
    advanced = quotients * (entries >> 20) + (quotients + (entries >> 8 & (SCALE - 1)))
    states = choose(load(rows, _COUNTS, _WIDTH) > done, advanced, states)
    is_low = ((states & -LOWEST_STATE) == 0) & (ats > load(rows, _FLOORS, _WIDTH))
    states = choose(is_low, states << 16 | words >> 16, states)
    store(rows, _STATES, states)
    if not is_odd:
        store(rows, new + LANES, choose(is_low, words << 16, words))
    store(rows, new, choose(is_low, ats - 2, ats))
    store(rows, _SLOTS, ((entries & 0xFF) >> context_shift) << SCALE_BITS | states & (SCALE - 1))
    store(column, 0, load(column, 0, _WIDTH) >> 8 | entries << 24)


@routine
def decode_batch(framed: Framed, batch: Batch) -> bool:
    """Decode every lane, and say whether each used up its stream exactly."""
    rows, data, tables, shift = batch.rows, framed.data, framed.literal_tables, framed.context_shift
    for done in range(0, (highest(load(rows, _COUNTS, LANES)) + 3) & ~3, 2):
        _fetch_words(data, rows)
        column = batch.columns[(done >> 2) * LANES :]
        # The CPU cannot foresee so many streams, so the lanes in turn ask for what comes next.
        prefetch(data, rows[_ATS + (done & (LANES - 1))] - _AHEAD)
        prefetch(data, rows[_ATS + (done & (LANES - 1)) + 1] - _AHEAD)
        _look_up(tables, rows)
        for first in range(0, LANES, _WIDTH):
            _advance(rows[first:], column[first:], shift, done, False)
        _look_up(tables, rows)
        for first in range(0, LANES, _WIDTH):
            _advance(rows[first:], column[first:], shift, done + 1, True)
    is_spent = load(rows, _ATS, LANES) == load(rows, _FLOORS, LANES)
    return lane_bits(is_spent & (load(rows, _STATES, LANES) == 0)) == -1


@step
def take_literals(batch: Batch, number: int, out: U8) -> None:
    """Write one lane's literals, and zeros up to a multiple of four."""
    columns, count = batch.columns, batch.rows[_COUNTS + number]
    for at in range((count + 3) >> 2):
        prefetch(out, 4 * at + 4 * _AHEAD)  # It also keeps LLVM from using slow vector gathers.
        write_as(np.uint32, out, 4 * at, columns[at * LANES + number])
    for at in range(count, (count + 3) & ~3):
        out[at] = 0
