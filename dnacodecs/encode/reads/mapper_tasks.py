"""Places a run of blocks on the run's threads, each mate after its partner."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from dnacodecs.container.block import Block
from dnacodecs.container.links import MateBlock
from dnacodecs.encode.reads.mates import Awaited
from dnacodecs.encode.reads.windows import Entry
from dnacodecs.errors import PluginError
from dnacodecs.formats.split import Split
from dnacodecs.jit.interrupts import interruptible
from dnacodecs.kernels import I64
from dnacodecs.reads.cigar import Reads
from dnacodecs.reads.encoder import QUICK_BASES, EncodedReads, ReadEncoder
from dnacodecs.threads.pool import Task
from dnacodecs.threads.run import Run
from dnacodecs.threads.spool import Kept


class Held(NamedTuple):
    """A block that waits for its window."""

    block: Block
    stored: Kept[dict[int, bytes]]
    #: With no counts, its bases cannot be told apart into reads.
    reads: Kept[Reads]
    partner: MateBlock | None
    #: The partner's record, and its own if a later block has its mates.
    follows: Awaited | None
    awaited: Awaited | None

    def entry(self) -> Entry:
        part = Split(self.block, self.stored.get(), self.reads.get().packed)
        return Entry(part, self.partner, self.awaited is not None)


class Placing:
    def __init__(self, placer: ReadEncoder, run: Run, verify: bool) -> None:
        self._placer, self._run, self._verify = placer, run, verify
        self._running: deque[tuple[Held, Task[EncodedReads | None]]] = deque()

    def add(self, held: Held) -> Iterator[tuple[Held, EncodedReads | None]]:
        """Start on a block, and give those that had to finish first."""
        running = self._running
        most = self._run.blocks_at_once(held.block.size, self._run.threads)
        while len(running) > most or (
            held.follows and any(other.awaited is held.follows for other, _ in running)
        ):
            yield self._next()
        running.append((held, self._run.submit(self._place, held)))

    def finish(self) -> Iterator[tuple[Held, EncodedReads | None]]:
        while self._running:
            yield self._next()

    def _next(self) -> tuple[Held, EncodedReads | None]:
        held, future = self._running.popleft()
        placed = future.result()
        if held.awaited:
            held.awaited.set_anchors(placed.loci if placed else None)
        return held, placed

    def _place(self, held: Held) -> EncodedReads | None:
        self._run.check()
        reads = held.reads.get()
        if not len(reads.counts):
            return None
        mates = held.follows.anchors() if held.follows else None
        placed = self._placer.place(reads, mates)
        if self._verify and not self._gives_back(placed, reads, mates):
            raise PluginError("a block's placements decode to other bases, and nothing was kept")
        pays = 4 * len(placed.stream) + placed.unaligned_count < held.block.bases
        return placed if pays else None

    def _gives_back(self, placed: EncodedReads, reads: Reads, mates: I64 | None) -> bool:
        is_long = reads.counts.sum().item() > QUICK_BASES
        return interruptible(self._placer.gives_back, placed, reads, mates, is_long=is_long)
