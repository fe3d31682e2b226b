"""Decodes a whole window: frames on all threads, and behind them the copies, in order."""

from __future__ import annotations

import functools
import operator
from itertools import pairwise
from typing import Any

import numpy as np

from dnacodecs import CorruptError, Job
from dnacodecs.kernels import I32, U8, kernel
from dnacodecs.kernels.buffers import spare
from dnacodecs.kernels.framed import batch
from dnacodecs.kernels.framed.batch import Batch
from dnacodecs.kernels.framed.reading import Framed, Lane, start_frame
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

_TASK_BASES = 1 << 22
_ROUND_BASES = 1 << 25
_AHEAD = 8 * COPY_FIELDS
_LANE_EDGES = batch.LANES + 1


@kernel
def _read_frames(
    framed: Framed, frames: Batch, first: int, last: int, packed: U8, copies: I32
) -> int:
    """Write the frames' residues and list their copies. Give the list's size, or -1."""
    lane = Lane()
    listed_from = stack_buffer(np.int64, _LANE_EDGES)
    listed_from[0], shift = 0, framed.frame_bits - 2
    for group in range(first, last, batch.LANES):
        count = min(batch.LANES, last - group)
        batch.clear(framed, frames)
        for at in range(count):
            for back in (64, 128, 192):  # The next frame's tokens are at its end.
                prefetch(framed.data, framed.starts[min(group + at + 2, last)] - back + 63)
            frame = Frame(packed[(group + at) << shift :], copies[listed_from[at] :])
            for byte in range(min(1 << shift, len(frame.residue))):
                frame.residue[byte] = 0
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
            place_literals(frame, batch.literals_of(framed, frames, at), frame.start, frame.stop)
        listed_from[0] = listed_from[count]
    return listed_from[0]


@kernel
def _apply_copies(packed: U8, copies: I32) -> None:
    for at in range(0, len(copies), COPY_FIELDS):
        ahead = min(at + _AHEAD, len(copies) - COPY_FIELDS)
        prefetch(packed, copies[ahead] >> 2)
        prefetch(packed, copies[ahead + 2] >> 2)
        xor_range(packed, copies[at], copies[at + 1], packed, copies[at + 2], copies[at + 3])


class _Reader:
    """Reads parts of a window from any thread, with working memory that each passes on."""

    def __init__(self, framed: Framed, packed: U8) -> None:
        self._framed, self._packed, self._bits = framed, packed, framed.frame_bits
        self._idle: list[tuple[Batch, I32]] = []

    def _new_memory(self) -> tuple[Batch, I32]:
        frames = -(-min(_TASK_BASES, self._framed.count) >> self._bits)
        room = spare(4 * COPY_FIELDS * most_copies(self._bits) * frames)
        return batch.new_batch(self._framed), room.view(np.int32)

    def read(self, start: int, stop: int) -> I32:
        """Give the copies of these bases."""
        try:
            frames, copies = self._idle.pop()
        except IndexError:
            frames, copies = self._new_memory()
        first, last = start >> self._bits, -(-stop >> self._bits)
        size = _read_frames(self._framed, frames, first, last, self._packed, copies)
        if size < 0:
            raise CorruptError(f"a frame among bases {start}-{stop} is not valid")
        found = copies[:size].copy()
        self._idle.append((frames, copies))
        return found


def decode(payload: U8, count: int, job: Job) -> U8:
    (framed, _), packed = open_window(payload, count), spare((count + 3) // 4 + PADDING)
    packed[-PADDING:] = 0
    reader, waiting = _Reader(framed, packed), np.empty(0, np.int32)
    for start in range(0, count, _ROUND_BASES):
        stop = min(start + _ROUND_BASES, count)
        parts = pairwise([*range(start, stop, _TASK_BASES), stop])
        tasks = [functools.partial(reader.read, *part) for part in parts]
        apply_earlier = functools.partial(_apply_copies, packed, waiting)
        results: list[Any] = job.map(operator.call, [apply_earlier, *tasks])  # type: ignore[arg-type]
        waiting = np.concatenate(results[1:])
        job.advance(stop - start)
    _apply_copies(packed, waiting)
    return packed
