"""Entropy-codes a window: all of it, or only the frames where that saves the most."""

from __future__ import annotations

from typing import Any

import numpy as np

from dnacodecs import Job
from dnacodecs.kernels import I64, U8, kernel
from dnacodecs.kernels.buffers import joined, spare
from dnacodecs.kernels.framed import tables, writer
from dnacodecs.kernels.framed.tables import COST_BITS
from dnacodecs.kernels.packing import PADDING
from dnacodecs.kernels.primitives import copy, prefetch
from dnacodecs_plugins.twobit._sort import MIXED

#: A frame is judged by this many bytes.
_SAMPLE = 128
_TABLE_SAMPLE = 1 << 16
#: A frame that would shrink by this share is coded. So are the best of the rest, until the window
#: shrinks by the other.
_FRAME_SHARE, _WINDOW_SHARE = 10, 100


def _all_coded(packed: U8, count: int, frame_bits: int, job: Job) -> list[Any]:
    frames = writer.literal_frames(packed, count, frame_bits)
    return writer.write_payload(frames, np.empty(0, np.int64), 0, job)


@kernel
def _estimate(packed: U8, frame_size: int, costs: I64, savings: I64) -> None:
    """What coding saves on a byte of each frame, in the units of the costs."""
    size = min(frame_size, _SAMPLE)
    for frame in range(len(savings)):
        first, cost = frame * frame_size, 0
        for at in range(first, min(first + size, len(packed))):
            prefetch(packed, at + 2 * frame_size)
            cost += costs[packed[at]]
        savings[frame] = (8 << COST_BITS) - cost // size


def _choose(packed: U8, count: int, frame_bits: int) -> U8:
    """For each frame, whether to code it. One at least is chosen."""
    frames = writer.literal_frames(packed, count, frame_bits)
    costs = tables.costs_of(tables.roots_of(writer.count_literals(frames, 0, _TABLE_SAMPLE)))
    savings, plain = np.empty(len(frames.literal_counts), np.int64), 8 << COST_BITS
    _estimate(packed, 1 << frame_bits - 2, costs, savings)
    order = np.argsort(-savings, kind="stable")
    gains = savings[order[: np.count_nonzero(savings > 0)]]
    needed = np.searchsorted(np.cumsum(gains), plain * len(savings) // _WINDOW_SHARE) + 1
    rich = np.count_nonzero(gains >= plain // _FRAME_SHARE)
    is_coded = np.zeros(len(savings), np.uint8)
    is_coded[order[: max(min(int(needed), len(gains)), int(rich), 1)]] = 1
    return is_coded


@kernel
def _gather(data: U8, frame_size: int, is_coded: U8, wanted: int, out: U8) -> int:
    done = 0
    for frame in range(len(is_coded)):
        if is_coded[frame] == wanted:
            size = min(frame_size, len(data) - frame * frame_size)
            copy(out, done, data, frame * frame_size, size)
            done += size
    return done


def encode(packed: U8, count: int, frame: int, job: Job, may_skip: bool) -> bytes:
    frame_bits = writer.usable_frame_bits(frame, count)
    is_coded = _choose(packed, count, frame_bits) if may_skip else None
    if is_coded is None or is_coded.all():
        return joined(_all_coded(packed, count, frame_bits, job))
    data, frame_size = packed[: (count + 3) // 4], 1 << frame_bits - 2
    sorted_data = spare(len(data) + PADDING)
    split = _gather(data, frame_size, is_coded, 1, sorted_data)
    sorted_data[split : split + PADDING] = 0
    coded_count = 4 * split - (-count % 4 if is_coded[-1] else 0)
    parts = _all_coded(sorted_data[: split + PADDING], coded_count, frame_bits, job)
    plain = sorted_data[: _gather(data, frame_size, is_coded, 0, sorted_data)]
    flags = np.packbits(is_coded, bitorder="little")
    return joined([bytes([MIXED | frame_bits]), flags, *parts, plain])
