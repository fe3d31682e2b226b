"""Turns a block of text into packed bases and stored streams."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dnacodecs.codecs.contract import StreamContext
from dnacodecs.codecs.levels import Models
from dnacodecs.container import block as kinds
from dnacodecs.container.block import (
    Block,
    BlockText,
    Stream,
    digest,
)
from dnacodecs.formats import residues, utf16
from dnacodecs.formats.join import NO_CONTEXT, StoredBlock, context_of_rest
from dnacodecs.formats.parse import NARROWEST, alignment_width, parse, written
from dnacodecs.formats.parser import Parser
from dnacodecs.formats.records import (
    read_lengths,
    record_bounds,
    record_starts,
)
from dnacodecs.formats.scratch import scratch
from dnacodecs.formats.streams import Stored, store, store_later, store_layout, store_masks
from dnacodecs.jit.interrupts import interruptible
from dnacodecs.kernels import I32, I64, U8
from dnacodecs.kernels.mates import find_partners
from dnacodecs.kernels.packing import empty_packed

if TYPE_CHECKING:
    from dnacodecs.formats.trimmed import Original

_NUCLEOTIDE_LETTERS = b"ACGTUNacgtun-."
#: A, C, G, T and N are about 0.3 of a protein.
_PROTEIN_SHARE = 0.4
#: Names that are less than one part in this many of the text may go unmodelled, to save time.
_NEGLIGIBLE = 64
#: Up to here a genome's do, since modelling them holds the GIL. Those of reads do only at level 1.
_LAST_QUICK_LEVEL = 3
_LARGEST_KEPT_LAYOUT = 1 << 16
# Larger blocks may take long enough to delay Ctrl-C: below this level, and from it on.
_FIRST_SLOW_LEVEL = 6
_QUICK_BLOCK, _QUICK_MIXED_BLOCK = 1 << 23, 1 << 17


class Mates(NamedTuple):
    """What a block is given of the one that holds the mates of its reads."""

    names: U8
    #: By kind of stream, if its reads may be the same ones, trimmed or not.
    originals: dict[int, Original]


_Store = Callable[[str, U8, Models, StreamContext], Stored]


class Split(NamedTuple):
    block: Block
    stored: dict[int, bytes]
    packed: U8
    #: Its decoded layout, if that is at hand.
    layout: U8 | None = None
    #: For each read, the number of its mate in the mate block, or -1.
    partners: I64 | None = None

    def as_stored(self, like: Callable[[], U8] | None = None) -> StoredBlock:
        """`like` gives the names of its mate block."""
        return StoredBlock(
            self.block, lambda kind: np.frombuffer(self.stored[kind], np.uint8), like=like
        )

    def record_starts(self) -> I32:
        if not self.block.records:
            return np.zeros(0, np.int32)
        if self.block.format.is_annotated:
            return self.as_stored().bounds()[1:-1].astype(np.int32)
        layout = self.as_stored().stream(kinds.LAYOUT) if self.layout is None else self.layout
        return record_starts(layout, self.block.records)


class _Parts(NamedTuple):
    """One way to store a block."""

    streams: dict[int, Stored]
    packed: U8
    bases: int = 0
    partners: I64 | None = None

    def stored_size(self) -> int:
        return sum(len(stream.data) for stream in self.streams.values()) + self.bases // 4


def split(block_text: BlockText, models: Models, like: Mates | None = None) -> Split:
    may_be_slow = models.level >= _FIRST_SLOW_LEVEL or models.names or models.options
    is_long = block_text.size > (_QUICK_MIXED_BLOCK if may_be_slow else _QUICK_BLOCK)
    # All of it, since a step that was abandoned would go on using this thread's scratch.
    return interruptible(_split, block_text, models, like, is_long=is_long)


def _split(block_text: BlockText, models: Models, like: Mates | None) -> Split:
    text = block_text.buffer[: block_text.size]
    if not block_text.format.has_records and _nucleotide_share(text) < 0.75:
        parser, parts = None, _as_text(text, models, store_later)
    elif block_text.format.is_annotated:
        parser = parse(block_text)
        if (annotated := _as_annotated(block_text, parser, models)) is None:
            return _split(block_text._replace(format=kinds.OTHER, entry=0, exit=0), models, like)
        parts = annotated
    else:
        parser = parse(block_text)
        parts = _smallest_form(parser, block_text, models, like)
    streams = {kind: stream for kind, stream in sorted(parts.streams.items()) if stream.size}
    block = Block(
        *(block_text.format, block_text.entry, block_text.exit, len(text)),
        residues=parser.residues.position if parser else 0,
        bases=parts.bases,
        records=parser.records if parser else 0,
        problem=parser.problem if parser else 0,
        problem_at=parser.problem_at if parser else 0,
        digest=digest(text),
        streams={kind: Stream(s.method, len(s.data), s.size) for kind, s in streams.items()},
        has_comments=bool(parser and parser.has_comments),
        is_fasta_reads=block_text.number > 0 and block_text.format is kinds.FASTA,
    )
    block = utf16.as_original(block, block_text, parser)
    stored = {kind: stream.data for kind, stream in streams.items()}
    if (
        parser
        and block_text.format.has_sequences
        and not block.has_reads
        and parser.layout.position <= _LARGEST_KEPT_LAYOUT
    ):
        return Split(block, stored, parts.packed, written(parser.layout).copy())
    return Split(block, stored, parts.packed, partners=parts.partners)


def _nucleotide_share(text: U8) -> float:
    # An odd stride does not fall into step with lines of the usual widths.
    sample = text[:: len(text) // 2048 | 1].tobytes()
    return 1 - len(sample.translate(None, _NUCLEOTIDE_LETTERS)) / max(len(sample), 1)


def _smallest_form(
    parser: Parser, block_text: BlockText, models: Models, like: Mates | None
) -> _Parts:
    text, level = block_text.buffer[: block_text.size], models.level
    has_sequences = block_text.format.has_sequences and not block_text.number
    if 2 * parser.literal_bytes > len(text):
        return _as_text(text, models)
    partners = like and find_partners(written(parser.names), like.names)
    if partners is not None and len(partners) != parser.records:
        partners = None
    # Prose and the like, with a word where a line should be, is better left whole.
    is_untidy = parser.layout.position > 12 * parser.records + len(text) // 256
    store_letters = store_later if has_sequences and not is_untidy else store
    parts = like and partners is not None and _as_trimmed(parser, models, like, partners)
    parts = parts or _store_residues(parser, has_sequences, models, store_letters)
    parts = parts._replace(partners=partners)
    parts.streams[kinds.LAYOUT] = store_layout(
        written(parser.layout), lambda: _bounds(parser), level
    )
    proteins = parts.streams.get(kinds.RESIDUES)
    is_solid = proteins and proteins.method == kinds.PLAIN and store_letters is store_later
    if is_solid and "names" not in models.names:  # A solid stream is likely to beat any model.
        models = models._replace(level=min(level, _LAST_QUICK_LEVEL))
    is_quick = level == 1 or (level <= _LAST_QUICK_LEVEL and has_sequences)
    is_minor = is_quick and like is None and _NEGLIGIBLE * parser.names.position < len(text)
    context = StreamContext(
        lambda: np.diff(_bounds(parser)[1:]),
        mate_names=None if like is None else lambda: like.names,
        partners=partners,
    )
    parts.streams[kinds.NAMES] = store(
        "names", written(parser.names), models, context, is_minor and "names" not in models.options
    )
    if parser.qualities.position and kinds.QUALITIES not in parts.streams:
        values = written(parser.qualities)
        lengths = read_lengths(written(parser.layout), parser.records, len(values))
        letters = written(parser.residues)
        context = StreamContext(lambda: lengths, lambda start, stop: letters[start:stop])
        parts.streams[kinds.QUALITIES] = store("qualities", values, models, context)
    if is_untidy and not parts.bases:
        return min(parts, _as_text(text, models), key=_Parts.stored_size)
    return parts


def _bounds(parser: Parser) -> I64:
    return record_bounds(written(parser.layout), parser.records, parser.residues.position)


def _as_annotated(block_text: BlockText, parser: Parser, models: Models) -> _Parts | None:
    """None unless its notes give the text back."""
    from dnacodecs.formats.annotated.join import join_notes
    from dnacodecs.formats.annotated.join import record_bounds as annotated_bounds
    from dnacodecs.formats.annotated.parser import notes_of

    notes, size, letters = notes_of(block_text, parser), block_text.size, written(parser.residues)
    again = scratch("text", size)
    is_sound = join_notes(notes, parser.residues.data, len(letters), block_text.format, again, size)
    is_same = is_sound and np.array_equal(again[:size], block_text.buffer[:size])
    if not is_same or len(notes) > 3 * size or parser.names.position > size:
        return None
    layout, names = written(parser.layout), written(parser.names)
    bounds = annotated_bounds(layout, parser.records, len(letters), size)[1]
    if _nucleotide_share(letters) < _PROTEIN_SHARE:
        stored = store_later("residues", letters, models, StreamContext(lambda: np.diff(bounds)))
        parts = _Parts({kinds.RESIDUES: stored}, empty_packed(0))
    else:
        packed, bases, masks = residues.separate(parser.residues.data, len(letters))
        parts = _Parts(store_masks(masks, lambda: bounds, models.level), packed, bases)
    parts.streams[kinds.LAYOUT] = store_later("text", layout, models, NO_CONTEXT)
    parts.streams[kinds.NOTES] = store_later("text", notes, models, NO_CONTEXT)
    context = StreamContext(lambda: np.diff(bounds[1:]))
    parts.streams[kinds.NAMES] = store_later("names", names, models, context)
    return parts


def _as_text(text: U8, models: Models, store: _Store = store) -> _Parts:
    return _Parts({kinds.TEXT: store("text", text, models, NO_CONTEXT)}, empty_packed(0))


def _as_letters(parser: Parser, models: Models, width: int = 0, store: _Store = store) -> _Parts:
    width = width if width >= NARROWEST else 0
    context = StreamContext(lambda: np.diff(_bounds(parser)), row_width=width)
    stored = store("residues", written(parser.residues), models, context)
    return _Parts({kinds.RESIDUES: stored}, empty_packed(0))


def _as_trimmed(parser: Parser, models: Models, like: Mates, partners: I64) -> _Parts | None:
    if not like.originals or not parser.records or _bounds(parser)[1]:
        return None
    from dnacodecs.formats import trimmed

    letters, lengths = written(parser.residues), np.diff(_bounds(parser)[1:])
    overlaps = trimmed.find_overlaps(letters, lengths, partners, like.originals[kinds.RESIDUES])
    if overlaps is None:
        return None
    streams = {}
    for kind, original in like.originals.items():
        values = letters if kind == kinds.RESIDUES else written(parser.qualities)
        if len(values) == len(letters) and (
            done := trimmed.encode(values, overlaps, original.values)
        ):
            (front, rest), label = done, kinds.STREAM_NAMES[kind]
            context = context_of_rest(kind, rest, lambda: letters)
            method, data, _ = store(label, values[rest.is_new], models, context)
            streams[kind] = Stored(kinds.NAMED, front + bytes([method]) + data, len(values))
    return _Parts(streams, empty_packed(0)) if kinds.RESIDUES in streams else None


def _store_residues(parser: Parser, has_sequences: bool, models: Models, store: _Store) -> _Parts:
    letters = written(parser.residues)
    if has_sequences and models.level > 1 and (width := alignment_width(parser)):
        return _as_letters(parser, models, width)
    if _nucleotide_share(letters) < _PROTEIN_SHARE:
        return _as_letters(parser, models, store=store)
    packed, bases, masks = residues.separate(parser.residues.data, len(letters))
    parts = _Parts(store_masks(masks, lambda: _bounds(parser), models.level), packed, bases)
    if 16 * len(masks[kinds.SYMBOLS]) > len(letters):
        return min(parts, _as_letters(parser, models, len(letters)), key=_Parts.stored_size)
    return parts
