"""Decodes an archive from front to back, with whatever its linked windows copy from."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Generator
from typing import IO, TYPE_CHECKING

from dnacodecs.container.sequential import read_windows
from dnacodecs.decode.history import History, Rereader
from dnacodecs.decode.parallel_reads import read_body
from dnacodecs.decode.pipeline import Decoded, Linked, Placer, capping, decode_text
from dnacodecs.errors import LimitError
from dnacodecs.kernels import U8
from dnacodecs.rlz.scopes import Lookup, feeds_dictionary, first_in_scope, literals_bytes
from dnacodecs.threads.run import Run

if TYPE_CHECKING:
    from dnacodecs.decode.mate_blocks import Partners
    from dnacodecs.decode.scopes import OpenScope

#: A space may take this much, however small the budget.
LEAST_MEMORY = 1 << 26
#: A reference is loaded whole for a window with at least this share of its size, else by page.
_WHOLE_REFERENCE_SHARE = 32


def decode_archive(
    file: IO[bytes],
    run: Run,
    lookup: Lookup,
    reread: Rereader | None,
    place: Placer | None = None,
    cap: int | None = None,
) -> Generator[U8]:
    """As `decode_text`. `reread` spares a temporary copy of the windows that go by."""
    with contextlib.closing(History(run, reread)) as history:
        follower = _Follower(history, lookup, max(run.memory, LEAST_MEMORY), reread)
        windows = read_windows(file, functools.partial(read_body, file, run), capping(cap))
        yield from decode_text(windows, run, follower.admit, place)


class _Follower:
    """Keeps up the space of the latest scope."""

    def __init__(
        self, history: History, lookup: Lookup, memory: int, reread: Rereader | None
    ) -> None:
        self._reread = reread
        self._partners: Partners | None = None
        self._history, self._lookup, self._memory = history, lookup, memory
        self._scope: OpenScope | None = None
        self._needed = 0

    def admit(self, decoded: Decoded) -> Linked | None:
        self._history.note(decoded.window, decoded.body, decoded.packed)
        if not decoded.window.links:
            return None
        from dnacodecs.decode.rlz_blocks import linked_bases

        windows, at = self._history.windows, len(self._history.windows) - 1
        scope = self._scope_of(at)
        coded: Callable[[int], Decoded] = lambda n: decoded if n == at else self._history.decoded(n)  # noqa: E731
        reference = scope.space.reference
        is_large = bool(reference) and (
            _WHOLE_REFERENCE_SHARE * decoded.window.size >= reference.identity.size  # type: ignore[union-attr]
        )
        while scope.first + scope.space.scope.back <= at:
            scope.add_next(windows, coded)
            scope.space.load_all(with_reference=is_large)
        placement = scope.place(windows, at, coded)
        if feeds_dictionary(decoded.window):
            return Linked(functools.partial(linked_bases, placement, decoded), {})
        from dnacodecs.decode.mate_blocks import Partners

        self._partners = self._partners or Partners(self._reread)
        return self._partners.admit(windows, decoded, placement)

    def _scope_of(self, at: int) -> OpenScope:
        from dnacodecs.decode.scopes import open_scope

        windows, links = self._history.windows, self._history.windows[at].links
        assert links
        if self._scope is not None and self._scope.serves(windows, at):
            added = self._scope.first + self._scope.space.scope.back
        else:
            self._scope, added = None, first_in_scope(windows, at)
            self._needed = links.scope.reference.size // 4 if links.scope.reference else 0
        self._needed += sum(map(literals_bytes, windows[added:]))
        if self._needed > self._memory:
            raise LimitError(
                f"decoding {windows[at].place} needs {self._needed >> 20} MiB for the sequence "
                f"that it copies from, and the limit on memory is {self._memory >> 20} MiB"
            )
        self._scope = self._scope or open_scope(windows, at, self._lookup)
        return self._scope
