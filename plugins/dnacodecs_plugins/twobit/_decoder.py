"""Decodes a whole window of frames of literals."""

from __future__ import annotations

import numpy as np

from dnacodecs import CorruptError, Job
from dnacodecs.kernels import I64, U8, kernel
from dnacodecs.kernels.buffers import spare
from dnacodecs.kernels.framed import batch
from dnacodecs.kernels.framed.batch import Batch
from dnacodecs.kernels.framed.reader import Framed, Lane, frame_length, start_frame
from dnacodecs.kernels.packing import PADDING
from dnacodecs.kernels.primitives import copy
from dnacodecs_plugins.twobit._sort import Window, is_coded, open_window, plain_offset

_TASK_BASES = 1 << 23


@kernel
def _decode_frames(framed: Framed, frames: Batch, first: int, places: I64, packed: U8) -> bool:
    """Coded frames from the first on, each to its place among all the frames."""
    lane = Lane()
    for group in range(0, len(places), batch.LANES):
        count = min(batch.LANES, len(places) - group)
        batch.clear(framed, frames)
        for number in range(count):
            frame = first + group + number
            start_frame(framed, lane, frame)
            batch.enter(frames, number, lane, (frame_length(framed, frame) + 3) >> 2)
        if not batch.decode_batch(framed, frames):
            return False
        for number in range(count):
            literals = batch.literals_of(framed, frames, number)
            target = places[group + number] << (framed.frame_bits - 2)
            copy(packed, target, literals, 0, len(literals) - PADDING)
    return True


@kernel
def _copy_plain(window: Window, payload: U8, packed: U8) -> None:
    size = 1 << window.framed.frame_bits - 2
    for frame in range(len(window.ranks) - 1):
        if not is_coded(window, frame):
            start = plain_offset(window, frame)
            copy(packed, frame * size, payload, start, min(size, len(payload) - start))


def decode(payload: U8, count: int, job: Job, may_skip: bool) -> U8:
    window, packed = open_window(payload, count, may_skip), spare((count + 3) // 4 + PADDING)
    packed[-PADDING:] = 0
    framed, places = window.framed, np.flatnonzero(np.diff(window.ranks)).astype(np.int64)
    per_task = _TASK_BASES >> framed.frame_bits

    def decode_part(first: int) -> bool:
        part = places[first : first + per_task]
        return _decode_frames(framed, batch.new_batch(framed), first, part, packed)

    if not all(job.map(decode_part, range(0, len(places), per_task))):
        raise CorruptError("a frame does not end where it should")
    if window.plain_start < len(payload):
        _copy_plain(window, payload, packed)
    return packed
