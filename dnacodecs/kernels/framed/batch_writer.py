"""Encodes the literals of many frames at once, a frame to each lane of a vector.

rANS codes backwards. For each run of literals, the table entries are looked up lane by lane, the
states advance together, and the words that they spill go to each lane's own stream.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I64, U8, U16, Struct, routine, step
from dnacodecs.kernels.framed.tables import SCALE, SYMBOLS
from dnacodecs.kernels.primitives import (
    Vector,
    choose,
    highest,
    load,
    prefetch,
    read_as,
    reinterpret,
    shift_right,
    splat,
    stack_buffer,
    store,
    write_as,
)

LANES = 16
#: A lane's stream may be overwritten this many words past its end.
SPARE_WORDS = 4
_RUN = 128
_ENTRIES = (_RUN + 1) * LANES
#: Four symbols spill three words at most, which leaves the top of a number for their size.
_SPILLS = _RUN // 4 * LANES
#: The entry of a certain symbol, which changes no state.
_IDLE = SCALE << 19


class Batch(Struct):
    literals: U8
    #: By literal and then by context, so that one shift of two adjacent bytes is the index.
    table: I64
    context_shift: int
    # For each lane: where its literals start and how many it has; its state and its next word.
    firsts: I64
    counts: I64
    states: I64
    outs: I64


def by_literal(encoding_tables: I64) -> I64:
    """Tables, one for each context, as `Batch.table`."""
    return encoding_tables.reshape(-1, SYMBOLS).T.ravel()


def new_batch(literals: U8, table: I64, context_bits: int) -> Batch:
    firsts, counts, states, outs = np.zeros((4, LANES), np.int64)
    return Batch(literals, table, 8 - context_bits, firsts, counts, states, outs)


@step
def _look_up(batch: Batch, lane: int, start: int, entries: I64) -> None:
    table, shift = batch.table, batch.context_shift
    literals, count = batch.literals[batch.firsts[lane] + start :], batch.counts[lane] - start
    before = batch.literals[batch.firsts[lane] + start - 1] if start else 0
    entries[lane] = table[(literals[0] << 8 | before) >> shift]
    for group in range(1, min(count, _RUN), 4):
        prefetch(literals, group - _RUN)  # It also keeps LLVM from using slow vector scatters.
        for at in range(4):
            pair = read_as(np.uint16, literals, group + at - 1)
            entries[(group + at) * LANES + lane] = table[pair >> shift]


@step
def _advance(states: Vector, entries: Vector) -> Vector:
    quotients = ((states & 0xFFFF_FFFF) * (entries >> 32)) >> (entries & 63)
    others = (splat(np.uint64, LANES, SCALE) - (entries >> 19)) & 0x1FFF
    return states + (entries >> 6 & 0x1FFF) + (quotients & 0xFFFF_FFFF) * others


@step
def _code_run(batch: Batch, start: int, size: int, entries: I64, spills: I64) -> None:
    states = reinterpret(np.uint64, load(batch.states, 0, LANES))
    counts = load(batch.counts, 0, LANES) - start
    for group in range((size - 1) >> 2, -1, -1):
        words = bits = splat(np.uint64, LANES, 0)
        for back in range(4):
            at = 4 * group + 3 - back
            found = reinterpret(np.uint64, load(entries, at * LANES, LANES))
            now = choose(counts > at, found, _IDLE)
            is_full = states >= now & 0xFFF8_0000
            words = choose(is_full, words | (states & 0xFFFF) << bits, words)
            bits = choose(is_full, bits + 16, bits)
            states = _advance(choose(is_full, states >> 16, states), now)
        store(spills, group * LANES, words | bits << 56)
    store(batch.states, 0, states)


@step
def _drain(batch: Batch, lane: int, start: int, spills: I64, words: U16) -> None:
    out = batch.outs[lane]
    for group in range((min(batch.counts[lane] - start, _RUN) - 1) >> 2, -1, -1):
        spill = spills[group * LANES + lane]
        write_as(np.int64, words, out, spill)
        out += shift_right(spill, 60)
    batch.outs[lane] = out


@routine
def encode_batch(batch: Batch, words: U16) -> None:
    """Start each lane's stream at its `out`, and put its literals in it."""
    entries, spills = stack_buffer(np.int64, _ENTRIES), stack_buffer(np.int64, _SPILLS)
    store(batch.states, 0, splat(np.int64, LANES, 0))
    most = highest(load(batch.counts, 0, LANES))
    for start in range((most - 1) & -_RUN, -1, -_RUN):
        for lane in range(LANES):
            if batch.counts[lane] > start:
                _look_up(batch, lane, start, entries)
        _code_run(batch, start, min(most - start, _RUN), entries, spills)
        for lane in range(LANES):
            _drain(batch, lane, start, spills, words)
