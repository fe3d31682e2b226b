"""The frames that regions need, gathered so that their literals can be decoded side by side.

One rANS stream leaves a core idle between its steps, and a region with copies needs several.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, I64, U8, Struct, routine, step
from dnacodecs.kernels.framed.pages import PageReader, Pages, read_payload
from dnacodecs.kernels.framed.reader import (
    FRAME_BITS,
    LARGEST_FRAME,
    Framed,
    Lane,
    get_literal,
    start_stream,
)
from dnacodecs.kernels.packing import PADDING
from dnacodecs.kernels.primitives import lane_bits, load, prefetch, stack_buffer, trailing_zeros

SLOTS = 32
#: Room for a frame's bases, packed, in each slot.
ROOM = SLOTS * ((1 << FRAME_BITS[-1] - 2) + PADDING)
_ABREAST = 4
#: A stream's reader looks at the word below its floor.
_FIRST_STAGED = 2
_MOST_STAGED = 1 << 16
#: Larger tables would push themselves out of the core's cache.
_MOST_PREFETCHED = 1 << 16


class RegionFrames(Struct):
    # For each slot: its frame, its stream as in `Lane`, and its literals wanted and decoded.
    frames: I32
    states: I64
    ats: I64
    floors: I64
    wanted: I64
    decoded: I64
    #: The frames' bytes.
    staged: U8
    literals: U8
    staged_size: int = _FIRST_STAGED
    count: int = 0


def new_region_frames() -> RegionFrames:
    states, ats, floors, wanted, decoded = np.zeros((5, SLOTS), np.int64)
    staged, literals = np.empty(_MOST_STAGED + LARGEST_FRAME, np.uint8), np.empty(ROOM, np.uint8)
    return RegionFrames(
        np.zeros(SLOTS, np.int32), states, ats, floors, wanted, decoded, staged, literals
    )


@step
def clear(gathered: RegionFrames) -> None:
    gathered.count, gathered.staged_size = 0, _FIRST_STAGED


@step
def is_full(gathered: RegionFrames) -> bool:
    return gathered.count == SLOTS or gathered.staged_size > _MOST_STAGED


@step
def slot_of(gathered: RegionFrames, frame: int) -> int:
    """Where a frame is, or `gathered.count` if it is not there."""
    return min(trailing_zeros(lane_bits(load(gathered.frames, 0, SLOTS) == frame)), gathered.count)


@step
def room_of(framed: Framed, buffer: U8, slot: int) -> U8:
    """A slot's part of a buffer of `ROOM` bytes."""
    size = (1 << framed.frame_bits - 2) + PADDING
    return buffer[slot * size : (slot + 1) * size]


@step
def stage(
    framed: Framed, gathered: RegionFrames, reader: PageReader, pages: Pages, frame: int, lane: Lane
) -> bool:
    """Start on a frame's stream, if its bytes can be had. The gathered is not full."""
    start, floor = framed.starts[frame], gathered.staged_size
    top = floor + framed.starts[frame + 1] - start
    if not read_payload(reader, pages, start, gathered.staged[floor:top]):
        return False
    gathered.staged_size = top
    start_stream(framed, lane, floor, top)
    return True


@step
def _save(gathered: RegionFrames, slot: int, lane: Lane) -> None:
    gathered.states[slot], gathered.ats[slot] = lane.state, lane.at


@step
def enter(gathered: RegionFrames, frame: int, lane: Lane) -> None:
    """Give the next slot to a staged frame, whose stream has come to its literals."""
    slot = gathered.count
    _save(gathered, slot, lane)
    gathered.frames[slot], gathered.floors[slot] = frame, lane.floor
    gathered.wanted[slot] = gathered.decoded[slot] = 0
    gathered.count += 1


@step
def _resume(framed: Framed, gathered: RegionFrames, slot: int, lane: Lane) -> tuple[U8, int]:
    """Where a slot's next literals go, and the one before them."""
    lane.state, lane.at, lane.floor = (
        gathered.states[slot],
        gathered.ats[slot],
        gathered.floors[slot],
    )
    literals, done = room_of(framed, gathered.literals, slot), gathered.decoded[slot]
    return literals[done:], literals[done - 1] if done else 0


@step
def _decode_abreast(framed: Framed, gathered: RegionFrames, slots: I64, count: int) -> None:
    """More literals of four slots. One that is listed twice does the same work twice."""
    a, b, c, d = Lane(), Lane(), Lane(), Lane()
    a_out, a_last = _resume(framed, gathered, slots[0], a)
    b_out, b_last = _resume(framed, gathered, slots[1], b)
    c_out, c_last = _resume(framed, gathered, slots[2], c)
    d_out, d_last = _resume(framed, gathered, slots[3], d)
    for at in range(count):
        a_out[at] = a_last = get_literal(framed, a, a_last)
        b_out[at] = b_last = get_literal(framed, b, b_last)
        c_out[at] = c_last = get_literal(framed, c, c_last)
        d_out[at] = d_last = get_literal(framed, d, d_last)
    _save(gathered, slots[0], a)
    _save(gathered, slots[1], b)
    _save(gathered, slots[2], c)
    _save(gathered, slots[3], d)


@step
def _decode_alone(framed: Framed, gathered: RegionFrames, slot: int, count: int) -> None:
    lane = Lane()
    out, last = _resume(framed, gathered, slot, lane)
    for at in range(count):
        out[at] = last = get_literal(framed, lane, last)
    _save(gathered, slot, lane)


@step
def _longest_first(gathered: RegionFrames, order: I64) -> int:
    """List the slots that want literals, and count them."""
    count = 0
    for slot in range(gathered.count):
        if gathered.wanted[slot]:
            at = count
            while at and gathered.wanted[order[at - 1]] < gathered.wanted[slot]:
                order[at] = order[at - 1]
                at -= 1
            order[at], count = slot, count + 1
    return count


@step
def prefetch_tables(framed: Framed) -> None:
    """Another window's were probably used last, and each miss would hold up a stream."""
    for at in range(0, len(framed.token_ends), 32):
        prefetch(framed.token_ends, at)
    if len(framed.literal_symbols) <= _MOST_PREFETCHED:
        for at in range(0, len(framed.literal_symbols), 64):
            prefetch(framed.literal_symbols, at)
        for at in range(0, len(framed.literal_shares), 16):
            prefetch(framed.literal_shares, at)


@routine
def decode_literals(framed: Framed, gathered: RegionFrames) -> None:
    """The first `wanted` literal bytes of each slot."""
    order, slots = stack_buffer(np.int64, SLOTS), stack_buffer(np.int64, _ABREAST)
    listed, taken, busy = _longest_first(gathered, order), 0, 0
    while busy or taken < listed:
        while busy < _ABREAST and taken < listed:
            slots[busy], busy, taken = order[taken], busy + 1, taken + 1
        count = gathered.wanted[slots[0]]
        for at in range(_ABREAST):
            slots[at] = slot = slots[at if at < busy else 0]
            count = min(count, gathered.wanted[slot] - gathered.decoded[slot])
        if busy == 1:
            _decode_alone(framed, gathered, slots[0], count)
        else:
            _decode_abreast(framed, gathered, slots, count)
        unfinished = 0
        for at in range(busy):
            slots[unfinished] = slot = slots[at]
            gathered.decoded[slot] += count
            unfinished += gathered.decoded[slot] < gathered.wanted[slot]
        busy = unfinished
