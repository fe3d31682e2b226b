"""Places FASTQ blocks on a reference as they come."""

from __future__ import annotations

from collections.abc import Callable

from dnacodecs.codecs.calls import WindowJob
from dnacodecs.codecs.levels import Method
from dnacodecs.container.links import ReferenceId
from dnacodecs.encode.reads.mapper_tasks import Held, Placing
from dnacodecs.encode.reads.windows import Closed, ReadWindows
from dnacodecs.kernels import U8
from dnacodecs.reads.cigar import Reads
from dnacodecs.reads.encoder import EncodedReads, ReadEncoder
from dnacodecs.reads.mapper import are_long
from dnacodecs.threads.run import Run


class Referring:
    def __init__(
        self,
        method: Method,
        run: Run,
        memory: int,
        emit: Callable[[Closed], None],
        reference: tuple[ReferenceId, U8],
    ) -> None:
        """`reference` has its bases, packed."""
        self._level, self._verify, self._run = method.level, method.verify, run
        identity, self._packed = reference
        self._size, self._memory = identity.size, max(memory - identity.size // 4, memory // 8)
        self._windows = ReadWindows(method, run, emit, identity)
        self._placing: Placing | None = None

    def add(self, held: Held, reads: Reads) -> None:
        if self._placing is None:
            settings = are_long(reads), self._level, self._memory * 3 // 4
            placer = ReadEncoder(self._packed, self._size, *settings, WindowJob(self._run, 0, 0))
            self._placing = Placing(placer, self._run, self._verify)
        for outcome in self._placing.add(held):
            self._list(*outcome)

    def finish(self) -> None:
        for outcome in self._placing.finish() if self._placing else ():
            self._list(*outcome)
        self._windows.flush()

    def _list(self, held: Held, placed: EncodedReads | None) -> None:
        self._windows.add(held.entry(), placed)
        self._run.report(held.block.size)
