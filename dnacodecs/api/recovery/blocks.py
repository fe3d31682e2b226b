"""Decodes each block of a window that does not depend on a damaged page."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dnacodecs.api.recovery.reads import ReadFinder
from dnacodecs.container import block as kinds
from dnacodecs.container.indexed import Body
from dnacodecs.container.window import PAYLOAD, Window, blaming
from dnacodecs.decode.bases import WindowBases
from dnacodecs.decode.parts import OnDemand
from dnacodecs.decode.pipeline import decode_window
from dnacodecs.decode.rlz_blocks import linked_bases
from dnacodecs.decode.scopes import Scopes
from dnacodecs.errors import DnzError, NoReferenceError
from dnacodecs.files.sources import Source
from dnacodecs.formats import utf16
from dnacodecs.formats.join import StoredBlock
from dnacodecs.formats.records import find_starts
from dnacodecs.kernels import U8
from dnacodecs.kernels.packing import empty_packed
from dnacodecs.rlz.scopes import Lookup
from dnacodecs.threads.run import Run

_WINDOWS_KEPT = 3


class Saved(NamedTuple):
    """A block's text, which matches its hash."""

    text: U8
    #: Where its first record starts, if it has one.
    first_start: int | None
    #: Where the record starts that may go on in the next block, or else its end.
    last_start: int


class Loss(NamedTuple):
    cause: str
    #: Bytes of text, where that is known, and the records that start in them.
    size: int | None = None
    records: int = 0


class Decoder:
    """Of the windows that were found, later ones may copy from earlier ones."""

    def __init__(self, source: Source, windows: list[Window], run: Run, lookup: Lookup) -> None:
        self._source, self._run = source, run
        self._windows = windows
        self._opened = functools.lru_cache(_WINDOWS_KEPT)(self._open)
        self._scopes = Scopes(self._windows, lambda at: _Found(self, at), lookup, run.memory)
        self._reads = ReadFinder(self._windows, lambda at: _Found(self, at), lookup)

    def block(self, at: int, number: int) -> Saved | Loss:
        try:
            return self._decode(at, number)
        except NoReferenceError:  # With the reference, nothing need be lost.
            raise
        except DnzError as error:
            block = self._windows[at].blocks[number]
            return Loss(str(error), block.size, block.records)

    def _open(self, at: int) -> OnDemand:
        window = self._windows[at]
        body = Body(self._source, window.chunk, np.empty(0, np.uint8))
        bases = WindowBases(window, body, self._run.threads, room=0)
        with contextlib.suppress(DnzError):  # Each block then tries for its own bases.
            body.load([window.extents[PAYLOAD]])
            bases.packed = decode_window(window, window.part(body.data, PAYLOAD), self._run)
        return OnDemand(bases)

    def _decode(self, at: int, number: int) -> Saved:
        window, coded = self._windows[at], self._opened(at)
        block, origin = window.blocks[number], window.origins[number]
        keys = [(number, kind) for kind in block.streams]
        parts = dict(zip(block.streams, coded.parts(keys), strict=True))
        counts_n_runs = window.counts_n_runs(number)
        reads = self._reads.block(at, number)
        if window.is_linked(number) and block.format.has_reads:
            packed, origin = self._reads.bases(at, reads, block.bases)
        elif window.is_linked(number):
            codes = block.residues if counts_n_runs else block.bases
            packed, origin = linked_bases(self._scopes.place(at), coded, number, 0, codes)
        elif block.bases:
            packed, origin = coded.read(origin, origin + block.bases)
        else:
            packed = empty_packed(0)
        like = reads.partner.names if reads.partner else None
        stored = StoredBlock(block, parts.__getitem__, None, counts_n_runs, like)
        return _saved(window, number, stored, packed, origin)


class _Found:
    """An earlier window, opened again whenever it is needed."""

    def __init__(self, decoder: Decoder, at: int) -> None:
        self.window, self._opened = decoder._windows[at], functools.partial(decoder._opened, at)

    def parts(self, keys: Sequence[tuple[int, int]]) -> list[U8]:
        return self._opened().parts(keys)

    def read(self, start: int, stop: int) -> tuple[U8, int]:
        return self._opened().read(start, stop)


def _saved(window: Window, number: int, stored: StoredBlock, packed: U8, origin: int) -> Saved:
    block = stored.block
    with blaming(window, number):
        text = stored.text(packed, origin)
        if not block.records or not block.format.has_records:
            return Saved(text, None, block.size)
        layout, names = stored.stream(kinds.LAYOUT), stored.stream(kinds.NAMES)
        starts = find_starts(layout, names, block.records, block.residues, block.parsed_size).text
        if block.encoding:
            starts = utf16.original_offsets(utf16.parsed_form(text, block.encoding), starts)
    # FASTQ is cut between reads, and FASTA anywhere.
    ends_read = block.format.has_reads and block.exit == kinds.LINE_START and not block.problem
    return Saved(text, starts.item(0), block.size if ends_read else starts.item(-1))
