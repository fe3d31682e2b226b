"""Decodes a whole window: frames on all threads, and behind them the copies, in order."""

from __future__ import annotations

import functools
import operator
from typing import Any

import numpy as np

from dnacodecs import CorruptError, Job
from dnacodecs.kernels import I32, U8, kernel
from dnacodecs.kernels.buffers import spare
from dnacodecs.kernels.framed import batch
from dnacodecs.kernels.framed.batch import Batch
from dnacodecs.kernels.framed.reading import FRAME_BITS, Framed, Lane, start_frame
from dnacodecs.kernels.packing import PADDING
from dnacodecs.kernels.primitives import prefetch, stack_buffer
from dnacodecs.kernels.words import xor_range
from dnacodecs_plugins.repeat._frames import (
    COPY_FIELDS,
    Frame,
    literal_bytes,
    locate,
    open_window,
    place_literals,
    read_copies,
)
from dnacodecs_plugins.repeat._syntax import most_copies

_TASK_BASES = 1 << 21
_ROUND_BASES = 1 << 25
_AHEAD = 8 * COPY_FIELDS
_LANE_EDGES = batch.LANES + 1
_LITERAL_ROOM = (1 << FRAME_BITS[-1] - 2) + PADDING


@kernel
def _read_frames(
    framed: Framed, frames: Batch, first: int, last: int, packed: U8, copies: I32
) -> int:
    """Write the frames' residues and list their copies. Give the list's size, or -1."""
    literals, lane = stack_buffer(np.uint8, _LITERAL_ROOM), Lane()
    listed_from = stack_buffer(np.int64, _LANE_EDGES)
    listed_from[0], shift = 0, framed.frame_bits - 2
    for group in range(first, last, batch.LANES):
        count = min(batch.LANES, last - group)
        batch.clear(framed, frames)
        for at in range(count):
            for back in (64, 128, 192):  # The next frame's tokens are at its end.
                prefetch(framed.data, framed.starts[min(group + at + 2, last)] - back + 63)
            frame = Frame(packed[(group + at) << shift :], copies[listed_from[at] :])
            start_frame(framed, lane, group + at)
            if not read_copies(framed, frame, group + at, lane):
                return -1
            batch.enter(frames, at, lane, literal_bytes(frame, frame.start, frame.stop))
            listed_from[at + 1] = listed_from[at] + COPY_FIELDS * frame.copy_count
        if not batch.decode_batch(framed, frames):
            return -1
        for at in range(count):
            frame = Frame(packed[(group + at) << shift :], copies[listed_from[at] :])
            frame.copy_count = (listed_from[at + 1] - listed_from[at]) // COPY_FIELDS
            locate(framed, frame, group + at)
            batch.take_literals(frames, at, literals)
            place_literals(frame, literals, frame.start, frame.stop)
        listed_from[0] = listed_from[count]
    return listed_from[0]


@kernel
def _apply_copies(packed: U8, copies: I32) -> None:
    for at in range(0, len(copies), COPY_FIELDS):
        ahead = min(at + _AHEAD, len(copies) - COPY_FIELDS)
        prefetch(packed, copies[ahead] >> 2)
        prefetch(packed, copies[ahead + 2] >> 2)
        xor_range(packed, copies[at], copies[at + 1], packed, copies[at + 2], copies[at + 3])


def _read_part(framed: Framed, packed: U8, start: int) -> I32:
    bits = framed.frame_bits
    first, last = start >> bits, -(-min(start + _TASK_BASES, framed.count) >> bits)
    copies = spare(4 * COPY_FIELDS * most_copies(bits) * (last - first)).view(np.int32)
    packed[start >> 2 : (start + _TASK_BASES) >> 2] = 0
    size = _read_frames(framed, batch.new_batch(framed), first, last, packed, copies)
    if size < 0:
        raise CorruptError(f"a frame among bases {start}-{start + _TASK_BASES} is not valid")
    return copies[:size].copy()


def decode(payload: U8, count: int, job: Job) -> U8:
    (framed, _), packed = open_window(payload, count), spare((count + 3) // 4 + PADDING)
    packed[-PADDING:] = 0
    waiting = np.empty(0, np.int32)
    for start in range(0, count, _ROUND_BASES):
        stop = min(start + _ROUND_BASES, count)
        tasks = [
            functools.partial(_read_part, framed, packed, at)
            for at in range(start, stop, _TASK_BASES)
        ]
        apply_earlier = functools.partial(_apply_copies, packed, waiting)
        results: list[Any] = job.map(operator.call, [apply_earlier, *tasks])  # type: ignore[arg-type]
        waiting = np.concatenate(results[1:])
        job.advance(stop - start)
    _apply_copies(packed, waiting)
    return packed
