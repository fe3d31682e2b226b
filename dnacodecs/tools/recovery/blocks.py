"""Decodes each block of a window that does not depend on a damaged page."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dnacodecs.access.bases import WindowBases
from dnacodecs.container.indexed import Body
from dnacodecs.container.sources import Source
from dnacodecs.container.window import PAYLOAD, Window
from dnacodecs.engine.reader import blaming, decode_window
from dnacodecs.engine.workers import Run
from dnacodecs.errors import DnzError
from dnacodecs.kernels import U8
from dnacodecs.kernels.packing import empty_packed
from dnacodecs.text import block as kinds
from dnacodecs.text.joining import StoredBlock
from dnacodecs.text.records import find_starts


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


def blocks_of(source: Source, window: Window, run: Run) -> Iterator[Saved | Loss]:
    body = Body(source, window.chunk, np.empty(0, np.uint8))
    bases = WindowBases(window, body, run.threads, room=0)
    with contextlib.suppress(DnzError):  # Each block then tries for its own bases.
        body.load([window.extents[PAYLOAD]])
        bases.packed = decode_window(window, window.part(body.data, PAYLOAD), run)
    for number, block in enumerate(window.blocks):
        try:
            yield _decode(bases, number)
        except DnzError as error:
            yield Loss(str(error), block.size, block.records)


def _decode(bases: WindowBases, number: int) -> Saved:
    window, body = bases.window, bases.body
    block, origin = window.blocks[number], window.origins[number]
    body.load([window.extents[number, kind] for kind in block.streams])
    packed, origin = (
        bases.read(origin, origin + block.bases) if block.bases else (empty_packed(0), 0)
    )
    stored = StoredBlock(block, lambda kind: window.part(body.data, (number, kind)))
    with blaming(window, number):
        text = stored.text(packed, origin)
        if not block.records or block.syntax == kinds.OTHER:
            return Saved(text, None, block.size)
        layout, names = stored.stream(kinds.LAYOUT), stored.stream(kinds.NAMES)
        starts = find_starts(layout, names, block.records, block.residues, block.size).text
    # FASTQ is cut between reads, and FASTA anywhere.
    ends_read = block.syntax == kinds.FASTQ and block.exit == kinds.LINE_START and not block.problem
    return Saved(text, starts.item(0), block.size if ends_read else starts.item(-1))
