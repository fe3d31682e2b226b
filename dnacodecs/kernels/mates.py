"""Finds each read's partner in another block by its name, and stores the list of them.

A read's **partner** is the number of its mate in that block, or -1.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I64, U8, kernel, step
from dnacodecs.kernels.primitives import (
    as_buffer,
    lane_bits,
    load,
    read_as,
    shift_right,
    trailing_zeros,
)
from dnacodecs.kernels.runs import pack_numbers, unpack_numbers
from dnacodecs.kernels.varint import Cursor

_NEWLINE, _SPACE, _ZERO, _ONE, _FOUR, _NINE, _A, _Z = b"\n 0149az"
_LANES = 64
_MULTIPLIER = 0x2545_F491_4F6C_DD1D
#: For each set of a word's bytes: all their bits.
_BYTE_MASKS = (
    (255 * (np.arange(256)[:, None] >> np.arange(8) & 1)).astype(np.uint8).view("<i8")[:, 0]
)


@step
def name_key(text: U8, at: int, size: int) -> int:
    """A hash of a name's first word, but for any lone digit that may be a mate's number.

    The text has slack.
    """
    key, length = 1, _LANES
    while length == _LANES:
        chunk = load(text, at, _LANES)
        length = min(trailing_zeros(lane_bits(chunk <= _SPACE)), size - at)
        is_letter = ((chunk | _SPACE) >= _A) & ((chunk | _SPACE) <= _Z)
        inside = shift_right(-1, _LANES - length) if length else 0
        words = lane_bits(is_letter | (chunk >= _ZERO) & (chunk <= _NINE)) & inside
        lone = lane_bits((chunk >= _ONE) & (chunk <= _FOUR)) & ~(words << 1 | shift_right(words, 1))
        for offset in range(0, length, 8):
            mask = as_buffer(_BYTE_MASKS)[(inside & ~lone) >> offset & 255]
            key = (key ^ read_as(np.int64, text, at + offset) & mask) * _MULTIPLIER
            key ^= shift_right(key, 32)
        at += length
    return key


@kernel
def _list_keys(names: U8, size: int, keys: I64) -> None:
    at = 0
    for read in range(len(keys)):
        keys[read], ends = name_key(names, at, size), 0
        while not ends:
            ends = lane_bits(load(names, at, _LANES) == _NEWLINE)
            at += trailing_zeros(ends) + (ends != 0)


def _keys_of(names: U8) -> I64:
    keys = np.empty(np.count_nonzero(names == _NEWLINE), np.int64)
    _list_keys(np.concatenate([names, np.zeros(_LANES, np.uint8)]), len(names), keys)
    return keys


@kernel
def _keep_in_step(keys: I64, others: I64, partners: I64) -> None:
    """Of reads with one key, such as interleaved mates, prefer the one after the last partner."""
    following = 0
    for read in range(len(keys)):
        if following < len(others) and others[following] == keys[read]:
            partners[read] = following
        if partners[read] >= 0:
            following = partners[read] + 1


def in_step(count: int, mates: int) -> I64:
    numbers = np.arange(count)
    return np.where(numbers < mates, numbers, -1)


def find_partners(names: U8, mate_names: U8) -> I64:
    keys, others = _keys_of(names), _keys_of(mate_names)
    if np.array_equal(keys[: len(others)], others[: len(keys)]):
        return in_step(len(keys), len(others))
    order = np.argsort(others, kind="stable")
    found = order[np.minimum(np.searchsorted(others[order], keys), len(order) - 1)]
    partners = np.where(others[found] == keys, found, -1)
    _keep_in_step(keys, others, partners)
    return partners


def fold(numbers: I64) -> I64:
    return numbers << 1 ^ numbers >> 63


def unfold(numbers: I64) -> I64:
    return numbers >> 1 ^ -(numbers & 1)


def pack_partners(partners: I64) -> bytes:
    codes = np.zeros(len(partners), np.int64)
    codes[partners >= 0] = 1 + fold(np.diff(partners[partners >= 0], prepend=-1) - 1)
    return pack_numbers(codes)


def unpack_partners(cursor: Cursor, count: int, mates: int) -> I64:
    codes, partners = np.zeros(count, np.int64), np.full(count, -1, np.int64)
    unpack_numbers(cursor, codes)
    found = partners[codes != 0] = np.cumsum(unfold(codes[codes != 0] - 1) + 1) - 1
    if np.any(codes < 0) or np.any((found < 0) | (found >= mates)):
        raise cursor.error("names a mate that the mate block does not have")
    return partners
