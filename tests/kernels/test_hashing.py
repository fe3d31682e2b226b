"""The kernels' XXH3 is the library's."""

import numpy as np
import xxhash

from dnacodecs.kernels import U8, kernel
from dnacodecs.kernels.hashing import SHORTEST_HASHED, xxh3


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
