"""Takes a member's FASTQ blocks: ties mates together, and aligns each run of blocks to a source."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from dnacodecs.codecs.calls import WindowJob
from dnacodecs.codecs.levels import Method
from dnacodecs.container.block import FIRST_MATES, NAMES, SECOND_MATES, Block, BlockText
from dnacodecs.container.links import MATE_CHECK_SIZE, NEW_SCOPE, MateBlock, Scope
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
from dnacodecs.formats.split import Split
from dnacodecs.jit.interrupts import interruptible
from dnacodecs.kernels import I64, U8
from dnacodecs.kernels.packing import empty_packed
from dnacodecs.kernels.words import copy_bases
from dnacodecs.reads.assembly import Assembler
from dnacodecs.reads.cigar import Reads
from dnacodecs.reads.encoder import QUICK_BASES, EncodedReads, ReadEncoder
from dnacodecs.reads.mapper import are_long
from dnacodecs.rlz.phrase_table import PAGE_BITS, whole_pages
from dnacodecs.rlz.scopes import ReadSource
from dnacodecs.threads.run import Run
from dnacodecs.threads.spool import Kept, Spool

# If the reads fit in one window, the codec alone may do better. It is tried too if they are few,
# or shallow, or often unaligned, or if runs of them come again in the same order.
_FEW_BASES = 1 << 22
_SURE_DEPTH, _SURE_UNALIGNED, _SURE_RERUNS = 5, 0.25, 0.1


class FirstMates:
    """What is remembered of a block of a pair's first file. `serial` counts blocks of any kind."""

    def __init__(self, part: Split, serial: int, spool: Spool) -> None:
        self.serial, self.digest, self._spool = serial, part.block.digest, spool
        self._loci: Kept[I64] | None = None
        streams = {kind: part.stored[kind] for kind in part.block.needed_for([NAMES])}
        bare = Split(part.block, streams, part.packed[:0].copy())
        self._names = spool.keep(bare, sum(map(len, streams.values())))

    def names(self) -> U8:
        return self._names.get().as_stored().stream(NAMES)

    def set_loci(self, loci: I64 | None) -> None:
        """Where its reads were aligned, if they were."""
        can_keep = self._spool.failure is None
        self._loci = self._spool.keep(loci, loci.nbytes) if loci is not None and can_keep else None

    def loci(self) -> I64 | None:
        return self._loci.get() if self._loci else None


class PreparedReads(NamedTuple):
    part: Split
    counts: I64
    mates: FirstMates | None
    #: `BlockText.pair`, if its mates may come later.
    pair: int | None


class _PendingBlock(NamedTuple):
    block: Block
    stored: Kept[dict[int, bytes]]
    #: With no counts, its bases cannot be told apart into reads.
    reads: Kept[Reads]
    mate_block: MateBlock | None
    #: What is remembered of its mate block, and of itself if a later block has its mates.
    mates: FirstMates | None
    as_mates: FirstMates | None


_Outcome = tuple[_PendingBlock, EncodedReads | None]


