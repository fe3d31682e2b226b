"""What a new member needs of the collection that it is added to."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import IO, TYPE_CHECKING

from dnacodecs.container.links import ReferenceId
from dnacodecs.container.window import Window
from dnacodecs.decode.contents import Contents
from dnacodecs.decode.history import History
from dnacodecs.decode.sequential import LEAST_MEMORY
from dnacodecs.errors import DnzError
from dnacodecs.files.inputs import SourceFile
from dnacodecs.files.sources import FileSource, Source
from dnacodecs.rlz.scopes import Lookup, feeds_dictionary, first_in_scope, literals_bytes
from dnacodecs.threads.run import Run

if TYPE_CHECKING:
    from dnacodecs.rlz.dictionary import Dictionary

_END_SIZE = 1 << 12
#: Earlier sequence may take one part in so many of the memory. The rest is for the index.
_MEMORY_PARTS = 3


class Earlier:
    """A collection as it was when the append began. With no source, there was none."""

    def __init__(self, source: Source | None, run: Run, lookup: Lookup) -> None:
        self._run, self._lookup = run, lookup
        self.contents = Contents(source, run.threads) if source and source.size else None
        self._end = self.contents.end if self.contents else 0
        self._ending = _ending(source, self._end) if source else b""
        self._size = source.size if source else 0

    def check(self, archive: IO[bytes]) -> int:
        """How many bytes stay. The new member copies from these, so they must be the same."""
        source = FileSource(archive, 0, owned=False)
        is_same = source.size == self._size and _ending(source, self._end) == self._ending
        if not is_same or (self._end < self._size and _is_whole(source)):
            raise DnzError("the collection was changed meanwhile, so nothing was added: try again")
        return self._end

    def space(self, has_reference: bool) -> Dictionary | None:
        """The loaded space that new files may copy from, unless they are to start their own."""
        if self.contents is None:
            return None
        from dnacodecs.decode.scopes import OpenScope

        windows, file = self.contents.store.windows, SourceFile(self.contents.store.source)
        first, reference = self._scope(windows)
        if reference is None and (has_reference or not any(map(feeds_dictionary, windows[first:]))):
            return None
        with contextlib.closing(History(self._run, file.read_at)) as history:
            history.windows = windows
            scope = OpenScope(first, reference, self._lookup)
            scope.dictionary.load_all()
            for _ in windows[first:]:
                scope.add_next(windows, history.decoded)
                scope.dictionary.load_all()
        return scope.dictionary

    def _scope(self, windows: Sequence[Window]) -> tuple[int, ReferenceId | None]:
        """The first window to copy from: as early as the last scope and the memory allow."""
        linked = [at for at, window in enumerate(windows) if window.links]
        links = windows[linked[-1]].links if linked else None
        reference = links.scope.reference if links else None
        room = max(self._run.memory, LEAST_MEMORY) - (reference.size // 4 if reference else 0)
        first, taken = len(windows), 0
        while (
            first and _MEMORY_PARTS * (taken := taken + literals_bytes(windows[first - 1])) <= room
        ):
            first -= 1
        if not linked:
            return first, None
        start = first_in_scope(windows, linked[-1])
        if start >= first and feeds_dictionary(windows[linked[-1]]):
            return start, reference
        return max(first, linked[-1] + 1), reference


def _ending(source: Source, end: int) -> bytes:
    """It holds the last index, which has a check of every chunk of its member."""
    return SourceFile(source).read_at(max(end - _END_SIZE, 0), min(end, _END_SIZE))


def _is_whole(source: Source) -> bool:
    from dnacodecs.container.salvage import torn_start

    return torn_start(source) is None
