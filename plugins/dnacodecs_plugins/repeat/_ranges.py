"""Decodes one region, by following only the pieces of copies that it needs.

The region is the XOR of its pieces' residues. Pieces are taken a generation at a time, so all
the frames of one generation can be loaded in one round trip.
"""

from __future__ import annotations

import numpy as np

from dnacodecs import CorruptError, Payload
from dnacodecs.kernels import I32, U8, Struct, kernel, routine, step
from dnacodecs.kernels.calls import bound
from dnacodecs.kernels.framed.reading import (
    Framed,
    Lane,
    Pages,
    get_literals,
    is_loaded,
    load_frames,
)
from dnacodecs.kernels.packing import PADDING, empty_packed
from dnacodecs.kernels.words import FORWARD, REVERSE, complement_range, xor_range
from dnacodecs_plugins.repeat._frames import (
    COPY_FIELDS,
    Frame,
    literal_bytes,
    open_window,
    place_literals,
    read_copies,
)
from dnacodecs_plugins.repeat._syntax import most_copies

# A piece lies in one frame. Its base at `start` goes to `target`, and the rest follow by `strand`.
_START, _STOP, _TARGET, _STRAND, _PIECE_FIELDS = range(5)
_DONE, _NOT_LOADED, _TOO_MUCH_WORK, _DAMAGED, _TOO_DEEP = range(5)
#: A region may take this many pieces, and one more for every `_BASES_PER_PIECE` of its bases.
_BASE_PIECES = 512
_BASES_PER_PIECE = 16
_RESUME = -1


class _Search(Struct):
    framed: Framed
    frame: Frame
    literals: U8
    pages: Pages
    max_depth: int
    out: U8
    pieces: I32
    #: The current generation is `pieces[first:last]`, and the next one runs on to `end`.
    first: int = 0
    last: int = 0
    end: int = 0
    limit: int = 0
    depth: int = 0


@routine
def _add_pieces(search: _Search, start: int, stop: int, target: int, strand: int) -> None:
    bits, pieces = search.framed.frame_bits, search.pieces
    while start < stop and search.end < search.limit:
        at, cut = search.end, min(stop, ((start >> bits) + 1) << bits)
        pieces[at + _START], pieces[at + _STOP] = start, cut
        pieces[at + _TARGET], pieces[at + _STRAND] = target, strand
        search.end += _PIECE_FIELDS
        start, target = cut, target + strand * (cut - start)


@step
def _follow_copies(search: _Search, frame: Frame, piece: I32) -> None:
    strand = piece[_STRAND]
    for at in range(0, COPY_FIELDS * frame.copy_count, COPY_FIELDS):
        copy = frame.copies[at:]
        start, stop = max(copy[0], piece[_START]), min(copy[1], piece[_STOP])
        if start < stop:
            first_target = piece[_TARGET] + strand * (start - piece[_START])
            last_target = first_target + strand * (stop - start - 1)
            if strand == REVERSE:  # The piece was complemented whole, but only literals should be.
                complement_range(search.out, last_target, first_target + 1)
            lowest = start if copy[3] == FORWARD else stop - 1
            source = copy[2] + copy[3] * (lowest - copy[0])
            target = first_target if copy[3] == FORWARD else last_target
            _add_pieces(search, source, source + stop - start, target, strand * copy[3])


@step
def _resolve(search: _Search, piece: I32) -> bool:
    start, stop, target, strand = piece[_START], piece[_STOP], piece[_TARGET], piece[_STRAND]
    framed, frame, lane = search.framed, search.frame, Lane()
    for at in range(len(frame.residue)):
        frame.residue[at] = 0
    if not read_copies(framed, frame, start >> framed.frame_bits, lane):
        return False
    get_literals(framed, lane, search.literals[: literal_bytes(frame, start, stop)])
    place_literals(frame, search.literals, start, stop)
    if strand == REVERSE:
        target -= stop - start - 1
    origin = (start if strand == FORWARD else stop - 1) - frame.start
    xor_range(search.out, target, target + stop - start, frame.residue, origin, strand)
    _follow_copies(search, frame, piece)
    return True


@kernel
def _search(search: _Search, start: int, stop: int, most_pieces: int) -> int:
    """Start on a region, or with `_RESUME` go on now that the missing frames are loaded."""
    framed = search.framed
    if start != _RESUME:
        for at in range(((stop - start) >> 2) + PADDING):
            search.out[at] = 0
        search.first = search.end = search.depth = 0
        search.limit = most_pieces * _PIECE_FIELDS
        _add_pieces(search, start, stop, 0, FORWARD)
    while search.first < search.end:
        search.last = search.end
        if search.end == search.limit:
            return _TOO_MUCH_WORK
        if search.depth > search.max_depth:
            return _TOO_DEEP
        for at in range(search.first, search.last, _PIECE_FIELDS):
            if not is_loaded(search.pages, framed, search.pieces[at + _START] >> framed.frame_bits):
                return _NOT_LOADED
        for at in range(search.first, search.last, _PIECE_FIELDS):
            if not _resolve(search, search.pieces[at:]):
                return _DAMAGED
        search.first, search.depth = search.last, search.depth + 1
    return _DONE


class Ranges:
    def __init__(self, payload: Payload, count: int) -> None:
        self._payload, self._count = payload, count
        self._framed, self._max_depth = open_window(payload.data, count, payload.load)
        self._prepare(1 << 12)

    def _prepare(self, room: int) -> None:
        payload, self._room, self._out = self._payload, room, empty_packed(room)
        pages = Pages(payload.loaded, payload.origin, payload.page_bits)
        pieces = np.empty(_PIECE_FIELDS * (_BASE_PIECES + room // _BASES_PER_PIECE), np.int32)
        bits = self._framed.frame_bits
        frame = Frame(empty_packed(1 << bits), np.empty(COPY_FIELDS * most_copies(bits), np.int32))
        literals = empty_packed(1 << bits)
        self._state = _Search(
            self._framed, frame, literals, pages, self._max_depth, self._out, pieces
        )
        self._search = bound(_search, self._state)

    def read(self, start: int, stop: int) -> tuple[U8, int] | None:
        if stop - start > self._room:
            self._prepare(stop - start)
        status = self._search(start, stop, _BASE_PIECES + (stop - start) // _BASES_PER_PIECE)
        while status == _NOT_LOADED:
            state = self._state
            starts = state.pieces[state.first + _START : state.last : _PIECE_FIELDS]
            load_frames(self._payload, self._framed, (starts >> self._framed.frame_bits).tolist())
            status = self._search(_RESUME, 0, 0)
        if status == _DONE:
            return self._out, 0
        if status == _TOO_MUCH_WORK:
            return None
        if status == _TOO_DEEP:
            raise CorruptError(f"a chain of copies is longer than the declared {self._max_depth}")
        raise CorruptError(f"a frame that bases {start}-{stop} depend on is not valid")
