"""XXH3-64 with seed 0 (Collet, 2019), for kernels that check what they read or write."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I64, U8, U32, Struct, kernel, routine, step
from dnacodecs.kernels.primitives import (
    Vector,
    as_buffer,
    lane_numbers,
    load,
    reinterpret,
    shift_right,
    shuffle,
    splat,
    store,
)

#: XXH3 has other methods for anything shorter, which are left to its library.
SHORTEST_HASHED = 241
SUMS = 8

_SECRET = np.frombuffer(
    bytes.fromhex(
        "b8fe6c3923a44bbe7c01812cf721ad1cded46de9839097db7240a4a4b7b3671f"
        "cb79e64eccc0e578825ad07dccff7221b8084674f743248ee03590e6813a264c"
        "3c2852bb91c300cb88d0658b1b532ea371644897a20df94e3819ef46a9deacd8"
        "a8fa763fe39c343ff9dcbbc7c70b4f1d8a51e04bcdb45931c89f7ec9d9787364"
        "eac5ac8334d3ebc3c581a0fffa1363eb170ddd51b7f0da49d316552629d4689e"
        "2b16be587d47a1fc8ff8b8d17ad031ce45cb3a8f95160428afd7fbcabb4b407e"
    ),
    np.uint8,
)
_FIRST_SUMS = np.array(
    [
        *(0xC2B2_AE3D, 0x9E37_79B1_85EB_CA87, 0xC2B2_AE3D_27D4_EB4F, 0x1656_67B1_9E37_79F9),
        *(0x85EB_CA77_C2B2_AE63, 0x85EB_CA77, 0x27D4_EB2F_1656_67C5, 0x9E37_79B1),
    ],
    np.uint64,
).view(np.int64)
_STRIPE, _ROUND = 64, 1024
_LAG = 4 * _ROUND
# Where in the secret each key starts.
_SCRAMBLE_KEY, _LAST_STRIPE_KEY, _MERGE_KEY = 128, 121, 11
_SCRAMBLE_FACTOR, _AVALANCHE_FACTOR = 0x9E37_79B1, 0x1656_6791_9E37_79F9
_LOW_HALF = 0xFFFF_FFFF


@step
def _words(data: U8, at: int) -> Vector:
    return reinterpret(np.uint64, load(data, at, _STRIPE))


@step
def _keys(at: int) -> Vector:
    return _words(as_buffer(_SECRET), at)


@step
def _add_stripes(sums: Vector, data: U8, count: int, key: int) -> Vector:
    # Each word is also added to its neighbour's sum, so one swap serves all the stripes.
    plain = splat(np.uint64, 8, 0)
    for stripe in range(count):
        words = _words(data, _STRIPE * stripe)
        keyed = words ^ _keys(key + 8 * stripe)
        sums, plain = sums + (keyed & _LOW_HALF) * (keyed >> 32), plain + words
    return sums + shuffle(plain, lane_numbers(np.uint64, 8) ^ 1)


@step
def _folded_product(left: int, right: int) -> int:
    """The two halves of the unsigned 128-bit product, XORed."""
    a, b, c, d = left & _LOW_HALF, shift_right(left, 32), right & _LOW_HALF, shift_right(right, 32)
    middle = shift_right(a * c, 32) + (a * d & _LOW_HALF) + (b * c & _LOW_HALF)
    carries = shift_right(a * d, 32) + shift_right(b * c, 32) + (middle >> 32)
    return left * right ^ _wrapping_sum(b * d, carries)


@step
def _wrapping_sum(left: int, right: int) -> int:
    return (splat(np.uint64, 2, left) + right)[0]


@step
def _first_sums() -> Vector:
    return reinterpret(np.uint64, load(as_buffer(_FIRST_SUMS), 0, 8))


@step
def _add_rounds(sums: Vector, data: U8, start: int, stop: int) -> Vector:
    for at in range(start, stop, _ROUND):
        sums = _add_stripes(sums, data[at:], _ROUND // _STRIPE, 0)
        sums = (sums ^ (sums >> 47) ^ _keys(_SCRAMBLE_KEY)) * _SCRAMBLE_FACTOR
    return sums


@step
def _finish(sums: Vector, data: U8, done: int) -> int:
    last_round = (len(data) - 1) & -_ROUND
    sums = _add_rounds(sums, data, done, last_round)
    sums = _add_stripes(sums, data[last_round:], (len(data) - 1 - last_round) // _STRIPE, 0)
    sums = _add_stripes(sums, data[len(data) - _STRIPE :], 1, _LAST_STRIPE_KEY)
    hashed, keyed = len(data) * _FIRST_SUMS[1], sums ^ _keys(_MERGE_KEY)
    for lane in range(0, 8, 2):
        hashed = _wrapping_sum(hashed, _folded_product(keyed[lane], keyed[lane + 1]))
    hashed = (hashed ^ shift_right(hashed, 37)) * _AVALANCHE_FACTOR
    return hashed ^ shift_right(hashed, 32)


@routine
def xxh3(data: U8) -> int:
    """The hash of at least `SHORTEST_HASHED` bytes."""
    return _finish(_first_sums(), data, 0)


class Hasher(Struct):
    """Follows a kernel through its data, so that it finds the bytes in the fastest cache."""

    data: U8
    #: Room for `SUMS`.
    sums: I64
    done: int = 0


@step
def _sums(hasher: Hasher) -> Vector:
    return reinterpret(np.uint64, load(hasher.sums, 0, SUMS)) if hasher.done else _first_sums()


@routine
def _catch_up(hasher: Hasher, stop: int) -> None:
    store(hasher.sums, 0, _add_rounds(_sums(hasher), hasher.data, hasher.done, stop))
    hasher.done = stop


@step
def follow(hasher: Hasher, position: int) -> None:
    """The data before this position is final."""
    if position > hasher.done + _LAG:
        _catch_up(hasher, (min(position, len(hasher.data)) - 1) & -_ROUND)


@routine
def finish_hash(hasher: Hasher) -> int:
    """As `xxh3`."""
    return _finish(_sums(hasher), hasher.data, hasher.done)


@kernel
def hash_pages(data: U8, bits: int, hashes: U32) -> None:
    """The low half of the hash of each of the first pages. They are whole, and not too short."""
    for page in range(len(hashes)):
        hashes[page] = xxh3(data[page << bits : (page + 1) << bits])
