"""Reads a framed payload's tables and directory, and decodes its rANS streams."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from dnacodecs.errors import CorruptError
from dnacodecs.kernels import I64, U8, U32, Struct, routine, step
from dnacodecs.kernels.framed.numbers import decode_numbers
from dnacodecs.kernels.framed.tables import (
    SCALE,
    SCALE_BITS,
    SYMBOLS,
    compact_tables,
    decoding_tables,
)
from dnacodecs.kernels.primitives import choose, read_as
from dnacodecs.kernels.varint import MAX_VARINT_SIZE, Cursor

if TYPE_CHECKING:
    from dnacodecs.codecs.contract import Payload

MAX_FRAMES = 1 << 20
FRAME_BITS = range(5, 17)
MAX_CONTEXT_BITS = 8
MAX_PLAIN_BITS = 15
LOWEST_STATE = 1 << 15


class Framed(Struct):
    """An opened payload."""

    data: U8
    count: int
    frame_bits: int
    context_shift: int
    #: For each slot of a token table its symbol, and for each symbol its share of the slots.
    token_symbols: U8
    token_shares: U32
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
    split = token_tables * SYMBOLS
    symbols, shares = compact_tables(numbers[:split])
    slots = decoding_tables(numbers[split:roots])
    return Framed(data, count, frame_bits, 8 - context_bits, symbols, shares, slots, starts)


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
    """One frame's stream, read down from `at` to `floor`."""

    state: int = 0
    at: int = 0
    floor: int = 0


@step
def _refill(framed: Framed, lane: Lane, state: int) -> None:
    # Frames never start a payload, so there is a word to read even at the floor.
    refilled = state << 16 | read_as(np.uint16, framed.data, lane.at - 2)
    is_low = state < choose(lane.at > lane.floor, LOWEST_STATE, 0)
    lane.state = choose(is_low, refilled, state)
    lane.at -= 2 * is_low


@step
def start_frame(framed: Framed, lane: Lane, frame: int) -> None:
    lane.floor, lane.at = framed.starts[frame], framed.starts[frame + 1]
    _refill(framed, lane, 0)
    _refill(framed, lane, lane.state)


@step
def _get_literal(framed: Framed, lane: Lane, context: int) -> int:
    entry = framed.literal_tables[context << SCALE_BITS | lane.state & (SCALE - 1)]
    quotient = lane.state >> SCALE_BITS
    _refill(framed, lane, quotient * (entry >> 20) + (quotient + (entry >> 8 & (SCALE - 1))))
    return entry & 0xFF


@step
def get_symbol(framed: Framed, lane: Lane, table: int) -> int:
    slot = lane.state & (SCALE - 1)
    symbol = framed.token_symbols[table << SCALE_BITS | slot]
    share = framed.token_shares[table * SYMBOLS + symbol]
    _refill(framed, lane, (lane.state >> SCALE_BITS) * (share >> 16) + slot - (share & 0xFFFF))
    return symbol


@step
def get_bits(framed: Framed, lane: Lane, width: int) -> int:
    bits = lane.state & ((1 << width) - 1)
    _refill(framed, lane, lane.state >> width)
    return bits


@routine
def get_literals(framed: Framed, stream: Lane, out: U8) -> None:
    """Fill `out` with the first of a frame's literals. `batch` is quicker for whole frames."""
    lane, literal = Lane(stream.state, stream.at, stream.floor), 0
    if framed.context_shift == 8:  # The next table is known, which shortens each step.
        for at in range(len(out)):
            out[at] = _get_literal(framed, lane, 0)
    else:
        for at in range(len(out)):
            context = literal >> framed.context_shift
            out[at] = literal = _get_literal(framed, lane, context)
