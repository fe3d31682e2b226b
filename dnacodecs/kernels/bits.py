"""Bit I/O, high bit first, and the Fibonacci codes of Apostolico and Fraenkel (1987).

The Fibonacci code of a positive integer has a bit for each of 1, 2, 3, 5, 8, ... up to the largest
term of its greedy sum, and then a closing 1. The k-shifted code gives a number under 2**k in k
bits, and any other as k zeros and the Fibonacci code of its excess over 2**k - 1. A shift of 0 is
thus the plain code. Numbers are under 2**32.

A writer drops what does not fit and a reader sees zeros past the end, so neither goes out of
bounds. A stream with no room at all serves to measure.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import U8, Struct, kernel, routine, step
from dnacodecs.kernels.primitives import bit_length

__all__ = ["BitStream", "get_bits", "get_fibonacci", "overran", "put_bits", "put_fibonacci"]


def _fibonacci_numbers(count: int) -> list[int]:
    numbers = [1, 2]
    while len(numbers) < count:
        numbers.append(numbers[-1] + numbers[-2])
    return numbers


_MOST_TERMS = 46
_TERMS = np.array(_fibonacci_numbers(_MOST_TERMS + 2), np.int64)
#: How many terms do not exceed the least number of each bit length.
_TERMS_BELOW = np.searchsorted(_TERMS, (1 << np.arange(33, dtype=np.int64)) >> 1, "right")


class BitStream(Struct):
    """A buffer, zeroed if it is to be written, and a position in bits."""

    data: U8
    position: int = 0


def ends_here(stream: BitStream) -> bool:
    """Whether a reader has stopped in the last byte."""
    return (stream.position + 7) // 8 == len(stream.data)


@step
def overran(stream: BitStream) -> bool:
    return stream.position > 8 * len(stream.data)


@step
def put_bit(stream: BitStream, bit: int) -> None:
    if stream.position >> 3 < len(stream.data):
        stream.data[stream.position >> 3] |= bit << (~stream.position & 7)
    stream.position += 1


@step
def get_bit(stream: BitStream) -> int:
    at = stream.position
    stream.position += 1
    return (stream.data[at >> 3] >> (~at & 7)) & 1 if at >> 3 < len(stream.data) else 0


@routine
def put_bits(stream: BitStream, value: int, count: int) -> None:
    for place in range(count - 1, -1, -1):
        put_bit(stream, (value >> place) & 1)


@routine
def get_bits(stream: BitStream, count: int) -> int:
    value = 0
    for _ in range(count):
        value = value << 1 | get_bit(stream)
    return value


@step
def _fibonacci_size(value: int) -> int:
    terms = _TERMS_BELOW[bit_length(value)]
    # At most two more terms lie between a power of two and the next.
    return terms + (value >= _TERMS[terms]) + (value >= _TERMS[terms + 1]) + 1


@step
def fibonacci_size(value: int, shift: int) -> int:
    """The bits that `put_fibonacci` writes."""
    excess = value - (1 << shift) + 1
    return shift + _fibonacci_size(excess) if excess > 0 else shift


@routine
def put_fibonacci(stream: BitStream, value: int, shift: int) -> None:
    """Write a positive integer in the shifted Fibonacci code."""
    excess = value - (1 << shift) + 1
    if excess <= 0:
        put_bits(stream, value, shift)
        return
    size, word = _fibonacci_size(excess), 1
    for term in range(size - 2, -1, -1):
        if _TERMS[term] <= excess:
            excess -= _TERMS[term]
            word |= 1 << (size - 1 - term)
    stream.position += shift
    put_bits(stream, word, size)


@routine
def get_fibonacci(stream: BitStream, shift: int) -> int:
    """The next number, or 0 where the code does not end."""
    value = get_bits(stream, shift)
    if value:
        return value
    previous = 0
    for term in range(_MOST_TERMS + 1):
        bit = get_bit(stream)
        if bit & previous:
            return value + (1 << shift) - 1
        value += bit * _TERMS[term]
        previous = bit
    return 0


@kernel
def write_field(stream: BitStream, value: int, bits: int) -> None:
    """`put_bits`, for Python."""
    put_bits(stream, value, bits)


@kernel
def read_field(stream: BitStream, bits: int) -> int:
    """`get_bits`, for Python."""
    return get_bits(stream, bits)
