"""Chooses what a run of reads is aligned to: a reference, a consensus, or both together."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dnacodecs.codecs.calls import WindowJob
from dnacodecs.codecs.levels import Method
from dnacodecs.container.links import NEW_SCOPE, Scope
from dnacodecs.kernels import I64, U8
from dnacodecs.kernels.packing import empty_packed
from dnacodecs.kernels.words import copy_bases
from dnacodecs.reads.assembly import Assembler
from dnacodecs.reads.cigar import NOWHERE, Reads
from dnacodecs.reads.encoder import EncodedReads, ReadEncoder
from dnacodecs.rlz.phrase_table import whole_pages
from dnacodecs.threads.run import Run
from dnacodecs.threads.spool import Kept, Spool

#: Packed bases, and their number.
Packed = tuple[U8, int]
NO_BASES: Packed = empty_packed(0), 0
#: About so many of a run's blocks tell how well a source fits, and at least one in so many.
_SAMPLED_BLOCKS, _WIDEST_STEP = 8, 32
#: No consensus is made to save less than this share of the archive.
_NEGLIGIBLE = 0.015
_BYTES_PER_EDIT = 1.5
_BIN_BITS = 10


class RunBlock(NamedTuple):
    reads: Kept[Reads]
    bases: int
    #: The block with its mates, and each read's among them.
    mates: Kept[Reads] | None
    partners: Kept[I64 | None]


class Source:
    """The literals of a scope, followed by a new consensus."""

    def __init__(
        self, scope: Scope, earlier: Packed, new: Packed, index: Callable[[Packed], ReadEncoder]
    ) -> None:
        self.scope, self.new, self.bases = scope, new, _joined(earlier, new)
        self._index = index

    @functools.cached_property
    def encoder(self) -> ReadEncoder:
        return self._index(self.bases)

    def release(self) -> None:
        """Free the index until it is needed again."""
        vars(self).pop("encoder", None)


class _Fit(NamedTuple):
    """What a sample says of a whole run on a source, in bytes."""

    size: float
    unaligned: float
    #: The most that a consensus of all the reads could save.
    excess: float


class SourceChooser:
    def __init__(self, method: Method, run: Run, memory: int) -> None:
        self._method, self._run, self._memory = method, run, memory
        self._job = WindowJob(run, 0, 0)

    def assembler(self) -> Assembler:
        return Assembler(self._method.level, self._memory, self._method.codec().window, self._job)

    def source(self, scope: Scope, earlier: Packed, new: Packed, is_long: bool) -> Source:
        def index(bases: Packed) -> ReadEncoder:
            memory = self._memory // 2
            if scope.reference:
                memory = max(self._memory - bases[1] // 4, self._memory // 8) * 3 // 4
            return ReadEncoder(*bases, is_long, self._method.level, memory, self._job)

        return Source(scope, earlier, new, index)

    def best(self, given: Source, blocks: Sequence[RunBlock], others: int, is_long: bool) -> Source:
        """`others` is how many bytes the blocks take apart from their bases."""
        if not given.scope.reference:
            return self._extended(given, blocks, is_long)
        best, fit = given, self._fit(given, blocks)
        if fit.unaligned > _NEGLIGIBLE * (others + fit.size):
            extended = self._extended(given, blocks, is_long)
            if extended is not given and (other := self._fit(extended, blocks)).size < fit.size:
                best, fit = extended, other
            else:
                extended.release()
        if fit.excess <= _NEGLIGIBLE * (others + fit.size):
            return best
        best.release()
        own = self.source(NEW_SCOPE, NO_BASES, self._assembled([b.reads for b in blocks]), is_long)
        return own if own.new[1] and self._fit(own, blocks).size < fit.size else best

    def _extended(self, given: Source, blocks: Sequence[RunBlock], is_long: bool) -> Source:
        """By a consensus of the reads that it lacks."""
        lacking = self._lacking(given.encoder, blocks)
        if 2 * sum(block.bases for block in blocks) > given.bases[1]:
            given.release()
        new = self._assembled(lacking)
        if not new[1]:
            return given
        given.release()
        return self.source(given.scope, given.bases, new, is_long)

    def _lacking(self, encoder: ReadEncoder, blocks: Sequence[RunBlock]) -> list[Kept[Reads]]:
        spool = Spool()
        found = self._run.queue().map(lambda one: encoder.unaligned_reads(one.reads.get()), blocks)
        return [spool.keep(reads, reads.packed.nbytes) for reads in found]

    def _assembled(self, blocks: Sequence[Kept[Reads]]) -> Packed:
        assembler = self.assembler()
        for kept in blocks:
            self._run.check()
            assembler.add(kept.get(), kept.get)
        return assembler.finish()

    def _fit(self, source: Source, blocks: Sequence[RunBlock]) -> _Fit:
        encode = source.encoder.encode

        def encoded(block: RunBlock) -> EncodedReads:
            mates = encode(block.mates.get()).loci if block.mates else None
            return encode(block.reads.get(), mates, block.partners.get())

        sample = blocks[:: min(max(len(blocks) // _SAMPLED_BLOCKS, 1), _WIDEST_STEP)]
        done, bases = list(self._run.queue().map(encoded, sample)), sum(b.bases for b in blocks)
        scale = bases / sum(block.bases for block in sample)
        unaligned = scale * sum(one.unaligned_count for one in done) / 4
        links = scale * sum(len(one.stream) for one in done)
        edits = scale * sum(one.edit_count for one in done) * _BYTES_PER_EDIT
        loci = [one.loci[one.loci != NOWHERE] for one in done]
        firsts = [found[::2] for found, block in zip(loci, sample, strict=True) if not block.mates]
        covered = min(_covered(np.concatenate([loci[0][:0], *firsts])), source.bases[1], bases)
        # A place takes more bits in a source of which the reads cover little.
        places = scale * sum(map(len, loci)) * (source.bases[1] // covered).bit_length() / 8
        size = links + unaligned + source.new[1] / 4
        excess = min(edits + places, links) + unaligned + (source.new[1] - covered) / 4
        return _Fit(size, unaligned, excess)


def _covered(loci: I64) -> int:
    """About how many bases reads come from, going by how often two of them lie close."""
    counts = np.unique(np.abs(loci) >> _BIN_BITS, return_counts=True)[1]
    close = (counts * (counts - 1)).sum().item()
    return math.ceil((len(loci) ** 2 + 1 << _BIN_BITS) / (close + 1))


def _joined(earlier: Packed, new: Packed) -> Packed:
    """As they lie in the literals."""
    if not (earlier[1] and new[1]):
        return new if new[1] else earlier
    start = whole_pages(earlier[1])
    packed = empty_packed(start + new[1])
    copy_bases(packed, 0, earlier[1], earlier[0], 0)
    copy_bases(packed, start, start + new[1], new[0], 0)
    return packed, start + new[1]
