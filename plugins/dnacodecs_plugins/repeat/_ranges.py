"""Decodes regions, by following only the pieces of copies that they need.

A region is the XOR of its pieces' residues. Tokens alone say which pieces those are, so the
literals wait until several frames have some to decode.
"""

from __future__ import annotations

import numpy as np

from dnacodecs import Payload
from dnacodecs.kernels import I32, Struct, kernel, routine, step
from dnacodecs.kernels.framed import region_frames, spans
from dnacodecs.kernels.framed.pages import Pages
from dnacodecs.kernels.framed.reader import Framed, Lane, reading_from, tables_size
from dnacodecs.kernels.framed.region_frames import SLOTS, room_of
from dnacodecs.kernels.framed.spans import SpanDecoder, Workspace
from dnacodecs.kernels.framed.tables import SCALE, SYMBOLS, expand_search_tables
from dnacodecs.kernels.primitives import stack_buffer
from dnacodecs.kernels.words import FORWARD, REVERSE, complement_range, xor_range
from dnacodecs_plugins.repeat._frames import (
    COPY_FIELDS,
    Frame,
    literal_bytes,
    locate,
    open_window,
    place_literals,
    read_copies,
)
from dnacodecs_plugins.repeat._syntax import TOKEN_TABLES, most_copies

# A piece's base at `start` goes to `target`, and the rest follow by `strand`. While it waits, its
# tag is how many copies led to it; once it lies in one frame, that frame's slot.
_START, _STOP, _TARGET, _STRAND, _TAG, _PIECE_FIELDS = range(6)
# For each slot: the part of its frame that pieces lie in, and where its copies are listed.
_LOWEST, _HIGHEST, _FIRST_COPY, _COPY_COUNT, _SLOT_FIELDS = range(5)
#: A region may take this many pieces, and one more for every `_BASES_PER_PIECE` of its bases.
_BASE_PIECES = 512
_BASES_PER_PIECE = 16
# Where each list ends in the workspace's numbers. The copies have the rest.
_SLOTS_END = SLOTS * _SLOT_FIELDS
_FOUND_END = _SLOTS_END + 512 * _PIECE_FIELDS
_WAITING_END = _FOUND_END + 12_000 * _PIECE_FIELDS
#: So many have enough tokens to be worth the quicker tables.
_MANY_SPANS = 16
_SYMBOLS_ROOM, _SHARES_ROOM = TOKEN_TABLES * SCALE + 32, TOKEN_TABLES * SYMBOLS


class _Window(Struct):
    framed: Framed
    max_depth: int


class _Piece(Struct):
    start: int
    stop: int
    target: int
    strand: int
    tag: int


class _Pieces(Struct):
    """A stack."""

    fields: I32
    size: int = 0


class _Search(Struct):
    framed: Framed
    pages: Pages
    work: Workspace
    slots: I32
    found: _Pieces
    waiting: _Pieces
    copies: I32
    copies_size: int = 0
    lacks_pages: bool = False


@step
def _push(pieces: _Pieces, piece: _Piece) -> bool:
    if pieces.size == len(pieces.fields):
        return False
    fields = pieces.fields[pieces.size :]
    fields[_START], fields[_STOP], fields[_TARGET] = piece.start, piece.stop, piece.target
    fields[_STRAND], fields[_TAG] = piece.strand, piece.tag
    pieces.size += _PIECE_FIELDS
    return True


@step
def _pop(pieces: _Pieces, piece: _Piece) -> None:
    pieces.size -= _PIECE_FIELDS
    fields = pieces.fields[pieces.size :]
    piece.start, piece.stop, piece.target = fields[_START], fields[_STOP], fields[_TARGET]
    piece.strand, piece.tag = fields[_STRAND], fields[_TAG]


@step
def _recall(search: _Search, slot: int, frame: Frame) -> I32:
    """Make `frame` that of a slot, and give the slot's fields."""
    fields = search.slots[slot * _SLOT_FIELDS :]
    frame.residue = room_of(search.framed, search.work.residues, slot)
    frame.copies, frame.copy_count = search.copies[fields[_FIRST_COPY] :], fields[_COPY_COUNT]
    locate(search.framed, frame, search.work.gathered.frames[slot])
    return fields


@routine
def _deliver(search: _Search) -> None:
    """XOR the pieces that were found into the output, and clear the gathered."""
    framed, work, frames = search.framed, search.work, search.work.gathered
    frame, piece = Frame(work.residues, search.copies), _Piece(0, 0, 0, 0, 0)
    count = 0 if search.lacks_pages else frames.count  # It will all be done again.
    for slot in range(count):
        fields = _recall(search, slot, frame)
        frames.wanted[slot] = literal_bytes(frame, fields[_LOWEST], fields[_HIGHEST])
    region_frames.decode_literals(framed, frames)
    for slot in range(count):
        fields, literals = _recall(search, slot, frame), room_of(framed, frames.literals, slot)
        place_literals(frame, literals, fields[_LOWEST], fields[_HIGHEST])
    while count and search.found.size:
        _pop(search.found, piece)
        _recall(search, piece.tag, frame)
        size, is_forward = piece.stop - piece.start, piece.strand == FORWARD
        target = piece.target if is_forward else piece.target - size + 1
        origin = (piece.start if is_forward else piece.stop - 1) - frame.start
        xor_range(work.out, target, target + size, frame.residue, origin, piece.strand)
    search.found.size = search.copies_size = 0
    region_frames.clear(frames)


