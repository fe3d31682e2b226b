"""Decodes regions: the frames that they lie in, or their own bytes of a plain payload."""

from __future__ import annotations

from dnacodecs import Payload
from dnacodecs.kernels import Struct, kernel, routine, step
from dnacodecs.kernels.framed import bench, spans
from dnacodecs.kernels.framed.pages import Pages, read_payload
from dnacodecs.kernels.framed.reading import (
    Framed,
    Lane,
    open_payload,
    reading_from,
    tables_size,
)
from dnacodecs.kernels.framed.spans import SpanDecoder, Workspace
from dnacodecs.kernels.words import FORWARD, xor_range

# The one piece that each slot is for: its bases in the frame, and where they go.
_START, _STOP, _TARGET, _PIECE_FIELDS = range(4)
_PLAIN_STEP = 1 << 16


@routine
def _deliver(framed: Framed, work: Workspace) -> None:
    bench.decode_literals(framed, work.bench)
    for slot in range(work.bench.count):
        piece = work.numbers[slot * _PIECE_FIELDS :]
        literals = bench.room_of(framed, work.bench.literals, slot)
        stop = piece[_TARGET] + piece[_STOP] - piece[_START]
        xor_range(work.out, piece[_TARGET], stop, literals, piece[_START], FORWARD)
    bench.clear(work.bench)


@step
def _add_piece(
    framed: Framed, pages: Pages, work: Workspace, start: int, stop: int, target: int
) -> bool:
    frames, number, lane = work.bench, start >> framed.frame_bits, Lane()
    if bench.is_full(frames):
        _deliver(framed, work)
    if not bench.stage(framed, frames, work.reader, pages, number, lane):
        return False
    slot, first = frames.count, number << framed.frame_bits
    bench.enter(frames, number, lane)
    piece = work.numbers[slot * _PIECE_FIELDS :]
    piece[_START], piece[_STOP], piece[_TARGET] = start - first, stop - first, target
    frames.wanted[slot] = (stop - first + 3) >> 2
    work.cost += max(2 << framed.frame_bits, spans.PAGE_COST)
    return True


@kernel
def _decode_spans(window: Framed, pages: Pages, work: Workspace) -> int:
    framed = Framed(*reading_from(window, work.bench.staged))
    bench.prefetch_tables(framed)
    spans.clear_output(work)
    bench.clear(work.bench)
    target, status, bits = 0, spans.DONE, framed.frame_bits
    for span in range(work.span_count):
        start, stop = work.spans[2 * span], work.spans[2 * span + 1]
        while start < stop:
            cut = min(stop, ((start >> bits) + 1) << bits)
            if not _add_piece(framed, pages, work, start, cut, target):
                status = spans.NOT_LOADED  # Go on, to learn what other pages are wanted.
            start, target = cut, target + cut - start
    _deliver(framed, work)
    return status


def open_frames(payload: Payload, count: int) -> SpanDecoder:
    framed = open_payload(payload.data, count, 0, payload.load)
    return SpanDecoder(payload, _decode_spans, framed, tables_size(framed))


class _Plain(Struct):
    #: Where the bases start in the payload.
    offset: int


@kernel
def _copy_spans(window: _Plain, pages: Pages, work: Workspace) -> int:
    spans.clear_output(work)
    target, status, staged = 0, spans.DONE, work.bench.staged
    for span in range(work.span_count):
        start, stop = work.spans[2 * span], work.spans[2 * span + 1]
        while start < stop:
            count = min(stop - start, _PLAIN_STEP)
            size = ((start & 3) + count + 3) >> 2
            if read_payload(work.reader, pages, window.offset + (start >> 2), staged[:size]):
                xor_range(work.out, target, target + count, staged, start & 3, FORWARD)
            else:
                status = spans.NOT_LOADED
            start, target = start + count, target + count
            work.cost += 4 * spans.PAGE_COST  # Reading all of a plain payload is that cheap.
    return status


def open_plain(payload: Payload, offset: int) -> SpanDecoder:
    return SpanDecoder(payload, _copy_spans, _Plain(offset), 0)
