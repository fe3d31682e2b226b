"""What a new member needs of the collection that it is added to."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Sequence
from typing import IO, TYPE_CHECKING

from dnacodecs.api.collections.inputs import blaming
from dnacodecs.container.indexed import check_appendable
from dnacodecs.container.links import NEW_SCOPE, ReferenceId, Scope
from dnacodecs.container.window import Window
from dnacodecs.decode.contents import Contents
from dnacodecs.decode.history import History
from dnacodecs.decode.sequential import LEAST_MEMORY
from dnacodecs.errors import DnzError
from dnacodecs.files.sources import FileSource, Source
from dnacodecs.kernels import U8
from dnacodecs.rlz.scopes import (
    CONSENSUS,
    MEMORY_PARTS,
    Lookup,
    ReadSource,
    earliest_start,
    feeds_dictionary,
    first_in_scope,
    is_in_scope,
    is_linked_sequence,
    key_of,
    kind_of_scope,
    literals_bytes,
)
from dnacodecs.threads.run import Run

if TYPE_CHECKING:
    from dnacodecs.rlz.dictionary import Dictionary

_END_SIZE = 1 << 12


class Earlier:
    """A collection as it was when the append began. With no source, there was none."""

    def __init__(self, source: Source | None, run: Run, lookup: Lookup) -> None:
        self._run, self._lookup, self._memory = run, lookup, max(run.memory, LEAST_MEMORY)
        self.contents = (
            Contents(source, run.threads, lookup=lookup) if source and source.size else None
        )
        self._end = self.contents.end if self.contents else 0
        self._ending = _ending(source, self._end) if source else b""
        self._size = source.size if source else 0

    def check(self, archive: IO[bytes]) -> int:
        """How many bytes stay. The new member copies from these, so they must be the same."""
        source = FileSource(archive, 0, owned=False)
        is_same = source.size == self._size and _ending(source, self._end) == self._ending
        if not is_same or (self._end < self._size and _is_whole(source)):
            raise DnzError("the collection was changed meanwhile, so nothing was added: try again")
        # A cut end is mended only in memory, and nothing can follow it.
        return check_appendable(archive) if self._end == self._size else self._end

    def sources(self, has_reference: bool) -> tuple[Dictionary | None, ReadSource | None]:
        """What new genomes copy from, and new reads are aligned to, unless they start afresh."""
        windows = self.contents.store.windows if self.contents else []
        return self._dictionary(windows, has_reference), self._read_source(windows)

    def _dictionary(self, windows: Sequence[Window], has_reference: bool) -> Dictionary | None:
        """That of the latest genomes if it fits in memory, or else of the plain ones after them."""
        scopes = _scopes_of(windows)
        genomes = [at for at in scopes if is_linked_sequence(windows[at])]
        named = genomes or [at for at in scopes if scopes[at].reference]
        reference = scopes[named[-1]].reference if named else None
        if has_reference and not reference:
            return None
        room = self._memory - (reference.size // 4 if reference else 0)
        if genomes and MEMORY_PARTS * sum(map(literals_bytes, _held(windows, genomes[-1]))) <= room:
            return self._load(first_in_scope(windows, genomes[-1]), reference)
        first = earliest_start(windows, genomes[-1] + 1 if genomes else 0, room)
        if reference or any(feeds_dictionary(one) for one in windows[first:] if not one.links):
            return self._load(first, reference)
        return None

    def _read_source(self, windows: Sequence[Window]) -> ReadSource | None:
        """That of the latest aligned reads. It is loaded only if more come."""
        for at, scope in reversed(_scopes_of(windows).items()):
            if scope.reference:
                load = functools.partial(self._literals, len(windows), scope.reference)
                return ReadSource(NEW_SCOPE._replace(reference=scope.reference), load)
            if kind_of_scope(windows, at) == CONSENSUS:
                if sum(one.bases for one in _held(windows, at) if not one.blocks) > self._memory:
                    return None
                first, scope = (
                    at - scope.back,
                    scope.joined_by(windows[at].blocks, windows[at].bases),
                )
                load = functools.partial(self._literals, first, None)
                return ReadSource(scope._replace(back=len(windows) - first), load)
        return None

    def _literals(self, first: int, reference: ReferenceId | None) -> tuple[U8, int]:
        with blaming("the collection that is added to"):
            builder = self._load(first, reference).builder
        return builder.table.literals, builder.literals_size

    def _load(self, first: int, reference: ReferenceId | None) -> Dictionary:
        from dnacodecs.decode.scopes import OpenScope

        assert self.contents
        windows, source = self.contents.store.windows, self.contents.store.source
        with contextlib.closing(History(self._run, source.read_at)) as history:
            history.windows = windows
            scope = OpenScope(first, reference, self._lookup)
            if scope.dictionary.reference:
                scope.dictionary.reference.supply(None)
            scope.dictionary.load_all()
            for _ in windows[first:]:
                scope.add_next(windows, history.decoded)
                scope.dictionary.load_all()
        return scope.dictionary


def _scopes_of(windows: Sequence[Window]) -> dict[int, Scope]:
    return {at: window.links.scope for at, window in enumerate(windows) if window.links}


def _held(windows: Sequence[Window], at: int) -> list[Window]:
    """The windows that a linked one's scope holds by the end of the archive."""
    first, key = first_in_scope(windows, at), key_of(windows, at)
    return [windows[n] for n in range(first, len(windows)) if is_in_scope(windows, n, key)]


def _ending(source: Source, end: int) -> bytes:
    """It holds the last index, which has a check of every chunk of its member."""
    return source.read_at(max(end - _END_SIZE, 0), min(end, _END_SIZE))


def _is_whole(source: Source) -> bool:
    from dnacodecs.container.salvage import torn_start

    return torn_start(source) is None