@step
def _open_frame(search: _Search, number: int) -> int:
    """Put a frame in the next slot, with its tokens read. The gathered has room."""
    framed, work, lane = search.framed, search.work, Lane()
    if not region_frames.stage(framed, work.gathered, work.reader, search.pages, number, lane):
        return spans.NOT_LOADED
    slot = work.gathered.count
    residue = room_of(framed, work.residues, slot)
    for at in range(len(residue)):
        residue[at] = 0
    frame = Frame(residue, search.copies[search.copies_size :])
    if not read_copies(framed, frame, number, lane):
        return spans.DAMAGED
    region_frames.enter(work.gathered, number, lane)
    fields = search.slots[slot * _SLOT_FIELDS :]
    fields[_LOWEST], fields[_HIGHEST] = frame.stop, frame.start
    fields[_FIRST_COPY], fields[_COPY_COUNT] = search.copies_size, frame.copy_count
    search.copies_size += COPY_FIELDS * frame.copy_count
    work.cost += max(2 << framed.frame_bits, spans.PAGE_COST)
    return spans.DONE


@step
def _follow_copies(search: _Search, frame: Frame, piece: _Piece, depth: int) -> bool:
    strand = piece.strand
    for at in range(0, COPY_FIELDS * frame.copy_count, COPY_FIELDS):
        copy = frame.copies[at:]
        start, stop = max(copy[0], piece.start), min(copy[1], piece.stop)
        if start < stop:
            first_target = piece.target + strand * (start - piece.start)
            last_target = first_target + strand * (stop - start - 1)
            if strand == REVERSE:  # The piece is complemented whole, but only literals should be.
                complement_range(search.work.out, last_target, first_target + 1)
            lowest = start if copy[3] == FORWARD else stop - 1
            source = copy[2] + copy[3] * (lowest - copy[0])
            target = first_target if copy[3] == FORWARD else last_target
            copied = _Piece(source, source + stop - start, target, strand * copy[3], depth + 1)
            if not _push(search.waiting, copied):
                return False
    return True


@step
def _has_room(search: _Search) -> bool:
    most = COPY_FIELDS * most_copies(search.framed.frame_bits)
    has_lists = search.found.size < len(search.found.fields)
    return has_lists and search.copies_size + most <= len(search.copies)


@step
def _resolve(search: _Search, piece: _Piece) -> int:
    """Find the part of a piece that lies in its first frame. The rest of it waits."""
    frames, number = search.work.gathered, piece.start >> search.framed.frame_bits
    cut, depth = (number + 1) << search.framed.frame_bits, piece.tag
    if cut < piece.stop:
        target = piece.target + piece.strand * (cut - piece.start)
        _push(search.waiting, _Piece(cut, piece.stop, target, piece.strand, depth))
        piece.stop = cut
    if not _has_room(search) or region_frames.is_full(frames):
        _deliver(search)
    piece.tag = slot = region_frames.slot_of(frames, number)
    status = _open_frame(search, number) if slot == frames.count else spans.DONE
    if status != spans.DONE:
        return status
    frame = Frame(search.work.residues, search.copies)
    fields = _recall(search, slot, frame)
    fields[_LOWEST] = min(fields[_LOWEST], piece.start)
    fields[_HIGHEST] = max(fields[_HIGHEST], piece.stop)
    _push(search.found, piece)
    return spans.DONE if _follow_copies(search, frame, piece, depth) else spans.TOO_MUCH_WORK


@step
def _search_span(search: _Search, piece: _Piece, max_depth: int) -> int:
    _push(search.waiting, piece)
    for _ in range(_BASE_PIECES + (piece.stop - piece.start) // _BASES_PER_PIECE):
        _pop(search.waiting, piece)
        status = spans.TOO_DEEP if piece.tag > max_depth else _resolve(search, piece)
        if status == spans.NOT_LOADED:  # Go on, to learn what other pages are wanted.
            search.lacks_pages = True
        elif status != spans.DONE:
            return status
        if not search.waiting.size:
            return spans.DONE
    return spans.TOO_MUCH_WORK


@kernel
def _decode_spans(window: _Window, pages: Pages, work: Workspace) -> int:
    symbols, shares = stack_buffer(np.uint8, _SYMBOLS_ROOM), stack_buffer(np.uint32, _SHARES_ROOM)
    if work.span_count < _MANY_SPANS:
        symbols = symbols[:0]
    else:
        expand_search_tables(window.framed.token_ends, symbols, shares)
    framed = Framed(*reading_from(window.framed, work.gathered.staged, symbols, shares))
    numbers = work.numbers
    found = _Pieces(numbers[_SLOTS_END:_FOUND_END])
    waiting = _Pieces(numbers[_FOUND_END:_WAITING_END])
    search = _Search(framed, pages, work, numbers, found, waiting, numbers[_WAITING_END:])
    region_frames.prefetch_tables(framed)
    spans.clear_output(work)
    region_frames.clear(work.gathered)
    target = 0
    for span in range(work.span_count):
        start, stop = work.spans[2 * span], work.spans[2 * span + 1]
        status = _search_span(search, _Piece(start, stop, target, FORWARD, 0), window.max_depth)
        if status != spans.DONE:
            return status
        target += stop - start
    _deliver(search)
    return spans.NOT_LOADED if search.lacks_pages else spans.DONE


def open_ranges(payload: Payload, count: int) -> SpanDecoder:
    framed, max_depth = open_window(payload.data, count, payload.load)
    window = _Window(framed, max_depth)
    return SpanDecoder(payload, _decode_spans, window, tables_size(framed))
