"""Holds a run of FASTQ blocks until it ends, and then stores it on its consensus, if that pays."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from dnacodecs.codecs.calls import WindowJob
from dnacodecs.codecs.levels import Method
from dnacodecs.encode.reads.mapper_tasks import Held, Placing
from dnacodecs.encode.reads.windows import Closed, ReadWindows
from dnacodecs.jit.interrupts import interruptible
from dnacodecs.kernels import I64, U8
from dnacodecs.reads.cigar import Reads
from dnacodecs.reads.consensus import DraftConsensus
from dnacodecs.reads.encoder import QUICK_BASES, EncodedReads, ReadEncoder, assemble
from dnacodecs.threads.run import Run

if TYPE_CHECKING:
    from dnacodecs.encode.member import MadeChunk
    from dnacodecs.reads.overlaps import OverlapSketch

_Outcome = tuple[Held, EncodedReads | None]

#: Fewer bases than this, in all or in a window, are left to the codec.
_LEAST_BASES = 1 << 17
# If the reads fit in one window, the codec alone may do better. It is tried too if they are few,
# or shallow, or often without a place, or if runs of them come again in the same order.
_FEW_BASES = 1 << 22
_SURE_DEPTH, _SURE_UNALIGNED, _SURE_RERUNS = 5, 0.25, 0.1
#: A draft of so many bases is merged, and polished by so many, too soon to delay Ctrl-C.
_QUICK_DRAFT, _QUICK_VOTES = 1 << 26, 1 << 28


class Assembly:
    def __init__(
        self, method: Method, run: Run, memory: int, emit: Callable[[Closed], None]
    ) -> None:
        self._method, self._run, self._memory, self._emit = method, run, memory, emit
        self._window = method.codec().window
        self._held: list[Held] = []
        self._draft: DraftConsensus | None = None
        self._sketch: OverlapSketch | None = None
        self._may_overlap = False
        self._bases = self._drafted = 0

    def add(self, held: Held, reads: Reads) -> None:
        self._held.append(held)
        self._bases += held.block.bases
        self._run.report(held.block.size // 2)
        if min(self._bases, self._window) < _LEAST_BASES:
            return
        draft = self._draft = self._draft or DraftConsensus(self._method.level, self._memory)
        if not self._may_overlap and self._drafted and self._bases > _FEW_BASES:
            self._may_overlap = draft.is_worth(draft.size) or self._is_overlap_sketched(
                draft, reads
            )
            if not self._may_overlap:
                return
        self._catch_up(draft, len(self._held) - 1)
        _add(draft, reads)
        self._drafted += 1

    def _is_overlap_sketched(self, draft: DraftConsensus, reads: Reads) -> bool:
        """The draft waits until the reads overlap. They are all kept, so it can catch up then."""
        if self._sketch is None:
            from dnacodecs.reads.overlaps import OverlapSketch

            self._sketch = OverlapSketch(draft.is_long)
            for earlier in self._held[:-1]:
                self._sketch.add(earlier.reads.get())
        self._sketch.add(reads)
        return self._sketch.shows_overlaps(is_final=False)

    def _catch_up(self, draft: DraftConsensus, blocks: int) -> None:
        self._sketch = None
        for held in self._held[self._drafted : blocks]:
            _add(draft, held.reads.get())
        self._drafted = blocks

    def finish(self) -> None:
        if self._draft and self._sketch:
            if self._sketch.shows_overlaps(is_final=True):
                self._catch_up(self._draft, len(self._held))
            else:
                self._draft = self._sketch = None
        draft, self._draft, job = self._draft, None, WindowJob(self._run, 0, 0)
        level, memory, size = self._method.level, self._memory, 0
        if draft:
            blocks = [held.reads.get for held in self._held]
            is_long = draft.size > _QUICK_DRAFT or self._bases > _QUICK_VOTES
            packed, size = interruptible(
                assemble, draft, blocks, level, memory, job, is_long=is_long
            )
        if not (draft and size):
            self._write(self._emit, self._reported((held, None) for held in self._held))
            return
        outcomes = self._reported(
            self._placed(ReadEncoder(packed, size, draft.is_long, level, memory // 2, job))
        )
        if self._bases <= self._window:
            listed = list(outcomes)
            if not self._is_surely_better(listed, size):
                self._write_smaller(listed, (packed, size))
                return
            outcomes = iter(listed)
        self._write(self._emit, outcomes, (packed, size))

    def _placed(self, placer: ReadEncoder) -> Iterator[_Outcome]:
        placing = Placing(placer, self._run, self._method.verify)
        for held in self._held:
            yield from placing.add(held)
        yield from placing.finish()

    def _reported(self, outcomes: Iterable[_Outcome]) -> Iterator[_Outcome]:
        for held, placed in outcomes:
            self._run.report(held.block.size - held.block.size // 2)
            yield held, placed

    def _is_surely_better(self, outcomes: list[_Outcome], size: int) -> bool:
        unaligned = sum(p.unaligned_count if p else held.block.bases for held, p in outcomes)
        if self._bases <= _FEW_BASES or unaligned > _SURE_UNALIGNED * self._bases:
            return False
        anchors = np.concatenate([placed.loci for _, placed in outcomes if placed])
        return self._bases - unaligned >= _SURE_DEPTH * size and not _has_reruns(anchors)

    def _write_smaller(self, outcomes: list[_Outcome], consensus: tuple[U8, int]) -> None:
        placed: list[Closed] = []
        plain: list[Closed] = []
        self._write(placed.append, outcomes, consensus)
        self._write(plain.append, ((held, None) for held in self._held))
        options = [(windows, [w.encode() for w in windows]) for windows in (plain, placed)]
        windows, chunks = min(options, key=lambda option: _size_of(option[1]))
        for window, chunk in zip(windows, chunks, strict=True):
            self._emit(window._replace(encode=lambda made=chunk: made))  # type: ignore[misc]
        for held in self._held if windows is plain else ():
            if held.awaited:
                held.awaited.set_anchors(None)

    def _write(
        self,
        emit: Callable[[Closed], None],
        outcomes: Iterable[_Outcome],
        consensus: tuple[U8, int] | None = None,
    ) -> None:
        windows = ReadWindows(self._method, self._run, emit)
        if consensus:
            windows.add_consensus(*consensus)
        for held, placed in outcomes:
            windows.add(held.entry(), placed)
        windows.flush()


def _add(draft: DraftConsensus, reads: Reads) -> None:
    is_long = draft.size > _QUICK_DRAFT or reads.counts.sum().item() > QUICK_BASES
    interruptible(draft.add, reads, is_long=is_long)


def _size_of(chunks: list[MadeChunk]) -> int:
    return sum(len(chunk.prefix) + len(chunk.body) for chunk in chunks)


def _has_reruns(anchors: I64) -> bool:
    """Whether many runs of 16 reads, not all at one place, come more than once."""
    runs = anchors
    for width in 1, 2, 4, 8:
        runs = runs[width:] * (0x2545_F491_4F6C_DD1D + 2 * width) + runs[:-width]
    varied = np.sort(runs[anchors[15:] != anchors[:-15]])
    return bool(np.count_nonzero(varied[1:] == varied[:-1]) > _SURE_RERUNS * len(runs))
