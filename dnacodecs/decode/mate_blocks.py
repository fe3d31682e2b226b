"""For a decode from front to back: the earlier blocks that hold the mates of later ones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dnacodecs.container.window import PAYLOAD, Window
from dnacodecs.decode.history import Rereader
from dnacodecs.decode.pipeline import Decoded, Linked
from dnacodecs.decode.read_blocks import ReadBlock, find_partner
from dnacodecs.decode.scopes import ScopeEntry
from dnacodecs.errors import CorruptError, LimitError
from dnacodecs.kernels import U8
from dnacodecs.threads.spool import Kept, Spool


class _Front(NamedTuple):
    """A window's body up to its payload, which has the names and the placements."""

    window: Window
    body: U8

    def parts(self, keys: Sequence[tuple[int, int]]) -> list[U8]:
        return [self.window.part(self.body, key) for key in keys]


class Partners:
    """Without a way to read the archive again, it keeps what is awaited in a temporary file."""

    def __init__(self, reread: Rereader | None) -> None:
        self._reread, self._spool = reread, Spool()
        self._kept: dict[int, Kept[U8]] = {}

    def admit(self, windows: Sequence[Window], decoded: Decoded, placement: ScopeEntry) -> Linked:
        """Take in the last of the windows. Any thread may use what is given."""
        at, window, partners = len(windows) - 1, decoded.window, {}
        fronts = {at: _Front(window, decoded.body)}
        if self._reread is None and window.has_first_mates and self._spool.failure is None:
            front = decoded.body[: window.extents[PAYLOAD][0]].copy()
            self._kept[at] = self._spool.keep(front, len(front))
        for number in range(len(window.blocks)):
            if found := find_partner(windows, at, number):
                if found[0] not in fronts:
                    fronts[found[0]] = self._front(windows[found[0]], found[0])
                partners[number] = ReadBlock(fronts[found[0]], found[1])

        def bases(number: int, start: int, stop: int) -> tuple[U8, int]:
            block = ReadBlock(decoded, number, partners.get(number))
            return block.bases(placement.space, placement.literals_before, decoded, start, stop)

        return Linked(bases, {number: partner.names for number, partner in partners.items()})

    def _front(self, window: Window, at: int) -> _Front:
        size = window.extents[PAYLOAD][0]
        if self._reread is not None:
            body = np.frombuffer(self._reread(window.chunk.body_offset, size), np.uint8)
            if len(body) != size:
                raise CorruptError(f"the archive has shrunk: {window.place} is no longer whole")
            return _Front(window, body)
        if at not in self._kept:
            raise LimitError(
                "the archive stores reads by their mates, which could not be kept in a temporary "
                f"file ({self._spool.failure}): give it as a file, or set TMPDIR"
            )
        return _Front(window, self._kept[at].get())
