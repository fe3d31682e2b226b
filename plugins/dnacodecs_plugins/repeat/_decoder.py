"""Decodes a whole window: frames on all threads, and behind them the copies, in order."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from dnacodecs import CorruptError, Job
from dnacodecs.kernels import I32, U8, Struct, kernel, step
from dnacodecs.kernels.buffers import mapped, spare
from dnacodecs.kernels.framed import batch
from dnacodecs.kernels.framed.batch import Batch
from dnacodecs.kernels.framed.reader import Framed, Lane, start_frame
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

Item = TypeVar("Item")

# The bases of a part, which one thread reads.
_LEAST_PART, _MOST_PART = 1 << 21, 1 << 23
#: More threads would wait for each other's copies, and can decode other windows.
_MOST_THREADS = 4
_AHEAD = 8 * COPY_FIELDS
_LANE_EDGES = batch.LANES + 1


@step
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


@step
def _apply_copies(packed: U8, copies: I32) -> None:
    for at in range(0, len(copies), COPY_FIELDS):
        ahead = min(at + _AHEAD, len(copies) - COPY_FIELDS)
        prefetch(packed, copies[ahead] >> 2)
        prefetch(packed, copies[ahead + 2] >> 2)
        xor_range(packed, copies[at], copies[at + 1], packed, copies[at + 2], copies[at + 3])


class _Part(Struct):
    """A thread's working memory, and then the copies that it has read."""

    framed: Framed
    frames: Batch
    packed: U8
    copies: I32
    size: int = 0


@kernel
def _read_part(part: _Part, start: int, stop: int) -> bool:
    bits = part.framed.frame_bits
    first, last = start >> bits, -(-stop >> bits)
    part.size = _read_frames(part.framed, part.frames, first, last, part.packed, part.copies)
    return part.size >= 0


@kernel
def _apply_part(part: _Part) -> None:
    _apply_copies(part.packed, part.copies[: part.size])


class _Decoder:
    """Whichever thread ends the oldest part makes its copies, and those of any that waited."""

    def __init__(self, framed: Framed, packed: U8, job: Job) -> None:
        self._framed, self._packed, self._job = framed, packed, job
        self._part_size = min(max(1 << framed.count.bit_length() >> 4, _LEAST_PART), _MOST_PART)
        self.unread = deque(range(0, framed.count, self._part_size))
        self._idle: list[_Part] = []
        #: By their starts, the parts that have been read. All before `_finished` is final.
        self._waiting: dict[int, _Part] = {}
        self._finished, self._lock = 0, threading.Lock()

    def work(self, _: int) -> None:
        try:
            while (start := _taken(self.unread.popleft)) is not None:
                self._waiting[start] = self._read(start)
                with self._lock:
                    self._make_copies()
        finally:
            self.unread.clear()

    def _read(self, start: int) -> _Part:
        part = _taken(self._idle.pop) or self._new_part()
        stop = min(start + self._part_size, self._framed.count)
        if not _read_part(part, start, stop):
            raise CorruptError(f"a frame among bases {start}-{stop} is not valid")
        return part

    def _new_part(self) -> _Part:
        framed = self._framed
        frames = -(-min(self._part_size, framed.count) >> framed.frame_bits)
        room = mapped(4 * COPY_FIELDS * most_copies(framed.frame_bits) * frames)
        return _Part(framed, batch.new_batch(framed), self._packed, room.view(np.int32))

    def _make_copies(self) -> None:
        while part := self._waiting.pop(self._finished, None):
            _apply_part(part)
            self._idle.append(part)
            self._job.advance(min(self._part_size, self._framed.count - self._finished))
            self._finished += self._part_size


def _taken(pop: Callable[[], Item]) -> Item | None:
    """Another thread may take the last item between a look and a pop."""
    try:
        return pop()
    except IndexError:
        return None


def decode(payload: U8, count: int, job: Job) -> U8:
    (framed, _), packed = open_window(payload, count), spare((count + 3) // 4 + PADDING)
    packed[-PADDING:] = 0
    decoder = _Decoder(framed, packed, job)
    job.map(decoder.work, range(min(job.threads, len(decoder.unread), _MOST_THREADS)))
    return packed
