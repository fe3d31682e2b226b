"""Finds the dictionary of each linked window, and checks that it is the one that its writer had."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from dnacodecs.container.links import ReferenceId
from dnacodecs.container.window import Coded, Window
from dnacodecs.errors import CorruptError
from dnacodecs.rlz.dictionary import Dictionary
from dnacodecs.rlz.scopes import (
    Lookup,
    feeds_dictionary,
    first_in_scope,
    is_in_scope,
    key_of,
    scope_key,
)

_MOST_OPEN = 4


class ScopeEntry(NamedTuple):
    """Where a linked window is in its dictionary."""

    dictionary: Dictionary
    #: The target of each block that has one.
    targets: dict[int, int]
    #: The literals before the window's own.
    literals_before: int


class OpenScope:
    """A dictionary, with the windows from `first` on added as far as they have been asked for."""

    def __init__(self, first: int, reference: ReferenceId | None, lookup: Lookup) -> None:
        self.key = scope_key(first, reference)
        self.dictionary = Dictionary(lookup(reference) if reference else None)
        self._entries: dict[int, ScopeEntry] = {}

    @property
    def end(self) -> int:
        """The window that is to be added next."""
        return self.key.first + self.dictionary.scope.back

    def serves(self, windows: Sequence[Window], at: int) -> bool:
        return key_of(windows, at) == self.key

    def entry(
        self, windows: Sequence[Window], at: int, coded: Callable[[int], Coded]
    ) -> ScopeEntry:
        while self.end <= at:
            self.add_next(windows, coded)
        return self._entries[at]

    def add_next(self, windows: Sequence[Window], coded: Callable[[int], Coded]) -> None:
        dictionary = self.dictionary
        at, literals_before = self.end, dictionary.builder.literals_size
        window, targets = windows[at], {}
        if not is_in_scope(windows, at, self.key):
            dictionary.scope = dictionary.scope.passing_over()
            return
        if window.links and window.links.scope.check != dictionary.scope.check:
            raise CorruptError(f"{window.place} was written after other windows than these")
        if window.links and dictionary.reference:
            dictionary.reference.supply(window.links.contigs, dictionary.builder.table.literals)
        if feeds_dictionary(window):
            targets = dictionary.add(coded(at))
        else:
            dictionary.count(window.blocks, window.bases)
        if window.links:
            self._entries[at] = ScopeEntry(dictionary, targets, literals_before)


def open_scope(windows: Sequence[Window], at: int, lookup: Lookup) -> OpenScope:
    links = windows[at].links
    assert links
    return OpenScope(first_in_scope(windows, at), links.scope.reference, lookup)


class Scopes:
    """For reading by region: the dictionaries of an archive, which load only what is asked for."""

    def __init__(
        self, windows: Sequence[Window], coded: Callable[[int], Coded], lookup: Lookup, memory: int
    ) -> None:
        self._windows, self._coded, self._lookup, self._memory = windows, coded, lookup, memory
        self._open: list[OpenScope] = []

    @property
    def memory(self) -> int:
        return sum(scope.dictionary.memory for scope in self._open)

    def entry(self, at: int) -> ScopeEntry:
        """Also the moment to drop what is over the limit, since no read is under way."""
        scopes = self._open
        if not (scopes and scopes[-1].serves(self._windows, at)):
            scope = next((scope for scope in scopes if scope.serves(self._windows, at)), None)
            scope = scope or open_scope(self._windows, at, self._lookup)
            scopes[:] = [*(other for other in scopes if other is not scope), scope][-_MOST_OPEN:]
        if self.memory > self._memory:
            del scopes[:-1]
            scopes[0].dictionary.forget()
        return scopes[-1].entry(self._windows, at, self._coded)
