"""Notices which FASTQ files hold the mates of earlier ones, by the name of their first read."""

from __future__ import annotations

from dnacodecs.container.block import FIRST_MATES, SECOND_MATES, BlockText
from dnacodecs.encode.writer import Writer
from dnacodecs.formats.cutter import Cutter
from dnacodecs.formats.pairs import count_lines


class Mates:
    """Any FASTQ file that follows no other is taken to be the first of a pair."""

    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        #: By the name of a file's first read: each block's `BlockText.pair`, and its lines.
        self._files: dict[bytes, list[tuple[int, int]]] = {}
        self._blocks = 0
        # The present file's blocks if it is a first file, and else those that it follows.
        self._first: list[tuple[int, int]] | None = None
        self._pairs = iter(list[int]())

    def begin(self, name: bytes, cutter: Cutter) -> None:
        if name in self._files:
            self._writer.drain()
            cutter.lines.extend(lines for _, lines in self._files[name])
            self._pairs = iter([pair for pair, _ in self._files[name]])
        else:
            self._first = self._files[name] = []

    def marked(self, piece: BlockText) -> BlockText:
        if not piece.format.has_reads:
            return piece
        if self._first is None:
            pair = next(self._pairs, None)
            return piece if pair is None else piece._replace(mates=SECOND_MATES, pair=pair)
        self._blocks += 1
        self._first.append((self._blocks, count_lines(piece.buffer, piece.size)))
        return piece._replace(mates=FIRST_MATES, pair=self._blocks)

    def end(self) -> None:
        self._first, self._pairs = None, iter([])
