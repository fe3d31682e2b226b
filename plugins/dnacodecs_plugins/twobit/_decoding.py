"""Decodes a whole window of frames of literals."""

from __future__ import annotations

from dnacodecs import CorruptError, Job
from dnacodecs.kernels import U8, kernel
from dnacodecs.kernels.framed import batch
from dnacodecs.kernels.framed.batch import Batch
from dnacodecs.kernels.framed.reading import (
    Framed,
    Lane,
    frame_length,
    open_payload,
    start_frame,
)
from dnacodecs.kernels.packing import empty_packed

_TASK_BASES = 1 << 22


@kernel
def _decode_frames(framed: Framed, frames: Batch, first: int, last: int, packed: U8) -> bool:
    lane = Lane()
    for group in range(first, last, batch.LANES):
        count = min(batch.LANES, last - group)
        batch.clear(framed, frames)
        for number in range(count):
            start_frame(framed, lane, group + number)
            batch.enter(frames, number, lane, (frame_length(framed, group + number) + 3) >> 2)
        if not batch.decode_batch(framed, frames):
            return False
        for number in range(count):
            batch.take_literals(
                frames, number, packed[(group + number) << (framed.frame_bits - 2) :]
            )
    return True


def decode(payload: U8, count: int, job: Job) -> U8:
    framed, packed = open_payload(payload, count, token_tables=0), empty_packed(count)
    frames, per_task = len(framed.starts) - 1, _TASK_BASES >> framed.frame_bits

    def decode_part(first: int) -> bool:
        last = min(first + per_task, frames)
        return _decode_frames(framed, batch.new_batch(framed), first, last, packed)

    if not all(job.map(decode_part, range(0, frames, per_task))):
        raise CorruptError("a frame does not end where it should")
    return packed
