"""Turns a block of text into packed bases and stored streams."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dnacodecs.kernels import U8
from dnacodecs.kernels.packing import empty_packed
from dnacodecs.kernels.varint import ByteStream
from dnacodecs.streams import block as kinds
from dnacodecs.streams import residues, zstd
from dnacodecs.streams.block import (
    FASTA,
    FASTQ,
    MODELLED,
    OTHER,
    PLAIN,
    ZSTD,
    Block,
    Piece,
    Stream,
    digest,
)
from dnacodecs.streams.parsing import Parser, parse_fasta, parse_fastq
from dnacodecs.streams.records import find_starts, read_lengths
from dnacodecs.streams.scratch import scratch

_NUCLEOTIDE_LETTERS = b"ACGTUNacgtun-."
#: A, C, G, T and N are about 0.3 of a protein.
_PROTEIN_SHARE = 0.4
# Alignments of these widths are coded by rows. Wider ones leave too few rows in a block.
_NARROWEST, _WIDEST = 16, 1 << 20
_WORTH_COMPRESSING = 24
_WORTH_TOKENS = 256
_SAMPLE = 1 << 16
# By level, from 1: Zstandard's level for the small streams, and for text and other residues.
_SIDE_LEVELS = (1, 3, 5, 7, 9, 12, 15, 17, 19)
_TEXT_LEVELS = (4, 5, 6, 8, 10, 12, 15, 17, 19)


class Stored(NamedTuple):
    method: int
    data: bytes
    size: int


class Split(NamedTuple):
    block: Block
    stored: dict[int, bytes]
    packed: U8


class _Parts(NamedTuple):
    """One way to store a block."""

    streams: dict[int, Stored]
    packed: U8
    bases: int = 0

    def stored_size(self) -> int:
        return sum(len(stream.data) for stream in self.streams.values()) + self.bases // 4


def parse(piece: Piece) -> Parser:
    """A block taken apart, into buffers that last until this thread parses another."""
    size = piece.size
    parser = Parser(
        piece.buffer,
        size,
        layout=ByteStream(scratch("layout", 3 * size)),
        names=ByteStream(scratch("names", size)),
        residues=ByteStream(scratch("residues", size)),
        qualities=ByteStream(scratch("qualities", size if piece.syntax == FASTQ else 0)),
        allows_title=piece.is_first,
    )
    if piece.syntax == FASTQ:
        parse_fastq(parser)
    else:
        parse_fasta(parser, piece.entry)
    return parser


def written(stream: ByteStream) -> U8:
    return stream.data[: stream.position]


def split(piece: Piece, level: int) -> Split:
    text = piece.buffer[: piece.size]
    if piece.syntax == OTHER and _nucleotide_share(text) < 0.75:
        parser, parts = None, _as_text(text, level)
    else:
        parser = parse(piece)
        parts = _smallest_form(parser, piece.syntax, text, level)
    streams = {kind: stream for kind, stream in sorted(parts.streams.items()) if stream.size}
    block = Block(
        *(piece.syntax, piece.entry, piece.exit, piece.size),
        residues=parser.residues.position if parser else 0,
        bases=parts.bases,
        records=parser.records if parser else 0,
        problem=parser.problem if parser else 0,
        problem_at=parser.problem_at if parser else 0,
        digest=digest(text),
        streams={kind: Stream(s.method, len(s.data), s.size) for kind, s in streams.items()},
    )
    return Split(block, {kind: stream.data for kind, stream in streams.items()}, parts.packed)


def _nucleotide_share(text: U8) -> float:
    # An odd stride does not fall into step with lines of the usual widths.
    sample = text[:: len(text) // 2048 | 1].tobytes()
    return 1 - len(sample.translate(None, _NUCLEOTIDE_LETTERS)) / max(len(sample), 1)


def _smallest_form(parser: Parser, syntax: int, text: U8, level: int) -> _Parts:
    if 2 * parser.literal_bytes > len(text):
        return _as_text(text, level)
    parts = _store_residues(parser, syntax, level)
    parts.streams[kinds.LAYOUT] = _store(written(parser.layout), _SIDE_LEVELS[level - 1])
    parts.streams[kinds.NAMES] = _store_names(written(parser.names), level)
    if parser.qualities.position:
        parts.streams[kinds.QUALITIES] = _store_qualities(parser, level)
    # Prose and the like, with a word where a line should be, is better left whole.
    is_untidy = parser.layout.position > 12 * parser.records + len(text) // 256
    if is_untidy and not parts.bases:
        return min(parts, _as_text(text, level), key=_Parts.stored_size)
    return parts


def _as_text(text: U8, level: int) -> _Parts:
    return _Parts({kinds.TEXT: _store(text, _TEXT_LEVELS[level - 1])}, empty_packed(0))


def alignment_width(parser: Parser) -> int:
    """The length that a FASTA block's records share, if they have gaps, or else 0."""
    letters = written(parser.residues)
    if parser.records < 2:
        return 0
    layout, names = written(parser.layout), written(parser.names)
    starts = find_starts(layout, names, parser.records, len(letters), parser.size).residues
    whole, last = np.diff(starts), len(letters) - starts.item(-1)
    width = whole.item(0)
    is_aligned = (whole == width).all() and (last == width or (last < width and len(whole) > 1))
    is_usable = is_aligned and _NARROWEST <= width <= _WIDEST
    return width if is_usable and any((letters == gap).any() for gap in b"-.") else 0


