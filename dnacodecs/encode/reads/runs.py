"""Takes the FASTQ blocks of a member: ties mates together, and hands each run to be placed."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dnacodecs.codecs.levels import Method
from dnacodecs.container.block import FIRST_MATES, NAMES, SECOND_MATES, BlockText
from dnacodecs.container.links import MATE_CHECK_SIZE, MateBlock, ReferenceId
from dnacodecs.encode.reads.mapper_tasks import Held
from dnacodecs.encode.reads.mates import Awaited
from dnacodecs.encode.reads.on_consensus import Assembly
from dnacodecs.encode.reads.on_reference import Referring
from dnacodecs.encode.reads.windows import Closed
from dnacodecs.encode.windows import split_anywhere
from dnacodecs.errors import CorruptError
from dnacodecs.files.notices import Remark, remark
from dnacodecs.formats.split import Split
from dnacodecs.kernels import I64, U8
from dnacodecs.reads.cigar import Reads
from dnacodecs.threads.run import Run
from dnacodecs.threads.spool import Kept, Spool


class PreparedReads(NamedTuple):
    part: Split
    counts: I64
    follows: Awaited | None
    #: `BlockText.pair`, if its mates may come later.
    awaited_as: int | None


class Gatherer:
    def __init__(
        self,
        method: Method,
        run: Run,
        memory: int,
        emit: Callable[[Closed], None],
        reference: tuple[ReferenceId, U8] | None,
    ) -> None:
        self._method, self._run, self._reference = method, run, reference
        self._settings = method, run, memory, emit
        self._target: Assembly | Referring | None = None
        self._spool, self._mates_spool = Spool(), Spool()
        self._awaited: dict[int, Awaited] = {}
        self._serial = 0
        self._has_remarked = False

    def prepare(self, piece: BlockText) -> PreparedReads:
        """Any thread may call this. All of a pair's first file is added before its second comes."""
        follows = self._awaited.get(piece.pair) if piece.mates == SECOND_MATES else None
        like = follows.names() if follows else None
        part = split_anywhere(piece, self._method.level, self._run, like)
        counts = np.empty(0, np.int64)
        if part.block.bases:
            with contextlib.suppress(CorruptError):  # It has sequence outside any read.
                counts = part.as_stored().base_counts()
        awaited_as = piece.pair if piece.mates == FIRST_MATES else None
        return PreparedReads(part, counts, follows, awaited_as)

    def add(self, prepared: PreparedReads) -> None:
        part, counts, follows, awaited_as = prepared
        partner = awaited = None
        if follows:
            partner = MateBlock(self._serial - follows.serial, follows.digest[:MATE_CHECK_SIZE])
        if awaited_as is not None and NAMES in part.stored and self._mates_spool.failure is None:
            awaited = self._awaited[awaited_as] = Awaited(part, self._serial, self._mates_spool)
        self._serial += 1
        reads, spool = Reads(part.packed, counts), self._spool
        if self._reference:
            self._target = self._target or Referring(*self._settings, self._reference)
            kept = Kept(spool, part.stored), Kept(spool, reads)
        else:
            self._target = self._target or Assembly(*self._settings)
            stored = spool.keep(part.stored, sum(map(len, part.stored.values())))
            kept = stored, spool.keep(reads, part.packed.nbytes + counts.nbytes)
        self._target.add(Held(part.block, *kept, partner, follows, awaited), reads)
        if spool.failure is not None:
            self._remark_on(spool.failure)
            self.flush()

    def pass_over(self) -> None:
        """Note a block that is not FASTQ."""
        self.flush()
        self._serial += 1

    def flush(self) -> None:
        """End the run. Blocks that come later get a consensus of their own."""
        target, self._target, self._spool = self._target, None, Spool()
        if target is not None:
            target.finish()

    def _remark_on(self, failure: OSError) -> None:
        if not self._has_remarked:
            self._has_remarked = True
            remark(
                Remark.NOTICE,
                f"the reads could not all be kept in a temporary file ({failure.strerror}), so "
                "they are compressed in parts, and less well: set TMPDIR to a folder with room",
            )
