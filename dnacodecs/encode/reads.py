"""Takes a member's blocks of reads: ties mates together, and aligns each run to a source."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dnacodecs.codecs.levels import Method
from dnacodecs.container.block import NAMES, QUALITIES, RESIDUES, Block, BlockText
from dnacodecs.container.links import MATE_CHECK_SIZE, NEW_SCOPE, MateBlock, Scope
from dnacodecs.encode.read_sources import NO_BASES, Packed, RunBlock, Source, SourceChooser
from dnacodecs.encode.windows import (
    Emit,
    NewWindow,
    WindowBuilder,
    bases_from,
    coded_size,
    split_text,
)
from dnacodecs.errors import CorruptError, PluginError
from dnacodecs.files.notices import Remark, remark
from dnacodecs.formats.split import Mates, Split
from dnacodecs.jit.interrupts import interruptible
from dnacodecs.kernels import I64, U8
from dnacodecs.reads.assembly import Assembler
from dnacodecs.reads.cigar import Reads
from dnacodecs.reads.encoder import QUICK_BASES, EncodedReads, ReadEncoder
from dnacodecs.reads.mapper import are_long
from dnacodecs.rlz.phrase_table import PAGE_BITS
from dnacodecs.rlz.scopes import ReadSource
from dnacodecs.threads.run import Run
from dnacodecs.threads.spool import Kept, Spool

if TYPE_CHECKING:
    from dnacodecs.formats.trimmed import Original

# If the reads fit in one window, the codec alone may do better. It is tried too if they are few,
# or shallow, or often unaligned, or if runs of them come again in the same order.
_FEW_BASES = 1 << 22
_SURE_DEPTH, _SURE_UNALIGNED, _SURE_RERUNS = 5, 0.25, 0.1


class FirstMates:
    """What is remembered of a block of reads, for any later one that has their mates."""

    def __init__(self, part: Split, serial: int, spool: Spool) -> None:
        """`serial` counts blocks of any kind."""
        self.serial, self.digest, self._spool = serial, part.block.digest, spool
        self._loci: Kept[I64] | None = None
        streams = {kind: part.stored[kind] for kind in part.block.needed_for([NAMES])}
        bare = Split(part.block, streams, part.packed[:0].copy())
        self._names = spool.keep(bare, sum(map(len, streams.values())))
        #: Those of the block that has the mates of its own reads.
        self.mates: FirstMates | None = None
        #: Until its run ends.
        self.pending: _PendingBlock | None = None
        #: Whether later blocks take its names and loci, and its residues and qualities, or may.
        self.is_used = self.is_original = False

    def names(self) -> U8:
        return self._names.get().as_stored(self.mates.names if self.mates else None).stream(NAMES)

    def originals(self) -> dict[int, Original]:
        """Its residues and qualities, unless its run has ended."""
        pending = self.pending
        if pending is None or not len((reads := pending.reads.get()).counts):
            return {}
        stored = Split(pending.block, pending.stored.get(), reads.packed).as_stored()
        original = stored.as_originals(lambda: (reads.packed, 0))
        return {
            kind: original(kind) for kind in [RESIDUES, *{QUALITIES} & stored.block.streams.keys()]
        }

    def set_loci(self, loci: I64 | None) -> None:
        """Where its reads were aligned, if they were."""
        can_keep = self.is_used and self._spool.failure is None
        self._loci = self._spool.keep(loci, loci.nbytes) if loci is not None and can_keep else None

    def loci(self) -> I64 | None:
        return self._loci.get() if self._loci else None


class PreparedReads(NamedTuple):
    part: Split
    counts: I64
    mates: FirstMates | None
    #: `BlockText.number`, if its mates may come later.
    number: int
    #: If it is stored as trimmed from its mate block.
    text: BlockText | None


class _PendingBlock(NamedTuple):
    block: Block
    stored: Kept[dict[int, bytes]]
    #: With no counts, its bases cannot be told apart into reads.
    reads: Kept[Reads]
    partners: Kept[I64 | None]
    mate_block: MateBlock | None
    #: What is remembered of its mate block, and of itself.
    mates: FirstMates | None
    as_mates: FirstMates | None

    def for_source(self) -> RunBlock:
        mates = self.mates.pending if self.mates else None
        return RunBlock(self.reads, self.block.bases, mates.reads if mates else None, self.partners)


_Outcome = tuple[_PendingBlock, EncodedReads | None]


class ReadWriter:
    """Reads wait until their run has ended, and its source is known.

    That is any reference, or the consensus of the runs before, and then one of what that lacks.
    """

    def __init__(
        self, method: Method, run: Run, emit: Emit, memory: int, source: ReadSource
    ) -> None:
        self._method, self._run, self._emit, self._memory = method, run, emit, memory
        self._source, self._chooser = source, SourceChooser(method, run, memory)
        self._spool, self._mates_spool = Spool(), Spool()
        self._first_mates: dict[int, FirstMates] = {}
        self._serial = 0
        self._has_remarked = False
        self._pending: list[_PendingBlock] = []
        #: How many more of the run's bases are in long reads than in short ones.
        self._long_surplus = 0
        #: Drafts as the reads come, if there is nothing to align them to.
        self._assembler: Assembler | None = None
        self._reference: Source | None = None

    def prepare(self, text: BlockText) -> PreparedReads:
        """Any thread may call this. Its mate block has been added."""
        mates, models = self._first_mates.get(text.mate), self._method.models
        like = Mates(mates.names(), mates.originals() if text.is_copy else {}) if mates else None
        part = split_text(text, models, self._run, like)
        counts = np.empty(0, np.int64)
        if part.block.bases:
            with contextlib.suppress(CorruptError):  # It has sequence outside any read.
                counts = part.as_stored().base_counts()
        is_trimmed = like and like.originals and RESIDUES in part.stored
        number = 0 if text.is_copy else text.number
        return PreparedReads(part, counts, mates, number, text if is_trimmed else None)

    def add(self, prepared: PreparedReads) -> None:
        if prepared.text and prepared.mates and not prepared.mates.pending:  # Its run has ended.
            prepared = self.prepare(prepared.text)
        part, counts, mates, number, trimmed = prepared
        reads, spool = Reads(part.packed, counts), self._spool
        if not self._pending:
            self._start_run()
        mate_block = as_mates = None
        if mates:
            mate_block = MateBlock(self._serial - mates.serial, mates.digest[:MATE_CHECK_SIZE])
            mates.is_used, mates.is_original = True, mates.is_original or bool(trimmed)
        if number and NAMES in part.stored and self._mates_spool.failure is None:
            as_mates = self._first_mates[number] = FirstMates(part, self._serial, self._mates_spool)
        self._serial += 1
        is_in_step = part.partners is None or (part.partners == np.arange(len(part.partners))).all()
        partners = None if is_in_step or trimmed else part.partners
        pending = _PendingBlock(
            part.block,
            spool.keep(part.stored, sum(map(len, part.stored.values()))),
            spool.keep(reads, part.packed.nbytes + counts.nbytes),
            Kept(lambda: None) if partners is None else spool.keep(partners, partners.nbytes),
            *(mate_block, mates, as_mates),
        )
        self._pending.append(pending)
        if as_mates:
            as_mates.mates, as_mates.pending = mates, pending
        self._run.report(part.block.size // 2)
        self._long_surplus += part.block.bases if are_long(reads) else -part.block.bases
        if self._assembler:
            self._assembler.add(reads, pending.reads.get)
        if spool.failure is not None:
            self._remark_on(spool.failure)
            self.flush()

    def count_other(self) -> None:
        """Note a block that holds no reads."""
        self.flush()
        self._serial += 1

    def flush(self, is_last: bool = False) -> None:
        """End the run."""
        if not self._pending:
            return
        remembered = [one.as_mates for one in self._pending if one.as_mates]
        for mates in remembered:
            mates.is_used |= not is_last
        self._write_on(self._choose_source())
        for mates in remembered:
            mates.pending = None
        self._pending, self._spool, self._long_surplus = [], Spool(), 0

    def _start_run(self) -> None:
        if not self._source.scope.reference:
            self._keep_consensus(self._source.scope, self._source.load())
            self._assembler = None if self._source.scope.back else self._chooser.assembler()

    def _keep_consensus(self, scope: Scope, consensus: Packed) -> None:
        """Unless it leaves too little memory to add to it."""
        if consensus[1] > self._memory:
            scope, consensus = NEW_SCOPE, NO_BASES
        self._source.scope, self._source.load = scope, lambda: consensus

    def _choose_source(self) -> Source:
        scope, is_long, chooser = self._source.scope, self._long_surplus > 0, self._chooser
        if self._assembler:
            new, self._assembler = self._assembler.finish(), None
            return chooser.source(scope, NO_BASES, new, is_long)
        given = self._reference or chooser.source(scope, self._source.load(), NO_BASES, is_long)
        blocks = [one.for_source() for one in self._pending if one.block.bases]
        if scope.reference and (self._method.level == 1 or self._has_remarked):
            self._reference = given  # There may be many runs, and one index serves them all.
            return given
        others = sum(s.stored_size for one in self._pending for s in one.block.streams.values())
        return chooser.best(given, blocks, others, is_long) if blocks else given

    def _write_on(self, source: Source) -> None:
        pending = self._pending
        unaligned = [(block, None) for block in pending]
        if not source.bases[1]:
            self._write(self._builder(self._emit, None), self._reported(unaligned))
            return
        queue = _AlignmentQueue(source.encoder, self._method, self._run)
        outcomes: Iterable[_Outcome] = self._reported(queue.map(pending))
        bases, is_sure = sum(one.block.bases for one in pending), True
        if bases <= self._method.codec().window:
            is_sure = _is_surely_better(outcomes := list(outcomes), bases, source.new[1])
        aligned: list[NewWindow] = []
        plain: list[NewWindow] = []
        windows = self._builder(self._emit if is_sure else aligned.append, source.scope)
        _list_consensus(windows, *source.new)
        self._write(windows, outcomes)
        if not is_sure:
            self._write(self._builder(plain.append, None), unaligned)
            for window in (smaller := min(plain, aligned, key=coded_size)):
                self._emit(window)
            if smaller is plain:
                for mates in filter(None, (one.as_mates for one in pending)):
                    mates.set_loci(None)
                return
        assert windows.scope
        if not self._source.scope.reference:
            self._keep_consensus(windows.scope, source.bases)

    def _write(self, windows: WindowBuilder, outcomes: Iterable[_Outcome]) -> None:
        for pending, encoded in outcomes:
            packed = encoded.unaligned if encoded else pending.reads.get().packed
            links = (encoded.unaligned_count, encoded.stream) if encoded else ()
            windows.add(Split(pending.block, pending.stored.get(), packed), *links)
            if encoded and windows.scope and windows.scope.reference:
                windows.window.copied.append(encoded.copied)
            if pending.as_mates:
                windows.window.has_first_mates |= pending.as_mates.is_used
                windows.window.has_originals |= pending.as_mates.is_original
            if pending.mates and pending.mates.is_original and RESIDUES in pending.block.streams:
                # A reader holds all the windows that one is trimmed from.
                windows.window.stream_bytes += pending.block.residues // 2
            if pending.mate_block:
                windows.window.mate_blocks[len(windows.window.blocks) - 1] = pending.mate_block
        windows.flush()

    def _builder(self, emit: Emit, scope: Scope | None) -> WindowBuilder:
        return WindowBuilder(self._method, self._run, emit, scope, reports=False)

    def _reported(self, outcomes: Iterable[_Outcome]) -> Iterator[_Outcome]:
        """Half of a block was reported when it came."""
        for outcome in outcomes:
            self._run.report(outcome[0].block.size - outcome[0].block.size // 2)
            yield outcome

    def _remark_on(self, failure: OSError) -> None:
        if not self._has_remarked:
            self._has_remarked = True
            remark(
                Remark.NOTICE,
                f"the reads could not all be kept in a temporary file ({failure.strerror}), so "
                "they are compressed in parts, and less well: set TMPDIR to a folder with room",
            )


class _AlignmentQueue:
    """Aligns blocks on the run's threads, each after its mate block."""

    def __init__(self, encoder: ReadEncoder, method: Method, run: Run) -> None:
        self._encoder = encoder
        self._run, self._verify, self._queue = run, method.verify, run.queue()
        self._running_mates: set[FirstMates] = set()

    def map(self, blocks: Iterable[_PendingBlock]) -> Iterator[_Outcome]:
        for pending in blocks:
            self._queue.depth = self._run.blocks_at_once(pending.block.size, self._run.threads) + 1
            while pending.mates in self._running_mates:
                yield self._noted(self._queue.next())
            if pending.as_mates:
                self._running_mates.add(pending.as_mates)
            yield from map(self._noted, self._queue.add(self._align, pending))
        yield from map(self._noted, self._queue.drain())

    def _noted(self, outcome: _Outcome) -> _Outcome:
        pending, encoded = outcome
        if pending.as_mates:
            self._running_mates.remove(pending.as_mates)
            pending.as_mates.set_loci(encoded.loci if encoded else None)
        return outcome

    def _align(self, pending: _PendingBlock) -> _Outcome:
        self._run.check()
        reads = pending.reads.get()
        if not len(reads.counts):
            return pending, None
        mates = pending.mates.loci() if pending.mates else None
        encoded, bases = (
            self._encoder.encode(reads, mates, pending.partners.get()),
            pending.block.bases,
        )
        if self._verify and not interruptible(
            self._encoder.gives_back, encoded, reads, mates, is_long=bases > QUICK_BASES
        ):
            raise PluginError("a block's alignments decode to other bases, and nothing was kept")
        pays = 4 * len(encoded.stream) + encoded.unaligned_count < bases
        return pending, encoded if pays else None


