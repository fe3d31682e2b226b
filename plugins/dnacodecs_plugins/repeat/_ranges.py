"""Decodes one region, by following only the pieces of copies that it needs.

The region is the XOR of its pieces' residues. Pieces are taken a generation at a time, so all
the frames of one generation can be loaded in one round trip.
"""

from __future__ import annotations

import numpy as np

from dnacodecs import CorruptError, Payload
from dnacodecs.kernels import I32, U8, Struct, bound, kernel, routine, step
from dnacodecs.kernels.framed.reading import Pages, get_literals, is_loaded, load_frames
from dnacodecs.kernels.packing import PADDING, empty_packed
from dnacodecs.kernels.words import FORWARD, REVERSE, complement_range, xor_range
from dnacodecs_plugins.repeat._frames import (
    COPY_FIELDS,
    Frame,
    Group,
    frames_of,
    new_group,
    open_window,
    place_literals,
    read_copies,
    want_literals,
)

# A piece lies in one frame. Its base at `start` goes to `target`, and the rest follow by `strand`.
_START, _STOP, _TARGET, _STRAND, _PIECE_FIELDS = range(5)
_DONE, _NOT_LOADED, _TOO_MUCH_WORK, _DAMAGED, _TOO_DEEP = range(5)
#: A region may take this many pieces, and one more for every `_BASES_PER_PIECE` of its bases.
_BASE_PIECES = 512
_BASES_PER_PIECE = 16
_RESUME = -1


class _Search(Struct):
    group: Group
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
    bits, pieces = search.group.framed.frame_bits, search.pieces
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
def _resolve(search: _Search, frame: Frame, piece: I32) -> None:
    start, stop, target, strand = piece[_START], piece[_STOP], piece[_TARGET], piece[_STRAND]
    place_literals(search.group, frame, start, stop)
    if strand == REVERSE:
        target -= stop - start - 1
    origin = (start if strand == FORWARD else stop - 1) - frame.start
    xor_range(search.out, target, target + stop - start, frame.residue, origin, strand)
    _follow_copies(search, frame, piece)


@step
def _resolve_generation(search: _Search) -> bool:
    group, frames = search.group, frames_of(search.group)
    for first in range(search.first, search.last, 4 * _PIECE_FIELDS):
        count = min(4, (search.last - first) // _PIECE_FIELDS)
        for at in range(count):
            piece = search.pieces[first + at * _PIECE_FIELDS :]
            if not read_copies(group.framed, frames[at], piece[_START] >> group.framed.frame_bits):
                return False
            want_literals(frames[at], piece[_START], piece[_STOP])
        lanes = frames[0].lane, frames[1].lane, frames[2].lane, frames[3].lane
        get_literals(group.framed, group.literals, lanes[0], lanes[1], lanes[2], lanes[3])
        for at in range(count):
            _resolve(search, frames[at], search.pieces[first + at * _PIECE_FIELDS :])
    return True


@kernel
def _search(search: _Search, start: int, stop: int, most_pieces: int) -> int:
    """Start on a region, or with `_RESUME` go on now that the missing frames are loaded."""
    framed = search.group.framed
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
        if not _resolve_generation(search):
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
        self._state = _Search(new_group(self._framed), pages, self._max_depth, self._out, pieces)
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
        self._prepare(self._room)  # Lanes may have been left half-way.
        if status == _TOO_DEEP:
            raise CorruptError(f"a chain of copies is longer than the declared {self._max_depth}")
        raise CorruptError(f"a frame that bases {start}-{stop} depend on is not valid")
