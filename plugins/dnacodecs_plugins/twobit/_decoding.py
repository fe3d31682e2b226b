"""Decodes frames of literals: all of a window, or those of one region."""

from __future__ import annotations

from dnacodecs import CorruptError, Job, Payload
from dnacodecs.kernels import U8, Struct, bound, kernel, step
from dnacodecs.kernels.framed.reading import (
    Framed,
    Lane,
    Pages,
    get_literals,
    is_loaded,
    is_used_up,
    load_frames,
    open_payload,
    start_frame,
)
from dnacodecs.kernels.packing import empty_packed

_TASK_BASES = 1 << 21
_DONE, _DAMAGED, _NOT_LOADED = range(3)


@step
def _decode_frames(framed: Framed, first: int, stop: int, out: U8) -> int:
    """Decode from the start of frame `first` to the base before `stop`."""
    bits = framed.frame_bits
    lanes = (Lane(), Lane(), Lane(), Lane())
    for group in range(first, ((stop - 1) >> bits) + 1, 4):
        for number in range(4):
            lane, frame = lanes[number], group + number
            lane.out = (frame - first) << (bits - 2)
            lane.out_end = (min((frame + 1) << bits, stop) - (first << bits) + 3) >> 2
            if frame << bits < stop:
                start_frame(framed, lane, frame)
        get_literals(framed, out, lanes[0], lanes[1], lanes[2], lanes[3])
        for number in range(4):
            start = (group + number) << bits
            is_whole = start < stop and min(start + (1 << bits), framed.count) <= stop
            if is_whole and not is_used_up(lanes[number]):
                return _DAMAGED
    return _DONE


@kernel
def _decode_part(framed: Framed, start: int, stop: int, packed: U8) -> int:
    return _decode_frames(framed, start >> framed.frame_bits, stop, packed[start >> 2 :])


def decode(payload: U8, count: int, job: Job) -> U8:
    framed, packed = open_payload(payload, count, token_tables=0), empty_packed(count)

    def decode_part(start: int) -> int:
        return _decode_part(framed, start, min(start + _TASK_BASES, count), packed)

    if any(job.map(decode_part, range(0, count, _TASK_BASES))):
        raise CorruptError("a frame does not end where it should")
    return packed


class _Region(Struct):
    framed: Framed
    pages: Pages
    out: U8


@kernel
def _decode_region(region: _Region, start: int, stop: int) -> int:
    framed = region.framed
    for frame in range(start >> framed.frame_bits, ((stop - 1) >> framed.frame_bits) + 1):
        if not is_loaded(region.pages, framed, frame):
            return _NOT_LOADED
    return _decode_frames(framed, start >> framed.frame_bits, stop, region.out)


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
        while (status := self._decode(start, stop)) == _NOT_LOADED:
            frames = range(start >> self._bits, ((stop - 1) >> self._bits) + 1)
            load_frames(self._payload, self._framed, list(frames))
        if status:
            raise CorruptError("a frame does not end where it should")
        return self._out, offset
