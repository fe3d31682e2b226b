"""Reads a framed payload's tables and directory, and decodes its rANS streams."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from dnacodecs.errors import CorruptError
from dnacodecs.kernels import I64, U8, U32, Struct, routine, step
from dnacodecs.kernels.framed.numbers import decode_numbers
from dnacodecs.kernels.framed.tables import SCALE, SCALE_BITS, SYMBOLS, decoding_tables
from dnacodecs.kernels.primitives import choose, read_as
from dnacodecs.kernels.varint import MAX_VARINT_SIZE, Cursor

if TYPE_CHECKING:
    from dnacodecs.codec import Payload

MAX_FRAMES = 1 << 20
FRAME_BITS = range(5, 17)
MAX_CONTEXT_BITS = 8
_LOW = 1 << 15


class Framed(Struct):
    """An opened payload."""

    data: U8
    count: int
    frame_bits: int
    context_shift: int
    token_tables: U32
    literal_tables: U32
    #: Where each frame starts in `data`, and where the last one ends.
    starts: I64


def open_payload(
    data: U8, count: int, token_tables: int, load: Callable[..., None] | None = None, skip: int = 0
) -> Framed:
    """`load` is that of a `Payload`. The first `skip` bytes are the codec's own."""
    load = load or (lambda ranges: None)
    load([(0, min(skip + 2 + MAX_VARINT_SIZE, len(data)))])
    cursor = Cursor(data, "the payload")
    cursor.take(skip)
    frame_bits, context_bits, size = cursor.byte(), cursor.byte(), cursor.varint()
    frames = -(-count >> min(frame_bits, FRAME_BITS[-1]))
    if frame_bits not in FRAME_BITS or context_bits > MAX_CONTEXT_BITS or frames > MAX_FRAMES:
        raise cursor.error("has a frame size or a context size that is not valid")
    coded = np.frombuffer(cursor.take(size), np.uint8)
    load([(0, cursor.position)])
    roots = SYMBOLS * (token_tables + (1 << context_bits))
    numbers = decode_numbers(coded, roots + frames)
    starts = np.full(frames + 1, cursor.position, np.int64)
    starts[1:] += 2 * np.cumsum(numbers[roots:], dtype=np.int64)
    if starts[-1] != len(data):
        raise CorruptError("the payload's frames do not add up to its size")
    slots, split = decoding_tables(numbers[:roots]), token_tables * SCALE
    return Framed(data, count, frame_bits, 8 - context_bits, slots[:split], slots[split:], starts)


def load_frames(payload: Payload, framed: Framed, frames: list[int]) -> None:
    starts = framed.starts
    payload.load([(starts.item(frame), starts.item(frame + 1)) for frame in frames])


class Pages(Struct):
    """Which parts of a payload are in memory, as `Payload` tells it."""

    loaded: U8
    origin: int
    page_bits: int


@step
def is_loaded(pages: Pages, framed: Framed, frame: int) -> bool:
    start, stop = pages.origin + framed.starts[frame], pages.origin + framed.starts[frame + 1]
    for page in range(start >> pages.page_bits, ((stop - 1) >> pages.page_bits) + 1):
        if start < stop and not pages.loaded[page]:
            return False
    return True


@step
def frame_length(framed: Framed, frame: int) -> int:
    return min(1 << framed.frame_bits, framed.count - (frame << framed.frame_bits))


class Lane(Struct):
    """One frame's stream, read down from `at` to `floor`. Literals go from `out` to `out_end`."""

    state: int = 0
    at: int = 0
    floor: int = 0
    out: int = 0
    literal: int = 0
    out_end: int = 0


@step
def _refill(framed: Framed, lane: Lane, state: int) -> None:
    # Frames never start a payload, so there is a word to read even at the floor.
    refilled = state << 16 | read_as(np.uint16, framed.data, lane.at - 2)
    is_low = state < choose(lane.at > lane.floor, _LOW, 0)
    lane.state = choose(is_low, refilled, state)
    lane.at -= 2 * is_low


@step
def start_frame(framed: Framed, lane: Lane, frame: int) -> None:
    lane.floor, lane.at, lane.literal = framed.starts[frame], framed.starts[frame + 1], 0
    _refill(framed, lane, 0)
    _refill(framed, lane, lane.state)


@step
def is_used_up(lane: Lane) -> bool:
    return lane.state == 0 and lane.at == lane.floor


@step
def _get(framed: Framed, lane: Lane, slots: U32, table: int) -> int:
    entry = slots[table << SCALE_BITS | lane.state & (SCALE - 1)]
    quotient = lane.state >> SCALE_BITS
    _refill(framed, lane, quotient * (entry >> 20) + (quotient + (entry >> 8 & (SCALE - 1))))
    return entry & 0xFF


@step
def get_symbol(framed: Framed, lane: Lane, table: int) -> int:
    return _get(framed, lane, framed.token_tables, table)


@step
def get_bits(framed: Framed, lane: Lane, width: int) -> int:
    bits = lane.state & ((1 << width) - 1)
    _refill(framed, lane, lane.state >> width)
    return bits


@step
def _get_literal(framed: Framed, lane: Lane, out: U8, done: int) -> None:
    context = lane.literal >> framed.context_shift
    out[lane.out + done] = lane.literal = _get(framed, lane, framed.literal_tables, context)


@step
def _pending(lane: Lane, otherwise: Lane) -> Lane:
    return lane if lane.out < lane.out_end else otherwise


@routine
def get_literals(framed: Framed, out: U8, a: Lane, b: Lane, c: Lane, d: Lane) -> None:
    """Decode four lanes' literals together. A finished lane repeats another's work, harmlessly."""
    while True:
        some = _pending(a, _pending(b, _pending(c, d)))
        if some.out >= some.out_end:
            return
        a, b, c, d = _pending(a, some), _pending(b, some), _pending(c, some), _pending(d, some)
        steps = min(a.out_end - a.out, b.out_end - b.out, c.out_end - c.out, d.out_end - d.out)
        w = Lane(a.state, a.at, a.floor, a.out, a.literal)
        x = Lane(b.state, b.at, b.floor, b.out, b.literal)
        y = Lane(c.state, c.at, c.floor, c.out, c.literal)
        z = Lane(d.state, d.at, d.floor, d.out, d.literal)
        for done in range(steps):
            _get_literal(framed, w, out, done)
            _get_literal(framed, x, out, done)
            _get_literal(framed, y, out, done)
            _get_literal(framed, z, out, done)
        for lane, moved in ((a, w), (b, x), (c, y), (d, z)):
            lane.state, lane.at, lane.literal = moved.state, moved.at, moved.literal
            lane.out = moved.out + steps
