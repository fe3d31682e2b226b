"""Gives back reads from their alignments."""

from __future__ import annotations

from typing import Any

import numpy as np

from dnacodecs.errors import CorruptError, UnsupportedError
from dnacodecs.kernels import I64, U8
from dnacodecs.kernels.adaptive import decoder
from dnacodecs.kernels.mates import unpack_partners
from dnacodecs.kernels.packing import PADDING, empty_packed
from dnacodecs.kernels.varint import Cursor
from dnacodecs.reads import cigar
from dnacodecs.reads.cigar import PLACE, ROW, SPAN, Bases, bounds_of, rows_of
from dnacodecs.reads.cigar_reader import Building, build_reads, parse
from dnacodecs.reads.columns import EDITS, PLACES, SHAPES, load_columns, stored_columns

_WHAT = "a block's stream of alignments"


def needs_mate(stream: Any) -> bool:
    return len(stream) > 1 and bool(stream[1] & cigar.HAS_MATE)


def parsed_size(stream: Any, bases: int) -> int:
    """The most memory that the stream's columns, and the lists made from them, can take."""
    cursor = Cursor(stream, _WHAT)
    try:
        if cursor.take(2)[0] != cigar.VERSION:
            return 0
        cursor.varint()
        counts = [count for count, _, _ in stored_columns(cursor, bases)]
    except CorruptError:  # `ReadAlignments` says so too, before it allocates anything.
        return 0
    numbers = ROW * (counts[SHAPES] + counts[SHAPES + 1]) + counts[EDITS] + counts[PLACES]
    return 2 * sum(counts) + 8 * numbers


class ReadAlignments:
    """A block's stream, parsed and checked. Reads are numbered from 0, and `stop` is excluded.

    `counts` has the bases of each read, and `mates` the `loci` of the mate block.
    """

    def __init__(
        self, stream: Any, counts: I64, source_size: int, mates: I64 | None = None
    ) -> None:
        cursor = Cursor(stream, _WHAT)
        version, flags, common = cursor.byte(), cursor.byte(), cursor.varint()
        if version != cigar.VERSION or flags >= 2 * cigar.HAS_LINKERS:
            raise UnsupportedError(f"{_WHAT} is of a later version: upgrade dnacodecs")
        if not flags & cigar.HAS_MATE:
            mates = np.empty(0, np.int64)
        elif mates is None:
            raise cursor.error("needs a mate block that the block does not have")
        self.bounds = bounds_of(counts)
        #: Whether a read can only be built after all those before it.
        self.is_modelled = bool(flags & cigar.IS_MODELLED)
        columns = load_columns(cursor, self.bounds.item(-1))
        if flags & cigar.HAS_PARTNERS:
            mates = cigar.loci_of(mates, unpack_partners(cursor, len(counts), len(mates)))
        self._modelled = cursor.rest() if self.is_modelled else b""
        cursor.finish()
        parsed = parse(columns, common, self.bounds, mates, source_size, flags)
        if parsed is None:
            raise cursor.error("does not fit its reads or their source")
        self._parsed = parsed
        self.loci = parsed.cigars.loci

    def needs(self, first: int, stop: int) -> tuple[I64, I64]:
        """The starts and stops of the ranges of the source that these reads are built from."""
        segments = self._parsed.first_segments
        rows = rows_of(self._parsed.cigars)[segments[self.first_built(first)] : segments[stop]]
        places, spans = rows[:, PLACE], rows[:, SPAN]
        starts = np.where(places < 0, -places - spans, places)
        return starts, starts + spans

    def unaligned_range(self, first: int, stop: int) -> tuple[int, int]:
        """Which of the block's unaligned bases they are built from."""
        unaligned_before = self._parsed.unaligned_before
        return unaligned_before.item(self.first_built(first)), unaligned_before.item(stop)

    def first_built(self, first: int) -> int:
        return 0 if self.is_modelled else first

    def bases(self, source: U8, unaligned: U8, unaligned_at: int, first: int, stop: int) -> U8:
        """The packed bases of the reads from `first_built(first)` to `stop`.

        `unaligned_at` is where their `unaligned_range` starts in `unaligned`.
        """
        low, high = self.unaligned_range(first, stop)
        size, available = self._parsed.source_size, 4 * (len(unaligned) - PADDING)
        if size > 4 * (len(source) - PADDING) or not 0 <= unaligned_at <= available - (high - low):
            raise CorruptError(f"{_WHAT} uses bases that are not there")
        first = self.first_built(first)
        out = Bases(empty_packed(self.bounds.item(stop) - self.bounds.item(first)), 0)
        building = Building(Bases(source, size), Bases(unaligned, available), unaligned_at, out)
        if not self.is_modelled:
            build_reads(self._parsed, building, first, stop)
            return out.packed
        from dnacodecs.reads.edit_model import decode_reads, new_modeller

        model = new_modeller(decoder(self._modelled), building.source)
        if not decode_reads(model, self._parsed, building, first, stop):
            raise CorruptError(f"{_WHAT} has edits that do not fit their reads")
        return out.packed
