"""Cuts text into blocks. The cuts depend on the text alone, not on how it arrived."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from dnacodecs.kernels import U8, kernel
from dnacodecs.streams.storing import reads_block_size
from dnacodecs.text import layout
from dnacodecs.text.block import (
    FASTA,
    FASTQ,
    IN_HEADER,
    IN_SEQUENCE,
    LINE_START,
    MAX_BLOCK,
    OTHER,
    SLACK,
    Piece,
)
from dnacodecs.text.parsing import whole_reads
from dnacodecs.text.splitting import alignment_width, parse

_USUAL_BLOCK = 1 << 22
#: An alignment is coded within its block, which pays for its first row in full.
_ALIGNMENT_BLOCK = 1 << 24
_SMALLEST_BLOCK = 8
_SAMPLE = 1 << 16
_BOM = b"\xef\xbb\xbf"


def syntax_of(sample: bytes) -> int:
    """What the start of a file says that it is."""
    text = sample.removeprefix(_BOM).lstrip(b" \t\r\n")
    if text.startswith(b"@"):
        return OTHER if re.match(rb"@(HD|SQ|RG|PG|CO)\t[^\n]*\n?(@|.*\t|$)", text) else FASTQ
    header = re.search(rb"(?:^|[\r\n])>", text)
    if header:
        return OTHER if b"\0" in text[: header.start()] else FASTA
    # Bare sequence may go on from a record of the archive that it is appended to.
    return OTHER if text.translate(None, b"ACGTUNRYKMSWBDHVacgtunrykmswbdhv-\r\n") else FASTA


@kernel
def _last_line_start(text: U8) -> int:
    at = len(text)
    while at > 0 and text[at - 1] != layout.NEWLINE and text[at - 1] != layout.RETURN:
        at -= 1
    return at


class Cutter:
    """Takes text through `space` and `fill`, and gives blocks of no more than `window` bases."""

    def __init__(self, window: int, level: int) -> None:
        self._window = window
        self._block_size = self._fitted(_USUAL_BLOCK)
        self._level = level
        self._may_be_aligned = level > 1 and window > _USUAL_BLOCK
        self._buffer = np.empty(_SAMPLE + SLACK, np.uint8)
        self._filled = 0
        self._syntax: int | None = None
        self._state = LINE_START
        self._is_first = True

    def space(self) -> memoryview:
        """Where the next bytes go. It is never empty."""
        return self._buffer[self._filled : -SLACK].data

    def fill(self, size: int) -> Iterator[Piece]:
        """Note that bytes were put in `space`, and give the blocks that they complete."""
        self._filled += size
        if self._filled == len(self._buffer) - SLACK:
            yield from self._cut(is_last=False)

    def finish(self) -> Iterator[Piece]:
        return self._cut(is_last=True)

    def _fitted(self, size: int) -> int:
        """A block size near this one that divides the window."""
        return max(self._window // -(-self._window // size), _SMALLEST_BLOCK)

    def _cut(self, is_last: bool) -> Iterator[Piece]:
        if self._syntax is None:
            self._syntax = syntax_of(self._buffer[: self._filled].tobytes())
            if self._syntax == FASTQ:
                self._block_size = self._fitted(reads_block_size(self._level))
        text, left = self._buffer, self._filled
        if self._may_be_aligned and self._syntax == FASTA and left >= self._block_size:
            self._may_be_aligned = False
            if alignment_width(parse(Piece(text, left, FASTA))):
                self._block_size = self._fitted(_ALIGNMENT_BLOCK)
        while left >= (1 if is_last else self._block_size):
            size = self._next_size(text, left, is_last)
            if not size:
                break
            entry, self._state = self._state, self._state_after(text[:size])
            yield Piece(text, size, self._syntax, entry, self._state, self._is_first)
            self._is_first = False
            text, left = text[size:], left - size
        if not is_last:
            room = max(self._block_size, _SAMPLE) if left < self._block_size else 2 * left
            self._buffer = np.empty(min(max(room, _SAMPLE), MAX_BLOCK) + SLACK, np.uint8)
            self._buffer[:left], self._filled = text[:left], left

    def _next_size(self, text: U8, available: int, is_last: bool) -> int:
        """How long the next block is, or 0 if that takes more text to tell."""
        size = min(available, self._block_size)
        if self._syntax == OTHER or (is_last and size == available):
            return size
        if self._syntax == FASTQ:
            whole = whole_reads(text, available, size)
            return whole or (available if is_last or available == MAX_BLOCK else 0)
        if text[size - 1] == layout.RETURN:  # An LF may belong to it.
            size -= 1
        start = _last_line_start(text[:size])
        may_be_header = 0 < start < size and text[start] in (layout.FASTA_MARK, _BOM[0])
        return start if may_be_header else size

    def _state_after(self, text: U8) -> int:
        if self._syntax == OTHER or text[-1] in (layout.NEWLINE, layout.RETURN):
            return LINE_START
        start = _last_line_start(text)
        if start == 0 and self._state != LINE_START:
            return self._state
        is_header = text[start : start + 4].tobytes().startswith((b">", _BOM + b">"))
        return IN_HEADER if is_header and self._syntax == FASTA else IN_SEQUENCE