def _as_letters(letters: U8, level: int, width: int = 0) -> _Parts:
    stored = _store(letters, _TEXT_LEVELS[level - 1])
    if width >= _NARROWEST and level > 1:
        from dnacodecs.streams import alignment

        modelled = alignment.encode(letters, width)
        if modelled is not None and len(modelled) < len(stored.data):
            stored = Stored(MODELLED, modelled, len(letters))
    return _Parts({kinds.RESIDUES: stored}, empty_packed(0))


def _store_residues(parser: Parser, syntax: int, level: int) -> _Parts:
    letters = written(parser.residues)
    if syntax == FASTA and level > 1 and (width := alignment_width(parser)):
        return _as_letters(letters, level, width)
    if _nucleotide_share(letters) < _PROTEIN_SHARE:
        return _as_letters(letters, level)
    packed, bases, marks = residues.separate(parser.residues.data, len(letters))
    stored = {kind: _store(data, _SIDE_LEVELS[level - 1]) for kind, data in marks.items()}
    parts = _Parts(stored, packed, bases)
    if 16 * len(marks[kinds.SYMBOLS]) > len(letters):
        return min(parts, _as_letters(letters, level, len(letters)), key=_Parts.stored_size)
    return parts


def _store(data: U8, zstd_level: int) -> Stored:
    if len(data) >= _WORTH_COMPRESSING:
        frame = zstd.compress(data, zstd_level)
        if len(frame) + 4 < len(data):
            return Stored(ZSTD, frame, len(data))
    return Stored(PLAIN, data.tobytes(), len(data))


def _store_better(data: U8, zstd_level: int, modelled: bytes) -> Stored:
    """The modelled form, unless Zstandard does better. A sample tells whether it has a chance."""
    by_model = Stored(MODELLED, modelled, len(data))
    if len(data) > 4 * _SAMPLE:
        sampled = len(zstd.compress(data[:_SAMPLE], 1)) * len(data) // _SAMPLE
        if 10 * sampled > 11 * len(modelled):
            return by_model
    return min(_store(data, zstd_level), by_model, key=lambda stored: len(stored.data))


def _store_names(text: U8, level: int) -> Stored:
    if len(text) < _WORTH_TOKENS:
        return _store(text, _SIDE_LEVELS[level - 1])
    from dnacodecs.streams import names

    # Zstandard seldom wins by much, so only the higher levels let it try hard.
    return _store_better(text, 1 if level <= 3 else _SIDE_LEVELS[level - 1], names.encode(text))


def _store_qualities(parser: Parser, level: int) -> Stored:
    values = written(parser.qualities)
    if level == 1:
        return _store(values, 1)
    from dnacodecs.streams import qualities

    lengths = read_lengths(written(parser.layout), parser.records, len(values))
    return _store_better(values, 1, qualities.encode(values, lengths, level >= 7))
