"""Buffers are used again, and never while anything can still see them."""

import numpy as np
import pytest

from dnacodecs.kernels import buffers

SIZE = 3_000_001


@pytest.fixture
def pool():
    pool = buffers.recycling()
    pool.idle.clear()
    return pool


@pytest.mark.parametrize(
    "view", [lambda a: a[5:][5:], lambda a: a[:8].view(np.int32), lambda a: a[9:].data[1:]]
)
def test_a_buffer_comes_back_with_its_last_view(pool, view):
    first = buffers.spare(SIZE)
    address, held = first.ctypes.data, view(first)
    del first
    second = buffers.spare(SIZE)
    assert second.ctypes.data != address
    del held
    again = buffers.spare(SIZE + 99)
    assert (again.ctypes.data, len(again), len(pool.idle)) == (address, SIZE + 99, 0)


def test_joined_parts():
    noise = np.random.default_rng(0).integers(0, 1 << 16, 400_000, np.uint16)
    for parts in ([], [b"a"], [b"ab", noise[:9], b""], [b"x", noise, noise[:0], b"yz", noise[7:]]):
        whole = buffers.joined(parts)
        assert type(whole) is bytes and whole == b"".join(parts)
        assert buffers.concatenated(list(map(bytes, parts))).tobytes() == whole


def test_a_used_buffer_is_cleared(pool):
    used = buffers.spare(SIZE)
    used[:], address = 7, used.ctypes.data
    del used
    again = buffers.zeroed(SIZE)
    assert again.ctypes.data == address and not again.any()


def test_room_that_cannot_be_had_is_a_memory_error():
    room = buffers.mapped(1 << 24)
    room[-1] = 5
    assert (len(room), room[-1]) == (1 << 24, 5)
    with pytest.raises(MemoryError, match="cannot map"):
        buffers.mapped(1 << 62)
