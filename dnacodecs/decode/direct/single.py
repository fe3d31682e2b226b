"""Reads one region at a time. Any thread may, and only the making of a route takes the lock."""

from __future__ import annotations

from bisect import bisect_right
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

from dnacodecs.decode.direct.kernels import STEP, new_desk, read_region
from dnacodecs.decode.direct.routes import NO_ROUTE, Route, Routes
from dnacodecs.kernels.calls import bound

if TYPE_CHECKING:
    from dnacodecs.decode.store import Store

Lock = AbstractContextManager[Any]


class Clerk:
    """A desk with the kernel's arguments in place, since setting one is slow."""

    def __init__(self) -> None:
        self.desk = new_desk()
        self.read, self.letters = bound(read_region, self.desk), self.desk.letters.data


#: Those that no thread is using. All archives share them.
idle_clerks: list[Clerk] = []


def take_clerk() -> Clerk:
    try:
        return idle_clerks.pop()
    except IndexError:
        return Clerk()


def _read(window: Route, block: Route, start: int, stop: int) -> bytes | None:
    clerk = take_clerk()
    is_done = clerk.read(window.address, block.address, start, stop)
    letters = clerk.letters[: stop - start].tobytes() if is_done else None
    idle_clerks.append(clerk)
    return letters


class DirectReader:
    def __init__(self, store: Store) -> None:
        self.routes, self._starts = Routes(store), store.residue_starts

    def residues(self, start: int, stop: int, lock: Lock) -> bytes:
        """As `Store.residues`. The lock is the one that guards the store."""
        if start >= stop:
            return b""
        number = bisect_right(self._starts, start) - 1
        first, end = self._starts[number : number + 2]
        if stop > end or stop - start > STEP:
            from dnacodecs.decode.direct.batches import read_ranges

            return read_ranges(self.routes, [(start, stop)], lock)[0].tobytes()
        window, block = self.routes.known(number)
        if window and block and (letters := _read(window, block, start - first, stop - first)):
            return letters
        with lock:
            if window is not NO_ROUTE:
                window, block = self.routes.prepare(number)
            if window is not NO_ROUTE:
                assert block is not None
                if letters := _read(window, block, start - first, stop - first):
                    return letters
                self.routes.note_declined(window)
            return self.routes.store.residues(start, stop)
