"""A window's stored parts and coded bases, as the space reads them."""

from __future__ import annotations

from collections.abc import Sequence

from dnacodecs.decode.bases import WindowBases
from dnacodecs.kernels import U8


class OnDemand:
    """A window of which only what is asked for is read and decoded."""

    def __init__(self, bases: WindowBases) -> None:
        self.window, self._body, self.read = bases.window, bases.body, bases.read

    def parts(self, keys: Sequence[tuple[int, int]]) -> list[U8]:
        self._body.load([self.window.extents[key] for key in keys])
        return [self.window.part(self._body.data, key) for key in keys]
