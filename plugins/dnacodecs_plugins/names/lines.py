"""Steps on a stream of names, which is lines. Searches read a little past what they look for."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import U8, step
from dnacodecs.kernels.primitives import lane_bits, load, trailing_zeros

NEWLINE, SPACE, TAB, ZERO = b"\n \t0"
#: Short copies and searches move this many bytes, so their buffers have as many to spare.
CHUNK = 32
_STOP = np.full(CHUNK, NEWLINE, np.uint8)


def padded(lines: U8) -> U8:
    """A copy in which every search for the end of a line succeeds."""
    return np.concatenate((lines, _STOP))


def whole_lines(lines: U8, most: int) -> U8:
    """Those that lie within the first `most` bytes."""
    return lines[: lines[:most].tobytes().rfind(b"\n") + 1]


@step
def line_end(lines: U8, at: int) -> int:
    while lane_bits(load(lines, at, CHUNK) == NEWLINE) == 0:
        at += CHUNK
    return at + trailing_zeros(lane_bits(load(lines, at, CHUNK) == NEWLINE))


@step
def identifier_end(lines: U8, at: int) -> int:
    """Where the next space, tab or newline is."""
    while True:
        chunk = load(lines, at, CHUNK)
        found = lane_bits((chunk == NEWLINE) | (chunk == SPACE) | (chunk == TAB))
        if found:
            return at + trailing_zeros(found)
        at += CHUNK


@step
def is_digit(byte: int) -> bool:
    return ZERO <= byte <= ZERO + 9


@step
def are_equal(one: U8, one_at: int, other: U8, other_at: int, size: int) -> bool:
    for done in range(0, size, CHUNK):
        differ = lane_bits(load(one, one_at + done, CHUNK) != load(other, other_at + done, CHUNK))
        if differ:
            return done + trailing_zeros(differ) >= size
    return True
