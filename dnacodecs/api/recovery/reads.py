"""Finds what placed reads depend on, even if windows between have been lost.

These are guesses, which is safe, since a block is saved only if its text matches its hash.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

from dnacodecs.container.window import Coded, Window
from dnacodecs.decode.read_blocks import ReadBlock, find_partner
from dnacodecs.errors import CorruptError
from dnacodecs.kernels import U8
from dnacodecs.rlz.dictionary import Dictionary
from dnacodecs.rlz.scopes import Lookup, feeds_dictionary


class ReadFinder:
    def __init__(
        self, windows: Sequence[Window], coded: Callable[[int], Coded], lookup: Lookup
    ) -> None:
        self._windows, self._coded, self._lookup = windows, coded, lookup
        self._space: tuple[object, Dictionary] | None = None

    def block(self, at: int, number: int) -> ReadBlock:
        return ReadBlock(self._coded(at), number, self._partner(at, number))

    def bases(self, at: int, block: ReadBlock, count: int) -> tuple[U8, int]:
        space = self._space_of(at)
        return block.bases(space, space.builder.literals_size, self._coded(at), 0, count)

    def _partner(self, at: int, number: int) -> ReadBlock | None:
        windows, partner = self._windows, self._windows[at].mate_block(number)
        if partner is None:
            return None
        try:
            found = find_partner(windows, at, number)
        except CorruptError:
            blocks = ((w, n) for w in range(at, -1, -1) for n in range(len(windows[w].blocks)))
            found = next(((w, n) for w, n in blocks if windows[w].may_be(n, partner)), None)
        return found and ReadBlock(self._coded(found[0]), found[1])

    def _space_of(self, at: int) -> Dictionary:
        """The reference, and the latest consensus in what is left of the window's scope."""
        links = self._windows[at].links
        sources: list[int] = []
        assert links
        for earlier in range(at - 1, max(at - links.scope.back, 0) - 1, -1):
            window = self._windows[earlier]
            if window.links and feeds_dictionary(window):
                sources.insert(0, earlier)
            if not window.links or not window.links.scope.back:
                break
        reference = links.scope.reference
        if self._space is None or self._space[0] != (reference, sources):
            space = Dictionary(self._lookup(reference) if reference else None)
            for source in sources:
                space.add(self._coded(source))
            self._space = (reference, sources), space
        return self._space[1]
