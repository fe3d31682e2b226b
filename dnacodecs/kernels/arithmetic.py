"""A binary arithmetic coder with 32 bits of range and 16-bit probabilities.

`one` is always the probability of a 1 bit, out of 65536, from 1 to 65535. An encoder never writes
past its buffer and a decoder reads zeros past the end of its own, so neither can go out of bounds.
"""

from __future__ import annotations

from dnacodecs.kernels import U8, Struct, step
from dnacodecs.kernels.primitives import choose

PROBABILITY_BITS = 16
_FULL = 0xFFFF_FFFF


class BitCoder(Struct):
    """The state of an encoder, or of a decoder after `start_decoding`."""

    data: U8
    position: int = 0
    low: int = 0
    high: int = _FULL
    code: int = 0


@step
def _split(coder: BitCoder, one: int) -> int:
    return coder.low + (((coder.high - coder.low) * one) >> PROBABILITY_BITS)


@step
def _narrow(coder: BitCoder, split: int, bit: int) -> None:
    coder.high = choose(bit, split, coder.high)
    coder.low = choose(bit, coder.low, split + 1)


@step
def _shift_out(coder: BitCoder) -> None:
    coder.low = (coder.low << 8) & _FULL
    coder.high = ((coder.high << 8) & _FULL) | 0xFF
    coder.position += 1


@step
def _put_byte(coder: BitCoder, byte: int) -> None:
    if coder.position < len(coder.data):
        coder.data[coder.position] = byte


@step
def _next_byte(coder: BitCoder) -> int:
    return coder.data[coder.position] if coder.position < len(coder.data) else 0


@step
def encode_bit(coder: BitCoder, bit: int, one: int) -> None:
    _narrow(coder, _split(coder, one), bit)
    while (coder.low ^ coder.high) >> 24 == 0:
        _put_byte(coder, coder.low >> 24)
        _shift_out(coder)


@step
def finish_encoding(coder: BitCoder) -> int:
    """The size of the output. If it exceeds the buffer's, the output was lost."""
    _put_byte(coder, coder.high >> 24)
    coder.position += 1
    return coder.position


@step
def start_decoding(coder: BitCoder) -> None:
    for _ in range(4):
        coder.code = (coder.code << 8) | _next_byte(coder)
        coder.position += 1


@step
def decode_bit(coder: BitCoder, one: int) -> int:
    split = _split(coder, one)
    bit = choose(coder.code <= split, 1, 0)
    _narrow(coder, split, bit)
    while (coder.low ^ coder.high) >> 24 == 0:
        coder.code = ((coder.code << 8) & _FULL) | _next_byte(coder)
        _shift_out(coder)
    return bit


@step
def ran_dry(coder: BitCoder) -> bool:
    """Whether a decoder has read more than its encoder can have written."""
    return coder.position > len(coder.data) + 3
