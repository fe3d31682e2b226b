"""Reads a framed payload's tables and directory, and decodes its rANS streams."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from dnacodecs.errors import CorruptError
from dnacodecs.kernels import I16, I32, U8, U32, Struct, kernel, step
from dnacodecs.kernels.framed.numbers import MAX_BITS, decode_numbers
from dnacodecs.kernels.framed.tables import (
    GROUP,
    SCALE,
    SCALE_BITS,
    SEARCH_SIZE,
    SYMBOLS,
    compact_tables,
    decoding_tables,
    search_tables,
)
from dnacodecs.kernels.primitives import choose, lane_bits, load, popcount, read_as
from dnacodecs.kernels.varint import MAX_VARINT_SIZE, Cursor

MAX_FRAMES = 1 << 20
FRAME_BITS = range(5, 17)
MAX_CONTEXT_BITS = 8
MAX_PLAIN_BITS = 15
LOWEST_STATE = 1 << 15
#: No frame has more bytes, since its size is one of the numbers.
LARGEST_FRAME = 2 << MAX_BITS
_NO_BYTES, _NO_ENDS = np.empty(0, np.uint8), np.empty(0, np.int16)
_NO_WORDS = np.empty(0, np.uint32)


class Framed(Struct):
    """An opened payload."""

    data: U8
    count: int
    frame_bits: int
    context_shift: int
    # For a whole window, the quickest tables: `compact_tables` and `decoding_tables`.
    token_symbols: U8
    token_shares: U32
    literal_tables: U32
    # For a region, which finds none in the cache, the smallest: `search_tables`, `compact_tables`.
    token_ends: I16
    literal_symbols: U8
    literal_shares: U32
    #: Where each frame starts in `data`, and where the last one ends.
    starts: U32


@kernel
def _add_up(words: I32, at: int, starts: U32) -> int:
    starts[0] = at
    for frame in range(len(words)):
        starts[frame + 1] = at = at + 2 * words[frame]
    return at


def open_payload(
    data: U8,
    count: int,
    token_tables: int,
    load_ranges: Callable[..., None] | None = None,
    skip: int = 0,
) -> Framed:
    """For regions if given the `load` of a `Payload`. The first `skip` bytes are the codec's."""
    need = load_ranges or (lambda ranges: None)
    need([(0, min(skip + 2 + MAX_VARINT_SIZE, len(data)))])
    cursor = Cursor(data, "the payload")
    cursor.take(skip)
    frame_bits, context_bits, size = cursor.byte(), cursor.byte(), cursor.varint()
    frames = -(-count >> min(frame_bits, FRAME_BITS[-1]))
    if frame_bits not in FRAME_BITS or context_bits > MAX_CONTEXT_BITS or frames > MAX_FRAMES:
        raise cursor.error("has a frame size or a context size that is not valid")
    coded = np.frombuffer(cursor.take(size), np.uint8)
    need([(0, cursor.position)])
    roots = SYMBOLS * (token_tables + (1 << context_bits))
    numbers = decode_numbers(coded, roots + frames)
    starts = np.empty(frames + 1, np.uint32)
    if _add_up(numbers[roots:], cursor.position, starts) != len(data):
        raise CorruptError("the payload's frames do not add up to its size")
    split = token_tables * SYMBOLS
    tokens, literals = numbers[:split], numbers[split:roots]
    if load_ranges is None:
        tables = *compact_tables(tokens), decoding_tables(literals), _NO_ENDS, _NO_BYTES, _NO_WORDS
    else:
        tables = _NO_BYTES, _NO_WORDS, _NO_WORDS, search_tables(tokens), *compact_tables(literals)
        data = _NO_BYTES  # It would be kept in memory.
    fields: list[Any] = [*tables, starts]
    return Framed(data, count, frame_bits, 8 - context_bits, *fields)


def tables_size(framed: Framed) -> int:
    """Of a payload that was opened for regions."""
    parts = framed.token_ends, framed.literal_symbols, framed.literal_shares, framed.starts
    return sum(part.nbytes for part in parts)


@step
def reading_from(
    framed: Framed, data: U8, token_symbols: U8, token_shares: U32
) -> tuple[U8, int, int, int, U8, U32, U32, I16, U8, U32, U32]:
    """The fields of a payload that was opened for regions, with streams copied to this data.

    The tables of tokens are empty, or from `expand_search_tables`.
    """
    return (
        data,
        framed.count,
        framed.frame_bits,
        framed.context_shift,
        token_symbols,
        token_shares,
        framed.literal_tables,
        framed.token_ends,
        framed.literal_symbols,
        framed.literal_shares,
        framed.starts,
    )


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
def start_stream(framed: Framed, lane: Lane, floor: int, top: int) -> None:
    lane.floor, lane.at = floor, top
    _refill(framed, lane, 0)
    _refill(framed, lane, lane.state)


@step
def start_frame(framed: Framed, lane: Lane, frame: int) -> None:
    start_stream(framed, lane, framed.starts[frame], framed.starts[frame + 1])


@step
def _get_compact(framed: Framed, lane: Lane, symbols: U8, shares: U32, table: int) -> int:
    slot = lane.state & (SCALE - 1)
    symbol = symbols[(table << SCALE_BITS) + slot]
    share = shares[table * SYMBOLS + symbol]
    _refill(framed, lane, (lane.state >> SCALE_BITS) * (share >> 16) + (slot - (share & 0xFFFF)))
    return symbol


@step
def get_literal(framed: Framed, lane: Lane, previous: int) -> int:
    table = previous >> framed.context_shift
    return _get_compact(framed, lane, framed.literal_symbols, framed.literal_shares, table)


@step
def _passed(ends: I16, first: int, slot: int) -> int:
    return popcount(lane_bits(load(ends, first, GROUP) <= slot))


@step
def get_symbol(framed: Framed, lane: Lane, table: int) -> int:
    if len(framed.token_symbols):
        return _get_compact(framed, lane, framed.token_symbols, framed.token_shares, table)
    slot, tables = lane.state & (SCALE - 1), framed.token_ends[table * SEARCH_SIZE :]
    starts, symbol = tables[GROUP:], GROUP * _passed(tables, 0, slot)
    symbol += _passed(starts, symbol + 1, slot)
    frequency = starts[symbol + 1] - starts[symbol]
    _refill(framed, lane, (lane.state >> SCALE_BITS) * frequency + (slot - starts[symbol]))
    return symbol


@step
def get_bits(framed: Framed, lane: Lane, width: int) -> int:
    bits = lane.state & ((1 << width) - 1)
    _refill(framed, lane, lane.state >> width)
    return bits
