"""A seed index's buckets: one cache line each, filled from the front. A free entry is 0."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I64, step
from dnacodecs.kernels.primitives import lane_bits, load, popcount

WAYS = 8


def empty_buckets(count: int) -> I64:
    entries = np.zeros(WAYS * (count + 1), np.int64)
    skipped = -entries.ctypes.data % (8 * WAYS) // 8
    return entries[skipped : skipped + WAYS * count]


@step
def ways_with(entries: I64, bucket: int, shift: int, check: int) -> int:
    """A bit for each entry of a bucket whose high bits are the check."""
    return lane_bits(load(entries, bucket, WAYS) >> shift == check)


@step
def add_entry(entries: I64, bucket: int, entry: int) -> bool:
    used = popcount(lane_bits(load(entries, bucket, WAYS) != 0))
    if used < WAYS:
        entries[bucket + used] = entry
    return used < WAYS
