"""Decodes regions: the coded frames that they lie in, and their own bytes of plain ones."""

from __future__ import annotations

from dnacodecs import Payload
from dnacodecs.kernels import kernel, routine, step
from dnacodecs.kernels.framed import region_frames, spans
from dnacodecs.kernels.framed.pages import Pages, read_payload
from dnacodecs.kernels.framed.reader import (
    Framed,
    Lane,
    reading_from,
    tables_size,
)
from dnacodecs.kernels.framed.spans import SpanDecoder, Workspace
from dnacodecs.kernels.words import FORWARD, xor_range
from dnacodecs_plugins.twobit._sort import Window, is_coded, open_window, plain_offset

# The one piece that each slot is for: its bases in the frame, and where they go.
_START, _STOP, _TARGET, _PIECE_FIELDS = range(4)


@routine
def _deliver(framed: Framed, work: Workspace) -> None:
    if work.gathered.count:
        region_frames.prefetch_tables(framed)
    region_frames.decode_literals(framed, work.gathered)
    for slot in range(work.gathered.count):
        piece = work.numbers[slot * _PIECE_FIELDS :]
        literals = region_frames.room_of(framed, work.gathered.literals, slot)
        stop = piece[_TARGET] + piece[_STOP] - piece[_START]
        xor_range(work.out, piece[_TARGET], stop, literals, piece[_START], FORWARD)
    region_frames.clear(work.gathered)


@step
def _add_piece(
    framed: Framed, pages: Pages, work: Workspace, start: int, stop: int, target: int
) -> bool:
    """Part of a coded frame, as placed among the coded ones."""
    frames, number, lane = work.gathered, start >> framed.frame_bits, Lane()
    if region_frames.is_full(frames):
        _deliver(framed, work)
    if not region_frames.stage(framed, frames, work.reader, pages, number, lane):
        return False
    slot, first = frames.count, number << framed.frame_bits
    region_frames.enter(frames, number, lane)
    piece = work.numbers[slot * _PIECE_FIELDS :]
    piece[_START], piece[_STOP], piece[_TARGET] = start - first, stop - first, target
    frames.wanted[slot] = (stop - first + 3) >> 2
    return True


@step
def _copy_piece(pages: Pages, work: Workspace, start: int, count: int, target: int) -> bool:
    """Part of a plain frame, as placed among the payload's bytes taken as bases."""
    staged = work.residues
    if not read_payload(work.reader, pages, start >> 2, staged[: ((start & 3) + count + 3) >> 2]):
        return False
    xor_range(work.out, target, target + count, staged, start & 3, FORWARD)
    return True


@kernel
def _decode_spans(window: Window, pages: Pages, work: Workspace) -> int:
    tables = window.framed.token_symbols, window.framed.token_shares
    framed = Framed(*reading_from(window.framed, work.gathered.staged, *tables))
    spans.clear_output(work)
    region_frames.clear(work.gathered)
    target, is_loaded, bits = 0, True, framed.frame_bits
    for span in range(work.span_count):
        start, stop = work.spans[2 * span], work.spans[2 * span + 1]
        while start < stop:  # Past a page that is missing too, to learn what others are wanted.
            frame, skipped = start >> bits, start & ((1 << bits) - 1)
            count = min(stop - start, (1 << bits) - skipped)
            if is_coded(window, frame):
                first = (window.ranks[frame] << bits) + skipped
                is_loaded &= _add_piece(framed, pages, work, first, first + count, target)
            else:
                first = 4 * plain_offset(window, frame) + skipped
                is_loaded &= _copy_piece(pages, work, first, count, target)
            start, target = start + count, target + count
            work.cost += max(2 << bits, spans.PAGE_COST)
    _deliver(framed, work)
    return spans.DONE if is_loaded else spans.NOT_LOADED


def open_frames(payload: Payload, count: int, may_skip: bool) -> SpanDecoder:
    window = open_window(payload.data, count, may_skip, payload.load)
    size = tables_size(window.framed) + window.ranks.nbytes
    return SpanDecoder(payload, _decode_spans, window, size)
