"""What a writer remembers of the first file of a pair while it reads the second."""

from __future__ import annotations

from dnacodecs.kernels import I64, U8
from dnacodecs.links.reads.spool import Kept, Spool
from dnacodecs.text import block as kinds
from dnacodecs.text.splitting import Split


class Awaited:
    """A block of the first file. `serial` counts the FASTQ blocks before it."""

    def __init__(self, part: Split, serial: int, spool: Spool) -> None:
        self.serial, self.digest, self._spool = serial, part.block.digest, spool
        self._anchors: Kept[I64] | None = None
        names = part.stored[kinds.NAMES]
        bare = Split(part.block, {kinds.NAMES: names}, part.packed[:0].copy())
        self._names = spool.keep(bare, len(names))

    def names(self) -> U8:
        return self._names.get().as_stored().stream(kinds.NAMES)

    def set_anchors(self, anchors: I64 | None) -> None:
        """Where its reads were placed, if they were."""
        has_room = anchors is not None and self._spool.failure is None
        self._anchors = self._spool.keep(anchors, anchors.nbytes) if has_room else None  # type: ignore[union-attr,arg-type]

    def anchors(self) -> I64 | None:
        return self._anchors.get() if self._anchors else None


class FirstFile:
    def __init__(self) -> None:
        self._spool = Spool()
        #: By the block's number in its file.
        self.blocks: dict[int, Awaited] = {}

    def note(self, number: int, part: Split, serial: int) -> Awaited | None:
        if kinds.NAMES not in part.stored or self._spool.failure is not None:
            return None
        self.blocks[number] = Awaited(part, serial, self._spool)
        return self.blocks[number]
