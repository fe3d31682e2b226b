"""A list of small numbers under adaptive models: how a payload stores its tables and directory."""

from __future__ import annotations

import numpy as np

from dnacodecs.errors import CorruptError
from dnacodecs.kernels import I32, U8, U16, kernel, step
from dnacodecs.kernels.arithmetic import (
    BitCoder,
    decode_bit,
    encode_bit,
    finish_encoding,
    ran_dry,
    start_decoding,
)
from dnacodecs.kernels.primitives import bit_length, choose

MAX_BITS = 18
_LENGTH_MODELS = (MAX_BITS + 1) * MAX_BITS
_MODELLED_BITS = 6


def _new_models() -> U16:
    return np.full(_LENGTH_MODELS + (MAX_BITS + 1 << _MODELLED_BITS), 1 << 15, np.uint16)


@step
def _code_bit(coder: BitCoder, models: U16, model: int, bit: int) -> int:
    """Encode the bit, or decode one if it is negative. A model counts its uses in 3 low bits."""
    one, uses = models[model] & ~7, models[model] & 7
    if bit < 0:
        bit = decode_bit(coder, one)
    else:
        encode_bit(coder, bit, one)
    one += (choose(bit, 65536 - 64, 64) - one) >> (1 + uses)
    models[model] = one & ~7 | min(uses + 1, 5)
    return bit


@kernel
def _code_numbers(coder: BitCoder, models: U16, numbers: I32, decoding: bool) -> int:
    if decoding:
        start_decoding(coder)
    unknown = choose(decoding, -1, 0)
    previous_length = 0
    for at in range(len(numbers)):
        length, true_length = 0, bit_length(numbers[at])
        while length < MAX_BITS and _code_bit(
            coder, models, previous_length * MAX_BITS + length, unknown | (length < true_length)
        ):
            length += 1
        value = min(length, 1)
        for shift in range(length - 2, -1, -1):
            model = _LENGTH_MODELS + (length << _MODELLED_BITS)
            model += choose(value >> _MODELLED_BITS, 0, value)
            value += value + _code_bit(coder, models, model, unknown | numbers[at] >> shift & 1)
        numbers[at], previous_length = value, length
        if decoding and ran_dry(coder):
            return -1
    return 0 if decoding else finish_encoding(coder)


def encode_numbers(numbers: I32) -> bytes:
    data = np.empty(64 + 48 * len(numbers), np.uint8)  # No bit costs more than 11.
    return data[: _code_numbers(BitCoder(data), _new_models(), numbers, False)].tobytes()


def decode_numbers(data: U8, count: int) -> I32:
    numbers = np.zeros(count, np.int32)
    if _code_numbers(BitCoder(data), _new_models(), numbers, True) < 0:
        raise CorruptError("the payload's tables end too soon")
    return numbers
