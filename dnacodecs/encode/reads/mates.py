"""What a writer remembers of the first file of a pair while it reads the second."""

from __future__ import annotations

from dnacodecs.container import block as kinds
from dnacodecs.formats.split import Split
from dnacodecs.kernels import I64, U8
from dnacodecs.threads.spool import Kept, Spool


class Awaited:
    """A block of the first file. `serial` counts the blocks of any kind."""

    def __init__(self, part: Split, serial: int, spool: Spool) -> None:
        self.serial, self.digest, self._spool = serial, part.block.digest, spool
        self._anchors: Kept[I64] | None = None
        streams = {kind: part.stored[kind] for kind in part.block.needed_for([kinds.NAMES])}
        bare = Split(part.block, streams, part.packed[:0].copy())
        self._names = spool.keep(bare, sum(map(len, streams.values())))

    def names(self) -> U8:
        return self._names.get().as_stored().stream(kinds.NAMES)

    def set_anchors(self, anchors: I64 | None) -> None:
        """Where its reads were placed, if they were."""
        self._anchors = None
        if anchors is not None and self._spool.failure is None:
            self._anchors = self._spool.keep(anchors, anchors.nbytes)

    def anchors(self) -> I64 | None:
        return self._anchors.get() if self._anchors else None
