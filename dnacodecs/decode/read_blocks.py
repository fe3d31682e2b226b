"""The bases and names of a block of reads in a linked window."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from dnacodecs.container import block as kinds
from dnacodecs.container.window import LINKS, Window, blaming
from dnacodecs.decode.blocks import stored_block
from dnacodecs.decode.windows import WindowParts
from dnacodecs.errors import CorruptError
from dnacodecs.formats.join import StoredBlock
from dnacodecs.formats.masks import MASK_STREAMS
from dnacodecs.jit.interrupts import interruptible
from dnacodecs.kernels import I64, U8
from dnacodecs.kernels.packing import empty_packed
from dnacodecs.reads.cigar import MOST_SOURCE
from dnacodecs.reads.decoder import ReadAlignments, needs_mate
from dnacodecs.rlz.phrase_table import PAGE_BITS

if TYPE_CHECKING:
    from dnacodecs.rlz.dictionary import Dictionary

#: What a parsed block takes in memory, for each byte of its stream and for each read.
_BYTES_PER_BYTE, _BYTES_PER_READ = 12, 96
_LONGEST_CHAIN = 3
#: Building a range by itself, and parsing a read, cost as much as so many bases do in bulk.
_RANGE_COST, _PARSE_COST = 1 << 16, 160


def find_mate_block(windows: Sequence[Window], at: int, number: int) -> tuple[int, int] | None:
    """The window and the number of the block that holds the mates of a block's reads."""
    window = windows[at]
    mate_block = window.mate_block(number)
    if mate_block is None:
        return None
    found = number - mate_block.back
    while found < 0 < at:
        at -= 1
        found += len(windows[at].blocks)
    if found < 0 or not windows[at].may_be(found, mate_block):
        raise CorruptError(f"the mates of block {number} of {window.place} are not before it")
    return at, found


def mate_chain(
    find: Callable[[int, int], tuple[int, int] | None], at: int, number: int
) -> list[tuple[int, int]]:
    """A block's mate block, the mate block of that, and so on."""
    chain = [(at, number)]
    while found := find(*chain[-1]):
        if len(chain) > _LONGEST_CHAIN:
            raise CorruptError(f"it has a chain of more than {_LONGEST_CHAIN} mate blocks")
        chain.append(found)
    return chain[1:]


def read_block(parts: Callable[[int], WindowParts], chain: Sequence[tuple[int, int]]) -> ReadBlock:
    """The first of some blocks, each of which has its mates in the next."""
    (at, number), *rest = chain
    return ReadBlock(parts(at), number, read_block(parts, rest) if rest else None)


class ReadBlock:
    """It reads its parts when they are first needed."""

    def __init__(
        self, parts: WindowParts, number: int, mate_block: ReadBlock | None = None
    ) -> None:
        self._parts, self._number, self.mate_block = parts, number, mate_block
        self._window = parts.window
        #: All of its bases, once they have been worth building.
        self.built: U8 | None = None
        self._alignments: ReadAlignments | None = None
        self._ranges = 0

    def names(self) -> U8:
        with blaming(self._window, self._number):
            return self._stored([kinds.NAMES]).stream(kinds.NAMES)

    def size(self) -> int:
        """About how much memory it takes once it has been read."""
        block = self._window.blocks[self._number]
        if self.built is not None and self._alignments is None and self.mate_block is None:
            return len(self.built)
        start, stop = self._window.extents[self._number, LINKS]
        return _BYTES_PER_BYTE * (stop - start) + _BYTES_PER_READ * block.records + block.bases // 4

    def bases(self, dictionary: Dictionary, size: int, start: int, stop: int) -> tuple[U8, int]:
        """Packed bases that include a range of the block's, and where its base 0 would be.

        The reads lie on the first `size` bases of the dictionary's literals.
        """
        block = self._window.blocks[self._number]
        # Short reads are built as quickly as they are parsed, and then take a quarter of the room.
        bulk = max(block.bases - _PARSE_COST * block.records, 0) + max(size - 4 * block.bases, 0)
        self._ranges += 1
        if self._ranges == 2 + bulk // _RANGE_COST:
            with contextlib.suppress(CorruptError):  # The damage may lie outside the range.
                self.built = self._build(dictionary, size, None)[0]
                self._alignments = None
        return self._build(dictionary, size, (start, stop))

    def _build(
        self, dictionary: Dictionary, size: int, span: tuple[int, int] | None
    ) -> tuple[U8, int]:
        if self.built is not None:
            return self.built, 0
        alignments = self._alignments = self._alignments or self._parse(size)
        first, end = 0, len(alignments.bounds) - 1
        if span and not alignments.is_modelled:
            first = alignments.bounds.searchsorted(span[0], "right").item() - 1
            end = max(alignments.bounds.searchsorted(span[1]).item(), first)
        literals = _loaded(dictionary, size, functools.partial(alignments.needs, first, end))
        origin, read = self._window.origins[self._number], self._parts.read
        low, high = alignments.unaligned_range(first, end)
        unaligned = read(origin + low, origin + high) if low < high else (empty_packed(0), 0)
        with blaming(self._window, self._number):
            build = functools.partial(alignments.bases, literals, *unaligned, first, end)
            if alignments.is_modelled:
                self._alignments = None  # An abandoned thread may still be using them.
                packed = self.built = interruptible(build)
            else:
                packed = build()
        return packed, -alignments.bounds.item(first)

    def _stored(self, wanted: Sequence[int]) -> StoredBlock:
        needed = self._window.blocks[self._number].needed_for(wanted)
        body = self._parts.load([(self._number, kind) for kind in needed])
        like = self.mate_block.names if self.mate_block else None
        return stored_block(self._window, body, self._number, like)

    def _parse(self, source_size: int) -> ReadAlignments:
        window, number, mates = self._window, self._number, None
        assert window.links
        [stream] = self._parts.parts([(number, LINKS)])
        stored = self._stored([kinds.LAYOUT, *MASK_STREAMS])
        if self.mate_block is not None and needs_mate(stream):
            mates = self.mate_block._loci()
        with blaming(window, number):
            alignments = ReadAlignments(stream, stored.base_counts(), source_size, mates)
            if alignments.unaligned_range(0, stored.block.records)[1] != window.links.coded[number]:
                raise CorruptError("its alignments leave over another number of bases than it has")
        return alignments

    def _loci(self) -> I64 | None:
        return self._parse(MOST_SOURCE).loci if self._window.is_linked(self._number) else None


def _loaded(dictionary: Dictionary, size: int, needs: functools.partial[tuple[I64, I64]]) -> U8:
    table = dictionary.builder.table
    if table.pages[: -(-size >> PAGE_BITS)].all():
        return table.literals
    return dictionary.literals(np.stack(needs(), 1))
