"""Turns a block's stored streams, and its bases, back into text."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from dnacodecs.errors import CorruptError
from dnacodecs.kernels import I64, U8
from dnacodecs.kernels.buffers import spare
from dnacodecs.kernels.varint import ByteStream
from dnacodecs.streams import zstd
from dnacodecs.streams.storing import MODELLED, PLAIN, ZSTD
from dnacodecs.text import block as kinds
from dnacodecs.text import layout, utf16
from dnacodecs.text.assembly import STAGE, Assembler, Residues, assemble
from dnacodecs.text.block import FASTQ, SLACK, Block, Piece, digest
from dnacodecs.text.records import read_lengths, record_bounds
from dnacodecs.text.residues import MARK_STREAMS, Marks, Renderer, keep_bases, read_marks, render
from dnacodecs.text.scratch import scratch

_EMPTY = np.empty(0, np.uint8)


@functools.cache
def _no_renderer() -> Renderer:
    return Renderer(read_marks([_EMPTY] * len(MARK_STREAMS), 0, 0), _EMPTY, _EMPTY)


class StoredBlock:
    """A block whose streams are decoded on demand. `stored(kind)` gives a stream's bytes."""

    def __init__(
        self,
        block: Block,
        stored: Callable[[int], U8],
        residues: Callable[[int, int], U8] | None = None,
        counts_holes: bool = False,
        like: Callable[[], U8] | None = None,
    ) -> None:
        """`residues` gives a range of the block's residues, which models of qualities look at.

        With `counts_holes`, its packed codes have a place for every residue, base or not.
        `like` gives the names of its partner, if it has one.
        """
        self._counts_holes, self._like = counts_holes, like
        self.block = block
        self._residues = residues
        self._stored = stored
        self._layout: U8 | None = None
        self._parsed: dict[int, U8] | None = None

    def stream(self, kind: int) -> U8:
        if kind != kinds.LAYOUT:
            return self._decode(kind)
        if self._layout is None:  # The models of other streams ask for it too.
            self._layout = self._decode(kind)
        return self._layout

    def _decode(self, kind: int) -> U8:
        if kinds.TEXT in self.block.streams and kind != kinds.TEXT:
            return self._parse_text()[kind]
        listed = self.block.streams.get(kind)
        if listed is None:
            return _EMPTY
        data = self._stored(kind)
        if listed.method == PLAIN:
            return data
        if listed.method == ZSTD:
            return zstd.decompress(data, listed.size)
        if kind == kinds.NAMES:
            from dnacodecs.streams import names

            return names.decode(data, listed.size, self._like, lambda: np.diff(self.bounds()[1:]))
        if kind == kinds.LAYOUT:
            from dnacodecs.text import layout_forms

            return layout_forms.decode(data, listed.size)
        if kind == kinds.RESIDUES:
            from dnacodecs.streams import alignment

            return alignment.decode(data, listed.size)
        from dnacodecs.streams import qualities

        return qualities.decode(data, self._read_lengths(), self._residues)

    def quality_part(self, at: int) -> tuple[int, U8]:
        """The size of the parts that its qualities decode in, and the part that holds this one."""
        listed = self.block.streams.get(kinds.QUALITIES)
        if listed and listed.method == MODELLED:
            from dnacodecs.streams import qualities

            data = self._stored(kinds.QUALITIES)
            return qualities.decode_part(data, self._read_lengths(), self._residues, at)
        values = self.stream(kinds.QUALITIES)
        if len(values) != self.block.residues:
            raise CorruptError("its qualities do not fit its residues")
        return len(values), values

    def _read_lengths(self) -> I64:
        if self.block.streams[kinds.QUALITIES].size != self.block.residues:
            raise CorruptError("its qualities do not fit its residues")
        return read_lengths(self.stream(kinds.LAYOUT), self.block.records, self.block.residues)

    def base_counts(self) -> I64:
        """How many bases each read of a FASTQ block has."""
        block = self.block
        lengths = read_lengths(self.stream(kinds.LAYOUT), block.records, block.residues)
        if block.bases != block.residues:
            keep_bases(self.marks(), lengths)
        return lengths

    def bounds(self) -> I64:
        """Among its residues: 0, where each record starts, and their number."""
        return record_bounds(self.stream(kinds.LAYOUT), self.block.records, self.block.residues)

    def _mark_streams(self) -> list[U8]:
        listed = self.block.streams.get(kinds.GAPS)
        if listed is None or listed.method != MODELLED:
            return [self.stream(kind) for kind in MARK_STREAMS]
        from dnacodecs.text import symbol_model

        symbols = self.stream(kinds.SYMBOLS)
        gaps, runs = symbol_model.decode(self._stored(kinds.GAPS), symbols, self.bounds())
        if len(gaps) != listed.size or kinds.RUNS in self.block.streams:
            raise CorruptError("its case and symbol streams do not fit its residues")
        return [self.stream(kinds.CASE), self.stream(kinds.URACIL), gaps, runs, symbols]

    def marks(self) -> Marks:
        marks = read_marks(self._mark_streams(), self.block.residues, self.block.bases)
        if self._counts_holes:
            marks.skipped[:] = 0
        return marks

    def text(self, packed: U8, origin: int, is_fleeting: bool = False) -> U8:
        """The original bytes, checked against their hash. Its bases start at `packed[origin]`.

        Fleeting text lasts only until this thread asks for more.
        """
        is_whole = kinds.TEXT in self.block.streams
        text = self.stream(kinds.TEXT) if is_whole else self._assemble(packed, origin, is_fleeting)
        text = utf16.widened(text, self.block.encoding)
        if len(text) != self.block.size or digest(text) != self.block.digest:
            raise CorruptError("its decoded text does not match the hash of the original")
        return text

    def _assemble(self, packed: U8, origin: int, is_fleeting: bool) -> U8:
        block = self.block
        # Only qualities need to see all the residues at once.
        is_staged = block.has_bases and kinds.QUALITIES not in block.streams
        residues = scratch("stage", STAGE) if is_staged else scratch("residues", block.residues)
        renderer = Renderer(self.marks(), packed, residues) if block.has_bases else _no_renderer()
        if not block.has_bases:
            residues[: block.residues] = self.stream(kinds.RESIDUES)
        elif not is_staged:
            render(renderer, origin, 0, block.residues)
        self._residues = lambda start, stop: residues[: block.residues][start:stop]
        # Forged names take the most memory, so they are refused before the text takes its own.
        names, size = self.stream(kinds.NAMES), block.parsed_size
        text = scratch("text", size) if is_fleeting else spare(size + SLACK)
        assembler = Assembler(
            layout=ByteStream(self.stream(kinds.LAYOUT)),
            names=ByteStream(names),
            residues=Residues(renderer, origin, block.residues, residues, is_staged),
            qualities=ByteStream(self.stream(kinds.QUALITIES)),
            text=ByteStream(text),
            mark=layout.FASTQ_MARK if block.syntax == FASTQ else layout.FASTA_MARK,
        )
        if not assemble(assembler):
            raise CorruptError("its layout does not fit its other streams")
        return text[:size]

    def _parse_text(self) -> dict[int, U8]:
        """The streams of a block that was stored whole, for reading its records."""
        from dnacodecs.text.splitting import parse, written

        if self._parsed is None:
            block = self.block
            text = utf16.parsed_form(self.text(_EMPTY, 0), block.encoding)
            padded = np.concatenate([text, np.zeros(SLACK, np.uint8)])
            parser = parse(Piece(padded, len(text), block.syntax, block.entry), block.has_asides)
            if (parser.records, parser.residues.position) != (block.records, block.residues):
                raise CorruptError("its text does not hold the records that it lists")
            self._parsed = {
                kinds.LAYOUT: written(parser.layout).copy(),
                kinds.NAMES: written(parser.names).copy(),
                kinds.RESIDUES: written(parser.residues).copy(),
                kinds.QUALITIES: written(parser.qualities).copy(),
            }
        return self._parsed
