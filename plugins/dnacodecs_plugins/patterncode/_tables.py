"""The first pass: for each length from 3 to 9, the sixteen patterns that gain the most.

A pattern is an integer of two bits a base (A, C, G, T as 0-3), its first base highest.
"""

from __future__ import annotations

import functools

import numpy as np

from dnacodecs.kernels import I32, I64, U8, kernel

SHORTEST, LONGEST = 3, 9
LENGTHS = range(SHORTEST, LONGEST + 1)
TABLE_SIZE = 16
PATTERN_BITS, LONE_BASE_BITS = 9, 5

#: The patterns of each length, in the order of their IDs.
Tables = dict[int, list[int]]


def orientations(patterns: I64, length: int) -> I64:
    """A row for each pattern type: as it is, reversed, complemented, and both."""
    reverse = np.zeros_like(patterns)
    for place in range(length):
        reverse = reverse << 2 | patterns >> 2 * place & 3
    complement = 4**length - 1
    return np.stack([patterns, reverse, patterns ^ complement, reverse ^ complement])


def gain(uses: I64, length: int) -> I64:
    """The bits that a pattern saves over lone bases, less the bits that store it."""
    return uses * (LONE_BASE_BITS * length - PATTERN_BITS) - 2 * length


def choose_tables(bases: U8) -> Tables:
    return {length: _best_patterns(bases, length) for length in LENGTHS}


def _best_patterns(bases: U8, length: int) -> list[int]:
    uses = np.zeros(4**length, np.int64)
    _count_disjoint(bases, length, _representatives(length), np.zeros(4**length, np.int32), uses)
    repeated = np.flatnonzero(uses > 1)
    order = np.argsort(-gain(uses[repeated], length), kind="stable")
    return repeated[order[:TABLE_SIZE]].tolist()


@functools.cache
def _representatives(length: int) -> I32:
    """For every pattern, the least of its four orientations, which stands for them all."""
    return orientations(np.arange(4**length), length).min(axis=0).astype(np.int32)


@kernel
def _count_disjoint(bases: U8, length: int, representatives: I32, ends: I32, uses: I64) -> None:
    word = 0
    for at in range(len(bases)):
        word = (word << 2 | bases[at]) & (len(uses) - 1)
        pattern = representatives[word]
        if at + 1 - length >= ends[pattern]:
            ends[pattern] = at + 1
            uses[pattern] += 1
