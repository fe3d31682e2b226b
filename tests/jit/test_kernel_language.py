"""The kernel language does what docs/kernels.md says."""

import numpy as np
import pytest

from dnacodecs.kernels import F64, I16, I64, U8, Struct, kernel, packing, step
from dnacodecs.kernels import primitives as p
from dnacodecs.kernels.arithmetic import (
    BitCoder,
    decode_bit,
    encode_bit,
    finish_encoding,
    ran_dry,
    start_decoding,
)

SQUARES = np.arange(16, dtype=np.uint8) ** 2


class Tally(Struct):
    values: I16
    total: int = 0
    seen_negative: bool = False


class Outer(Struct):
    tally: Tally
    scale: float


@step
def add(tally: Tally, value: int) -> None:
    tally.total += value
    if value < 0:
        tally.seen_negative = True


@kernel
def add_all(outer: Outer, scaled: F64) -> int:
    local = Tally(outer.tally.values[1:], total=100)
    for at in range(len(local.values)):
        add(local, local.values[at])
        add(outer.tally, local.values[at])
    scaled[0] = np.log2(outer.scale) * local.total
    return local.total


@kernel
def scalar_results(value: int, out: I64) -> None:
    out[0], out[1], out[2] = p.popcount(value), p.trailing_zeros(value), p.bit_length(value)
    out[3], out[4] = p.shift_right(value, 60), p.choose(value < 0, SQUARES[5], 7)
    scratch = p.stack_buffer(np.uint8, 16)
    p.write_as(np.int64, scratch, 3, value)
    p.copy(scratch, 0, scratch, 3, 8)
    p.prefetch(scratch, 1000)
    out[5], out[6] = p.read_as(np.uint16, scratch, 0), p.divide32(100, 7)


@kernel
def dot_of_positives(left: I16, right: I16) -> int:
    values = p.load(left, 0, 16)
    values = p.choose(values > 0, values, 0)
    products = p.convert(np.int32, values) * p.convert(np.int32, p.load(right, 0, 16))
    products += p.lane_numbers(np.int32, 16)
    return p.total(products) + products[1]


@kernel
def code_bits(bits: U8, coder: BitCoder, decoding: bool) -> int:
    if decoding:
        start_decoding(coder)
    for at in range(len(bits)):
        if decoding:
            bits[at] = decode_bit(coder, 6554)
        else:
            encode_bit(coder, bits[at], 6554)
    return int(ran_dry(coder)) if decoding else finish_encoding(coder)


def test_structs_are_shared_with_python_and_built_in_kernels():
    outer, scaled = Outer(Tally(np.array([9, 5, -2], np.int16)), 4.0), np.zeros(1)
    assert add_all(outer, scaled) == 103
    assert (outer.tally.total, outer.tally.seen_negative, scaled[0]) == (3, True, 206.0)


def test_scalar_primitives():
    out = np.zeros(7, np.int64)
    scalar_results(-8, out)
    assert out.tolist() == [61, 3, 64, 15, 25, 0xFFF8, 14]


def test_vectors():
    left, right = np.arange(-8, 8, dtype=np.int16) * 100, np.full(16, 300, np.int16)
    assert dot_of_positives(left, right) == 2800 * 300 + 120 + 1


def test_a_wrong_array_is_refused():
    with pytest.raises(TypeError, match="int16"):
        dot_of_positives(np.zeros(16, np.int32), np.zeros(16, np.int16))
    with pytest.raises(TypeError, match="contiguous"):
        dot_of_positives(np.zeros(32, np.int16)[::2], np.zeros(16, np.int16))


@pytest.mark.parametrize("count", [0, 1, 2, 7, 20_000])
def test_arithmetic_coder_comes_close_to_the_entropy(count):
    bits = (np.random.default_rng(count).random(count) < 0.1).astype(np.uint8)
    data, decoded = np.zeros(count + 8, np.uint8), np.zeros(count, np.uint8)
    size = code_bits(bits, BitCoder(data), False)
    assert code_bits(decoded, BitCoder(data[:size]), True) == 0
    assert np.array_equal(decoded, bits)
    assert size <= -np.log2(np.where(bits, 0.1, 0.9)).sum() / 8 + 3


@pytest.mark.parametrize("count", [0, 1, 63, 64, 65, 1001])
def test_packing(count):
    bases = np.random.default_rng(count).integers(0, 4, count, dtype=np.uint8)
    packed = packing.pack(bases)
    plain = sum(int(base) << 2 * at for at, base in enumerate(bases))
    assert int.from_bytes(packed.tobytes(), "little") == plain
    for cut in range(min(count, 5)):
        assert np.array_equal(packing.unpack(packed, cut, count), bases[cut:])
        joined = packing.empty_packed(count)
        packing.append_packed(joined, 0, packing.pack(bases[:cut]), cut)
        packing.append_packed(joined, cut, packing.pack(bases[cut:]), count - cut)
        assert np.array_equal(joined, packed)
