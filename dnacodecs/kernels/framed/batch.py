"""Decodes the literals of many frames at once, a frame to each lane of a vector."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, U8, U32, Struct, routine, step
from dnacodecs.kernels.framed.reading import LOWEST_STATE, Framed, Lane
from dnacodecs.kernels.framed.tables import SCALE, SCALE_BITS
from dnacodecs.kernels.primitives import (
    Vector,
    choose,
    gather,
    highest,
    lane_bits,
    load,
    prefetch,
    splat,
    store,
    write_as,
)

LANES = 32
_AHEAD = 112


class Batch(Struct):
    # Each lane's stream, as in `Lane`, and how many literals it holds.
    states: U32
    ats: I32
    floors: I32
    counts: I32
    #: The decoded literals: four of each lane, then the next four of each.
    columns: U32


def new_batch(framed: Framed) -> Batch:
    streams = np.zeros((3, LANES), np.int32)
    columns = np.empty(LANES << framed.frame_bits - 4, np.uint32)
    return Batch(np.zeros(LANES, np.uint32), streams[0], streams[1], streams[2], columns)


@step
def clear(framed: Framed, batch: Batch) -> None:
    for number in range(LANES):
        batch.states[number] = batch.counts[number] = 0
        batch.ats[number] = batch.floors[number] = framed.starts[0]


@step
def enter(batch: Batch, number: int, lane: Lane, count: int) -> None:
    batch.states[number], batch.counts[number] = lane.state, count
    batch.ats[number], batch.floors[number] = lane.at, lane.floor


@step
def _advance(states: Vector, entries: Vector) -> Vector:
    quotients = states >> SCALE_BITS
    return quotients * (entries >> 20) + (quotients + (entries >> 8 & (SCALE - 1)))


@routine
def decode_batch(framed: Framed, batch: Batch) -> bool:
    """Decode every lane, and say whether each used up its stream exactly."""
    states, ats = load(batch.states, 0, LANES), load(batch.ats, 0, LANES)
    floors, counts = load(batch.floors, 0, LANES), load(batch.counts, 0, LANES)
    literals = words = column = splat(np.uint32, LANES, 0)
    for done in range((highest(counts) + 3) & ~3):
        if done & 1 == 0:  # Two symbols take two words at most. Frames never start a payload.
            words = gather(np.uint32, framed.data, ats - 4)
        # The CPU cannot foresee so many streams, so each lane in turn asks for what comes next.
        store(batch.ats, 0, ats)
        prefetch(framed.data, batch.ats[done & (LANES - 1)] - _AHEAD)
        slots = (literals >> framed.context_shift) << SCALE_BITS | states & (SCALE - 1)
        entries = gather(np.uint32, framed.literal_tables, slots)
        is_active = counts > done
        states = choose(is_active, _advance(states, entries), states)
        is_low = (states < LOWEST_STATE) & (ats > floors)
        states = choose(is_low, states << 16 | words >> 16, states)
        words, ats = choose(is_low, words << 16, words), choose(is_low, ats - 2, ats)
        literals = choose(is_active, entries & 0xFF, 0)
        column = column >> 8 | literals << 24
        store(batch.columns, (done >> 2) * LANES, column)
    return lane_bits((states != 0) | (ats != floors)) == 0


@step
def take_literals(batch: Batch, number: int, out: U8) -> None:
    """Write one lane's literals, and zeros up to a multiple of four."""
    columns = batch.columns
    for at in range((batch.counts[number] + 3) >> 2):
        prefetch(out, 4 * at + 4 * _AHEAD)  # It also keeps LLVM from using slow vector gathers.
        write_as(np.uint32, out, 4 * at, columns[at * LANES + number])
