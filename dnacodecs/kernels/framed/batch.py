"""Decodes the literals of many frames at once, a frame to each lane.

Each step looks up every lane's table entry, and then advances the lanes by vectors. The two meet
in memory, which is quicker than a gather, or than taking a vector apart, on most CPUs.

A sound stream ends in state 0 with no words left, and any further step leaves it so. Lanes that
have ended are therefore judged once, and then go on with the others.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, U8, U32, Struct, routine, step
from dnacodecs.kernels.framed.reader import LOWEST_STATE, Framed, Lane
from dnacodecs.kernels.framed.tables import SCALE, SCALE_BITS
from dnacodecs.kernels.packing import PADDING
from dnacodecs.kernels.primitives import (
    Vector,
    choose,
    convert,
    highest,
    lane_bits,
    lane_numbers,
    load,
    prefetch,
    read_as,
    reinterpret,
    shuffle,
    stack_buffer,
    store,
)

LANES = 64
_WIDTH = 8
#: So many steps fill a square of words for `_WIDTH` lanes, which is turned to give each its own.
_STEPS = 4 * _WIDTH
_SQUARE = _WIDTH * _WIDTH
_ENTRIES = _STEPS * LANES
_AHEAD = 112
_NEVER = 1 << 30
# The rows of `Batch.rows`: each lane's stream as in `Lane`, but counted in words; its next two
# words; how many literals it holds; and the slot of the next.
_STATES, _ATS, _FLOORS, _WORDS, _COUNTS, _SLOTS, _ROWS_SIZE = range(0, 7 * LANES, LANES)


class Batch(Struct):
    rows: I32
    #: The decoded literals, in a part for each lane.
    literals: U8


@step
def _room(framed: Framed) -> int:
    return (1 << framed.frame_bits - 2) + PADDING


def new_batch(framed: Framed) -> Batch:
    return Batch(np.zeros(_ROWS_SIZE, np.int32), np.empty(LANES * _room(framed), np.uint8))


@step
def clear(framed: Framed, batch: Batch) -> None:
    rows, first = batch.rows, framed.starts[0] >> 1
    for number in range(LANES):
        rows[_STATES + number] = rows[_COUNTS + number] = rows[_SLOTS + number] = 0
        rows[_ATS + number] = rows[_FLOORS + number] = first


@step
def enter(batch: Batch, number: int, lane: Lane, count: int) -> None:
    rows = batch.rows[number:]
    rows[_STATES], rows[_SLOTS], rows[_COUNTS] = lane.state, lane.state & (SCALE - 1), count
    rows[_ATS], rows[_FLOORS] = lane.at >> 1, lane.floor >> 1


@step
def _fetch_words(data: U8, rows: I32) -> None:
    """Two literals take two words at most. Frames never start a payload."""
    for number in range(LANES):
        rows[_WORDS + number] = read_as(np.uint32, data, 2 * rows[_ATS + number] - 4)


@step
def _advance(rows: I32, entries: Vector, context_shift: int, is_first: bool) -> None:
    """One literal of `_WIDTH` lanes. No state reaches the sign bit."""
    quotients = load(rows, _STATES, _WIDTH) >> SCALE_BITS
    states = reinterpret(np.int32, entries >> 20) * quotients + quotients
    states += reinterpret(np.int32, entries >> 8) & (SCALE - 1)
    words, ats = reinterpret(np.uint32, load(rows, _WORDS, _WIDTH)), load(rows, _ATS, _WIDTH)
    is_low = (states < LOWEST_STATE) & (ats > load(rows, _FLOORS, _WIDTH))
    states = choose(is_low, states << 16 | reinterpret(np.int32, words >> 16), states)
    taken = convert(np.int32, is_low)
    store(rows, _STATES, states)
    store(rows, _ATS, ats - taken)
    if is_first:
        store(rows, _WORDS, words << reinterpret(np.uint32, taken << 4))
    contexts = entries << (SCALE_BITS - context_shift) & (0xFF >> context_shift) << SCALE_BITS
    store(rows, _SLOTS, reinterpret(np.int32, contexts) | states & (SCALE - 1))


@step
def _step(framed: Framed, rows: I32, entries: U32, is_first: bool) -> None:
    tables, shift = framed.literal_tables, framed.context_shift
    for number in range(LANES):
        entries[number] = tables[rows[_SLOTS + number]]
    for first in range(0, LANES, _WIDTH):
        _advance(rows[first:], load(entries, first, _WIDTH), shift, is_first)


@routine
def _judge(rows: I32, done: int) -> int:
    """Give the next count at which a lane ends, or -1 if one that ends here is not used up."""
    counts = load(rows, _COUNTS, LANES)
    is_spent = load(rows, _ATS, LANES) == load(rows, _FLOORS, LANES)
    if lane_bits(counts == done) & ~lane_bits(is_spent & (load(rows, _STATES, LANES) == 0)):
        return -1
    return -highest(choose(counts > done, counts, _NEVER) * -1)


@step
def _deal(entries: U32, literals: U8, room: int) -> None:
    """Give `_WIDTH` lanes the literals of the last `_STEPS` steps."""
    square = stack_buffer(np.uint32, _SQUARE)
    for row in range(_WIDTH):
        four = entries[4 * row * LANES :]
        low = load(four, 0, _WIDTH) & 0xFF | load(four, LANES, _WIDTH) << 8
        high = load(four, 2 * LANES, _WIDTH) & 0xFF | load(four, 3 * LANES, _WIDTH) << 8
        store(square, row * _WIDTH, low & 0xFFFF | high << 16)
    places = lane_numbers(np.uint32, _SQUARE)
    store(square, 0, shuffle(load(square, 0, _SQUARE), places * _WIDTH + (places >> 3)))
    for lane in range(_WIDTH):
        store(literals, lane * room, reinterpret(np.uint8, load(square, lane * _WIDTH, _WIDTH)))


@routine
def decode_batch(framed: Framed, batch: Batch) -> bool:
    """Decode every lane, and say whether each used up its stream exactly."""
    rows, entries = batch.rows, stack_buffer(np.uint32, _ENTRIES)
    data, done, due = framed.data, 0, _judge(rows, 0)
    data = data[framed.starts[0] & 1 :]
    while 0 <= due < _NEVER:
        for at in range(0, _STEPS, 2):
            _fetch_words(data, rows)
            # The CPU cannot foresee so many streams, so the lanes in turn ask for what comes next.
            for number in range((done + at) & (LANES - 1), ((done + at) & (LANES - 1)) + 2):
                prefetch(data, 2 * rows[_ATS + number] - _AHEAD)
            _step(framed, rows, entries[at * LANES :], True)
            due = _judge(rows, due) if due == done + at + 1 else due
            _step(framed, rows, entries[(at + 1) * LANES :], False)
            due = _judge(rows, due) if due == done + at + 2 else due
        for first in range(0, LANES, _WIDTH):
            _deal(entries[first:], batch.literals[first * _room(framed) + done :], _room(framed))
        done += _STEPS
    return due >= 0


@step
def literals_of(framed: Framed, batch: Batch, number: int) -> U8:
    """A lane's literals, and then padding."""
    start = number * _room(framed)
    return batch.literals[start : start + batch.rows[_COUNTS + number] + PADDING]
