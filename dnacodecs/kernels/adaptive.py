"""Adaptive models on the binary arithmetic coder, each written once for both directions.

A `code_` step takes the value to write and returns it. When the channel is decoding it ignores
that argument and returns what it read.

A model is a row of cells, each counting the zeros and ones seen. With z zeros and o ones, a 1 has
probability (2o + 1) / (2z + 2o + 2), rounded down to 16 bits. When z + o reaches the model's
limit, both are halved, rounding down.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from dnacodecs.errors import CorruptError, OptionError
from dnacodecs.kernels import U8, U16, Struct, kernel, routine, step
from dnacodecs.kernels.arithmetic import (
    PROBABILITY_BITS,
    BitCoder,
    decode_bit,
    encode_bit,
    finish_encoding,
    start_decoding,
)
from dnacodecs.kernels.primitives import bit_length, divide32

__all__ = [
    "NUMBER_CELLS",
    "Channel",
    "Model",
    "code_bit",
    "code_number",
    "code_symbol",
    "decoder",
    "encoded",
    "encoder",
    "new_model",
]

#: The highest limit, at which the least probability is still one in 65536.
STEADY = 1 << 15
_WIDTH_BITS = 5
#: The cells of a model for `code_number`.
NUMBER_CELLS = 1 << _WIDTH_BITS
_ORDER2_LIMIT = 1 << 10


class Channel(Struct):
    coder: BitCoder
    decoding: bool


class Model(Struct):
    counts: U16
    limit: int


def new_model(cells: int, limit: int = STEADY) -> Model:
    if not 2 <= limit <= STEADY:
        raise OptionError(f"limit must be from 2 to {STEADY}, not {limit}")
    return Model(np.zeros(2 * cells, np.uint16), limit)


def order2_model() -> Model:
    """A model for `code_base`. Its limit of 1024 lets it follow drifting composition."""
    return new_model(16 * 4, _ORDER2_LIMIT)


def encoder(symbols: int) -> Channel:
    """A channel with four bytes of room for each of so many symbols."""
    return Channel(BitCoder(np.empty(4 * symbols + 64, np.uint8)), False)


def encoded(channel: Channel) -> bytes:
    """Close an encoder and give its bytes."""
    size = _finish(channel.coder)
    if size > len(channel.coder.data):
        raise OverflowError("the arithmetic coder ran out of room")
    return channel.coder.data[:size].tobytes()


def decoder(data: Any) -> Channel:
    coder = BitCoder(np.frombuffer(data, np.uint8))
    _start(coder)
    return Channel(coder, True)


def check_not_dry(channel: Channel, what: str) -> None:
    """For between slices, so that a few bytes cannot keep a decoder busy for a whole window."""
    if channel.decoding and channel.coder.position > len(channel.coder.data) + 3:
        raise CorruptError(f"{what} ends before its bases do")


def check_consumed(channel: Channel, what: str) -> None:
    """Raise unless a decoder has read just what an encoder would have written."""
    if channel.coder.position != len(channel.coder.data) + 3:
        raise CorruptError(f"{what} does not end where its bases do")


@kernel
def _start(coder: BitCoder) -> None:
    start_decoding(coder)


@kernel
def _finish(coder: BitCoder) -> int:
    return finish_encoding(coder)


@step
def code_bit(channel: Channel, bit: int, one: int) -> int:
    """A bit whose probability the caller knows."""
    if channel.decoding:
        return decode_bit(channel.coder, one)
    encode_bit(channel.coder, bit, one)
    return bit


@routine
def code_flag(channel: Channel, model: Model, cell: int, bit: int) -> int:
    """A bit under one cell."""
    zeros, ones = model.counts[2 * cell], model.counts[2 * cell + 1]
    one = divide32((2 * ones + 1) << (PROBABILITY_BITS - 1), zeros + ones + 1)
    bit = code_bit(channel, bit, one)
    halve = 1 if zeros + ones + 1 >= model.limit else 0
    model.counts[2 * cell] = (zeros + 1 - bit) >> halve
    model.counts[2 * cell + 1] = (ones + bit) >> halve
    return bit


@routine
def code_symbol(channel: Channel, model: Model, context: int, symbol: int, bits: int) -> int:
    """A symbol, high bit first, each bit given those above it. A context takes 2**bits cells."""
    node = 1
    for place in range(bits - 1, -1, -1):
        node = node << 1 | code_flag(channel, model, (context << bits) + node, symbol >> place & 1)
    return node - (1 << bits)


@routine
def code_plain(channel: Channel, value: int, bits: int) -> int:
    """So many low bits of a value, high bit first, each at even odds."""
    result = 0
    for place in range(bits - 1, -1, -1):
        result = result << 1 | code_bit(channel, value >> place & 1, 1 << (PROBABILITY_BITS - 1))
    return result


@routine
def code_number(channel: Channel, model: Model, value: int) -> int:
    """A number from 1 to 2**32 - 1: how many bits follow its top one, as a symbol, then those."""
    width = code_symbol(channel, model, 0, bit_length(value) - 1, _WIDTH_BITS)
    return 1 << width | code_plain(channel, value, width)


@step
def code_base(channel: Channel, model: Model, bases: U8, at: int) -> None:
    """`bases[at]` as a symbol, in the context of the two before it, or of As at the start."""
    context = (bases[at - 1] if at > 0 else 0) | (bases[at - 2] << 2 if at > 1 else 0)
    base = code_symbol(channel, model, context, bases[at], 2)
    if channel.decoding:
        bases[at] = base