def _list_consensus(windows: WindowBuilder, packed: U8, size: int) -> None:
    # Each window's bases start a page of the literals, so whole pages leave no gaps.
    most = windows.window.codec.window >> PAGE_BITS << PAGE_BITS
    for start in range(0, size, most):
        count = min(most, size - start)
        windows.window.add_bases(bases_from(packed, start, count), count)
        windows.flush()


def _is_surely_better(outcomes: list[_Outcome], bases: int, consensus_size: int) -> bool:
    unaligned = sum(done.unaligned_count if done else one.block.bases for one, done in outcomes)
    if bases <= _FEW_BASES or unaligned > _SURE_UNALIGNED * bases:
        return False
    loci = np.concatenate([encoded.loci for _, encoded in outcomes if encoded])
    return bases - unaligned >= _SURE_DEPTH * consensus_size and not _has_reruns(loci)


def _has_reruns(loci: I64) -> bool:
    """Whether many runs of 16 reads, not all at one locus, come more than once."""
    runs = loci
    for width in 1, 2, 4, 8:
        runs = runs[width:] * (0x2545_F491_4F6C_DD1D + 2 * width) + runs[:-width]
    varied = np.sort(runs[loci[15:] != loci[:-15]])
    return bool(np.count_nonzero(varied[1:] == varied[:-1]) > _SURE_RERUNS * len(runs))
