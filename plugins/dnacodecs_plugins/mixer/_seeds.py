"""Hash indexes that propose earlier places, on either strand, which resemble the last bases."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dnacodecs.kernels import I64, U32, Struct, step
from dnacodecs.kernels.primitives import (
    choose,
    lane_bits,
    load,
    prefetch,
    shift_right,
    store,
    trailing_zeros,
)

from ._history import History, first, head
from ._tables import zeros

#: A bucket is one cache line, newest entry first. An entry is a position, then 4 more bits of the
#: hash, then the strand on which the seed was the smaller number.
BUCKET = 16
_TAG_BITS = 5
_CHECK = 0b11110
MOST_BASES = 1 << (32 - _TAG_BITS)
_MULTIPLIER = 0x2545_F491_4F6C_DD1D
_SKIPPED = -1


class Seed(NamedTuple):
    #: A palindrome of under 32 places: `#` must match, `-` may be a transition, `.` is free.
    pattern: str
    buckets: int
    #: The most places that one look-up proposes.
    proposals: int
    #: One seed in `2 ** sparsity`, chosen by its hash, is stored and looked up.
    sparsity: int = 0

    @property
    def mask(self) -> int:
        return int(self.pattern.translate(str.maketrans("#-.", "310")), 4)


class Seeds(Struct):
    """The fields from `masks` on have an element for each index."""

    table: U32
    #: How far back in the text each proposed place is.
    proposed: I64
    masks: I64
    spans: I64
    starts: I64
    buckets: I64
    proposals: I64
    skip_masks: I64
    #: The bucket and the tag of the newest seed.
    slots: I64
    tags: I64
    #: How many bases had been seen when they were hashed.
    hashed_at: int = 0
    proposed_count: int = 0


def new_seeds(seeds: Sequence[Seed]) -> Seeds:
    bounds = np.cumsum([0, *(seed.buckets * BUCKET for seed in seeds)], dtype=np.int64)
    return Seeds(
        table=zeros(int(bounds[-1]), np.uint32),
        proposed=np.zeros(BUCKET * len(seeds), np.int64),
        masks=np.array([seed.mask for seed in seeds], np.int64),
        spans=np.array([len(seed.pattern) for seed in seeds], np.int64),
        starts=bounds[:-1],
        buckets=np.array([seed.buckets for seed in seeds], np.int64),
        proposals=np.array([seed.proposals for seed in seeds], np.int64),
        skip_masks=np.array([(1 << seed.sparsity) - 1 for seed in seeds], np.int64),
        slots=np.full(len(seeds), _SKIPPED, np.int64),
        tags=np.zeros(len(seeds), np.int64),
    )


@step
def hash_seeds(seeds: Seeds, history: History) -> None:
    """Find the buckets of the newest seeds, and start fetching them."""
    seeds.hashed_at = history.seen
    for index in range(len(seeds.masks)):
        span, mask = seeds.spans[index], seeds.masks[index]
        forward, reverse = history.forward & mask, first(history.reverse, span) & mask
        mixed = (min(forward, reverse) + 1) * _MULTIPLIER
        mixed = (mixed ^ shift_right(mixed, 29)) * _MULTIPLIER
        bucket = (shift_right(mixed, 32) * seeds.buckets[index]) >> 32
        slot = seeds.starts[index] + BUCKET * bucket
        is_skipped = ((mixed >> 24) & seeds.skip_masks[index] != 0) | (history.seen < span)
        seeds.slots[index] = slot = choose(is_skipped, _SKIPPED, slot)
        seeds.tags[index] = ((mixed >> 27) & _CHECK) | (reverse < forward)
        prefetch(seeds.table, slot)


@step
def _add_proposal(seeds: Seeds, history: History, distance: int) -> None:
    prefetch(history.text, head(history) - distance)
    prefetch(history.text, head(history) - distance - 64)
    seeds.proposed[seeds.proposed_count] = distance
    seeds.proposed_count += 1


@step
def _propose_from(seeds: Seeds, index: int, history: History) -> None:
    slot, tag = seeds.slots[index], seeds.tags[index]
    entries = load(seeds.table, slot, BUCKET)
    found = lane_bits((((entries ^ tag) & _CHECK) == 0) & (entries != 0))
    enough = seeds.proposed_count + seeds.proposals[index]
    while found and seeds.proposed_count < enough:
        entry = seeds.table[slot + trailing_zeros(found)]
        found &= found - 1
        end = entry >> _TAG_BITS
        source = history.centre + choose((entry ^ tag) & 1, seeds.spans[index] - end, end)
        _add_proposal(seeds, history, history.centre + seeds.hashed_at - source)


@step
def _insert(table: U32, slot: int, entry: int) -> None:
    newer, older = load(table, slot, 8), load(table, slot + 7, 8)
    store(table, slot + 1, newer)
    store(table, slot + 8, older)
    table[slot] = entry


@step
def propose(seeds: Seeds, history: History) -> None:
    """Fill `proposed` from the buckets, start fetching those places, and store the new seeds."""
    seeds.proposed_count = 0
    for index in range(len(seeds.masks)):
        if seeds.slots[index] != _SKIPPED:
            _propose_from(seeds, index, history)
            entry = (seeds.hashed_at << _TAG_BITS) | seeds.tags[index]
            _insert(seeds.table, seeds.slots[index], entry)
