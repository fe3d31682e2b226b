"""Decoders of spans of bases whose kernel the core can call from a kernel of its own.

That kernel takes the codec's opened window, its `Pages` and a `Workspace`, and gives a status.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from dnacodecs.errors import CorruptError
from dnacodecs.kernels import I32, I64, U8, Struct, step
from dnacodecs.kernels.framed.pages import PageReader, page_reader, pages_in_memory
from dnacodecs.kernels.framed.region_frames import ROOM, RegionFrames, new_region_frames
from dnacodecs.kernels.packing import PADDING, empty_packed

if TYPE_CHECKING:
    from dnacodecs.codecs.contract import Payload

DONE, NOT_LOADED, TOO_MUCH_WORK, DAMAGED, TOO_DEEP = range(5)
MOST_SPANS = 64
#: What reading a frame's page costs at least, in bases of a decode of the whole window.
PAGE_COST = 1 << 13
_NUMBERS = 1 << 17


class Workspace(Struct):
    """One thread's request, and room to answer it."""

    #: The start and stop of each span. Their bases go to `out`, packed, one after another.
    spans: I64
    span_count: int
    out: U8
    reader: PageReader
    gathered: RegionFrames
    # For the codec: room as in `RegionFrames.literals`, and room for lists.
    residues: U8
    numbers: I32
    #: The work done, in bases of a decode of the whole window.
    cost: int = 0


def new_workspace(room: int) -> Workspace:
    """For spans of this many bases in all. Only what is used of it takes memory."""
    return Workspace(
        spans=np.zeros(2 * MOST_SPANS, np.int64),
        span_count=1,
        out=empty_packed(room),
        reader=page_reader(),
        gathered=new_region_frames(),
        residues=np.empty(ROOM, np.uint8),
        numbers=np.empty(_NUMBERS, np.int32),
    )


@step
def clear_output(work: Workspace) -> None:
    count = 0
    for span in range(work.span_count):
        count += work.spans[2 * span + 1] - work.spans[2 * span]
    out = work.out
    for at in range((count >> 2) + PADDING):
        out[at] = 0


class SpanDecoder:
    """A `RangeDecoder` made of such a kernel. `window` takes `size` bytes, without the payload."""

    def __init__(
        self, payload: Payload, kernel: Callable[..., int], window: Struct, size: int
    ) -> None:
        self.kernel, self.window, self.size = kernel, window, size
        self._payload, self._room = payload, 0
        self._pages = pages_in_memory(
            payload.data, payload.loaded, payload.origin, payload.page_bits
        )
        self._work: Workspace | None = None

    def read(self, start: int, stop: int) -> tuple[U8, int] | None:
        work = self._work = self._work or new_workspace(0)
        if stop - start > self._room:
            work.out, self._room = empty_packed(stop - start), stop - start
        work.spans[:2] = start, stop
        # Each round finds what the last one's pages lead to, so a round trip serves many.
        while (status := self.kernel(self.window, self._pages, work)) == NOT_LOADED:
            self._load_wanted()
        if status == TOO_DEEP:
            raise CorruptError("a chain of copies is longer than the payload declares")
        if status == DAMAGED:
            raise CorruptError(f"a frame that bases {start}-{stop} depend on is not valid")
        return (work.out, 0) if status == DONE else None

    def _load_wanted(self) -> None:
        payload, wanted = self._payload, self._pages.wanted
        starts = (np.flatnonzero(wanted) << payload.page_bits) - payload.origin
        wanted[:] = 0
        payload.load([(start, start + 1) for start in np.maximum(starts, 0).tolist()])
