"""Decodes frames of literals: all of a window, or those of one region."""

from __future__ import annotations

from dnacodecs import CorruptError, Job, Payload
from dnacodecs.kernels import U8, Struct, kernel
from dnacodecs.kernels.calls import bound
from dnacodecs.kernels.framed import batch
from dnacodecs.kernels.framed.batch import Batch
from dnacodecs.kernels.framed.reading import (
    Framed,
    Lane,
    Pages,
    frame_length,
    get_literals,
    is_loaded,
    load_frames,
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


class _Region(Struct):
    framed: Framed
    pages: Pages
    out: U8


@kernel
def _decode_region(region: _Region, start: int, stop: int) -> bool:
    """Decode from the start of the first frame, unless a frame is not loaded yet."""
    framed, bits, lane = region.framed, region.framed.frame_bits, Lane()
    origin = start >> bits << bits
    for first in range(origin, stop, 1 << bits):
        if not is_loaded(region.pages, framed, first >> bits):
            return False
        start_frame(framed, lane, first >> bits)
        last = min(first + (1 << bits), stop)
        get_literals(framed, lane, region.out[(first - origin) >> 2 : (last - origin + 3) >> 2])
    return True


class Ranges:
    def __init__(self, payload: Payload, count: int) -> None:
        self._payload = payload
        self._framed = open_payload(payload.data, count, 0, payload.load)
        self._bits = self._framed.frame_bits
        self._room, self._out = 0, empty_packed(0)
        pages = Pages(payload.loaded, payload.origin, payload.page_bits)
        self._region = _Region(self._framed, pages, self._out)
        self._decode = bound(_decode_region, self._region)

    def read(self, start: int, stop: int) -> tuple[U8, int]:
        offset = start & (1 << self._bits) - 1
        if offset + stop - start > self._room:
            self._room = (1 << self._bits) + stop - start
            self._region.out = self._out = empty_packed(self._room)
        while not self._decode(start, stop):
            frames = range(start >> self._bits, ((stop - 1) >> self._bits) + 1)
            load_frames(self._payload, self._framed, list(frames))
        return self._out, offset