class ReadWriter:
    """Reads on a reference are aligned as they come. Others wait for their run's consensus.

    That is the consensus of the runs before, followed by one of the reads that it lacks.
    """

    def __init__(
        self, method: Method, run: Run, emit: Emit, memory: int, source: ReadSource
    ) -> None:
        self._method, self._run, self._emit, self._memory = method, run, emit, memory
        self._source = source
        self._spool, self._mates_spool = Spool(), Spool()
        self._first_mates: dict[int, FirstMates] = {}
        self._serial = 0
        self._has_remarked = False
        # The run so far: on a reference, or else for a consensus.
        self._on_reference: tuple[_AlignmentQueue, WindowBuilder] | None = None
        self._assembler: Assembler | None = None
        self._pending: list[_PendingBlock] = []
        self._earlier: ReadEncoder | None = None

    def prepare(self, text: BlockText) -> PreparedReads:
        """Any thread may call this. All of a pair's first file is added before its second comes."""
        mates = self._first_mates.get(text.pair) if text.mates == SECOND_MATES else None
        part = split_text(text, self._method.models, self._run, mates.names() if mates else None)
        counts = np.empty(0, np.int64)
        if part.block.bases:
            with contextlib.suppress(CorruptError):  # It has sequence outside any read.
                counts = part.as_stored().base_counts()
        return PreparedReads(part, counts, mates, text.pair if text.mates == FIRST_MATES else None)

    def add(self, prepared: PreparedReads) -> None:
        part, counts, mates, pair = prepared
        reads, spool = Reads(part.packed, counts), self._spool
        mate_block = as_mates = None
        if mates:
            mate_block = MateBlock(self._serial - mates.serial, mates.digest[:MATE_CHECK_SIZE])
        if pair is not None and NAMES in part.stored and self._mates_spool.failure is None:
            as_mates = self._first_mates[pair] = FirstMates(part, self._serial, self._mates_spool)
        self._serial += 1
        if self._source.scope.reference:
            kept = Kept(lambda: part.stored), Kept(lambda: reads)
            queue, windows = self._on_reference or self._start_on_reference(reads)
            outcomes = queue.add(_PendingBlock(part.block, *kept, mate_block, mates, as_mates))
            _list(windows, self._reported(outcomes))
            return
        stored = spool.keep(part.stored, sum(map(len, part.stored.values())))
        kept = stored, spool.keep(reads, part.packed.nbytes + counts.nbytes)
        self._pending.append(_PendingBlock(part.block, *kept, mate_block, mates, as_mates))
        self._run.report(part.block.size // 2)
        self._assembler = self._assembler or self._start_consensus(reads)
        again, bases = kept[1], part.block.bases
        if self._earlier:
            reads = self._earlier.unaligned_reads(reads)
            again, bases = spool.keep(reads, reads.packed.nbytes), reads.counts.sum().item()
        self._assembler.add(reads, again.get, bases)
        if spool.failure is not None:
            self._remark_on(spool.failure)
            self.flush()

    def count_other(self) -> None:
        """Note a block that is not FASTQ."""
        self.flush()
        self._serial += 1

    def flush(self) -> None:
        """End the run."""
        if self._on_reference:
            (queue, windows), self._on_reference = self._on_reference, None
            self._write(windows, self._reported(queue.drain()))
        elif self._assembler:
            self._write_on_consensus(self._assembler)
            self._assembler, self._pending, self._spool = None, [], Spool()

    def _start_on_reference(self, reads: Reads) -> tuple[_AlignmentQueue, WindowBuilder]:
        packed, size = self._source.load()
        memory = max(self._memory - size // 4, self._memory // 8) * 3 // 4
        queue = _AlignmentQueue(packed, size, are_long(reads), self._method, memory, self._run)
        self._on_reference = queue, self._builder(self._emit, self._source.scope)
        return self._on_reference

    def _start_consensus(self, reads: Reads) -> Assembler:
        level, job = self._method.level, WindowJob(self._run, 0, 0)
        self._keep_consensus(self._source.scope, self._source.load())
        if self._source.scope.back:
            packed, size = self._source.load()
            self._earlier = ReadEncoder(
                packed, size, are_long(reads), level, self._memory // 4, job
            )
        return Assembler(level, self._memory, self._method.codec().window, job)

    def _keep_consensus(self, scope: Scope, consensus: tuple[U8, int]) -> None:
        """Unless it leaves too little memory to add to it."""
        if consensus[1] > self._memory:
            scope, consensus = NEW_SCOPE, (empty_packed(0), 0)
        self._source.scope, self._source.load = scope, lambda: consensus

    def _write_on_consensus(self, assembler: Assembler) -> None:
        self._earlier, pending = None, self._pending
        new = assembler.finish()
        packed, size = consensus = _joined(self._source.load(), new)
        unaligned = [(block, None) for block in pending]
        if not size:
            self._write(self._builder(self._emit, None), self._reported(unaligned))
            return
        is_long = assembler.is_long if new[1] else are_long(pending[0].reads.get())
        queue = _AlignmentQueue(packed, size, is_long, self._method, self._memory // 2, self._run)
        outcomes: Iterable[_Outcome] = self._reported(queue.map(pending))
        bases, is_sure = sum(one.block.bases for one in pending), True
        if bases <= self._method.codec().window:
            is_sure = _is_surely_better(outcomes := list(outcomes), bases, new[1])
        aligned: list[NewWindow] = []
        plain: list[NewWindow] = []
        windows = self._builder(self._emit if is_sure else aligned.append, self._source.scope)
        _list_consensus(windows, *new)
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
        self._keep_consensus(windows.scope, consensus)

    def _write(self, windows: WindowBuilder, outcomes: Iterable[_Outcome]) -> None:
        _list(windows, outcomes)
        windows.flush()

    def _builder(self, emit: Emit, scope: Scope | None) -> WindowBuilder:
        return WindowBuilder(self._method, self._run, emit, scope, reports=False)

    def _reported(self, outcomes: Iterable[_Outcome]) -> Iterator[_Outcome]:
        """Half of a block that waited for a consensus was reported when it came."""
        for outcome in outcomes:
            size = outcome[0].block.size
            self._run.report(size - size // 2 if self._pending else size)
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

    def __init__(
        self, source: U8, size: int, is_long: bool, method: Method, memory: int, run: Run
    ) -> None:
        job = WindowJob(run, 0, 0)
        self._encoder = ReadEncoder(source, size, is_long, method.level, memory, job)
        self._run, self._verify, self._queue = run, method.verify, run.queue()
        self._running_mates: set[FirstMates] = set()

    def add(self, pending: _PendingBlock) -> Iterator[_Outcome]:
        self._queue.depth = self._run.blocks_at_once(pending.block.size, self._run.threads) + 1
        while pending.mates in self._running_mates:
            yield self._noted(self._queue.next())
        if pending.as_mates:
            self._running_mates.add(pending.as_mates)
        yield from map(self._noted, self._queue.add(self._align, pending))

    def drain(self) -> Iterator[_Outcome]:
        return map(self._noted, self._queue.drain())

    def map(self, blocks: Iterable[_PendingBlock]) -> Iterator[_Outcome]:
        for pending in blocks:
            yield from self.add(pending)
        yield from self.drain()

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
        encoded, bases = self._encoder.encode(reads, mates), pending.block.bases
        if self._verify and not interruptible(
            self._encoder.gives_back, encoded, reads, mates, is_long=bases > QUICK_BASES
        ):
            raise PluginError("a block's alignments decode to other bases, and nothing was kept")
        pays = 4 * len(encoded.stream) + encoded.unaligned_count < bases
        return pending, encoded if pays else None


def _joined(earlier: tuple[U8, int], new: tuple[U8, int]) -> tuple[U8, int]:
    """As they lie in the literals."""
    if not (earlier[1] and new[1]):
        return new if new[1] else earlier
    start = whole_pages(earlier[1])
    packed = empty_packed(start + new[1])
    copy_bases(packed, 0, earlier[1], earlier[0], 0)
    copy_bases(packed, start, start + new[1], new[0], 0)
    return packed, start + new[1]


def _list_consensus(windows: WindowBuilder, packed: U8, size: int) -> None:
    # Each window's bases start a page of the literals, so whole pages leave no gaps.
    most = windows.window.codec.window >> PAGE_BITS << PAGE_BITS
    for start in range(0, size, most):
        count = min(most, size - start)
        windows.window.add_bases(bases_from(packed, start, count), count)
        windows.flush()


def _list(windows: WindowBuilder, outcomes: Iterable[_Outcome]) -> None:
    for pending, encoded in outcomes:
        packed = encoded.unaligned if encoded else pending.reads.get().packed
        links = (encoded.unaligned_count, encoded.stream) if encoded else ()
        windows.add(Split(pending.block, pending.stored.get(), packed), *links)
        windows.window.has_first_mates |= pending.as_mates is not None
        if pending.mate_block:
            windows.window.mate_blocks[len(windows.window.blocks) - 1] = pending.mate_block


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
