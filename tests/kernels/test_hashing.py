"""The kernels' XXH3 is the library's."""

import numpy as np
import pytest
import xxhash

from dnacodecs.kernels import U8, kernel
from dnacodecs.kernels.hashing import SHORTEST_HASHED, SUMS, Hasher, finish_hash, follow, xxh3
from dnacodecs.kernels.primitives import stack_buffer


@kernel
def hash_of(data: U8) -> int:
    return xxh3(data)


@kernel
def hash_if_long(data: U8) -> int:
    return xxh3(data) if len(data) >= SHORTEST_HASHED else 0


def test_a_product_wraps_even_where_the_compiler_can_tell_that_it_overflows():
    data = bytes(range(256))
    assert hash_if_long(data) % 2**64 == xxhash.xxh3_64_intdigest(data)


def test_every_length_of_stripe_and_round():
    noise = np.random.default_rng(0).integers(0, 256, 70_000, np.uint8)
    for data in (noise, np.full_like(noise, 255)):
        for size in [*range(SHORTEST_HASHED, 2200), 1 << 14, 1 << 16, 69_999]:
            part = data[1 : 1 + size]
            assert hash_of(part) % 2**64 == xxhash.xxh3_64_intdigest(part), size


@kernel
def hash_by_following(data: U8, stride: int) -> int:
    hasher = Hasher(data, stack_buffer(np.int64, SUMS))
    for position in range(0, len(data) + stride, stride):
        follow(hasher, position)
    return finish_hash(hasher)


@pytest.mark.parametrize("stride", [1, 61, 1024, 9000])
def test_a_hasher_that_follows_a_kernel(stride):
    noise = np.random.default_rng(0).integers(0, 256, 40_000, np.uint8)
    rounds = [1024 * count + beyond for count in (1, 4, 5, 9, 37) for beyond in (-1, 0, 1, 64)]
    for part in (noise[:size] for size in [SHORTEST_HASHED, *rounds]):
        assert hash_by_following(part, stride) % 2**64 == xxhash.xxh3_64_intdigest(part), len(part)
