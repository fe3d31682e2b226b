"""The phrases of every target, and the literals under them."""

from __future__ import annotations

import mmap
from collections.abc import Sequence
from typing import Any

import numpy as np

from dnacodecs.kernels import I64, U8, Struct, step
from dnacodecs.kernels.packing import PADDING
from dnacodecs.kernels.primitives import choose

#: A phrase's kind. The first two copy from the dictionary, and the third from the literals.
COPY, REVERSED, LITERAL, VOID = range(4)
#: The longest chain of copies.
MAX_DEPTH = 255
MAX_DICTIONARY = 1 << 39
#: The literals are loaded in pages of this many bases.
PAGE_BITS = 12
UNREAD = -1


class Phrases(Struct):
    """Entry `count` is a sentinel: it gives where the last phrase, and its substitutions, end."""

    starts: I64
    #: Where a phrase's first residue comes from, times four, plus its kind.
    sources: I64
    first_substitutions: I64
    #: A residue's position times four, plus what its code is XORed with.
    substitutions: I64
    count: int = 0
    substitution_count: int = 0


class PhraseTable(Struct):
    phrases: Phrases
    target_starts: I64
    #: Each target's first phrase, or `UNREAD`, and its sentinel.
    first_phrases: I64
    stop_phrases: I64
    literals: U8
    #: Non-zero for each page of the literals that is there.
    pages: U8
    targets: int = 0


def new_phrases(phrases: int, substitutions: int) -> Phrases:
    starts, sources, first_substitutions = np.empty((3, phrases + 1), np.int64)
    return Phrases(starts, sources, first_substitutions, np.empty(substitutions, np.int64))


def with_room(array: Any, used: int, more: int) -> Any:
    """The array itself, or a larger copy. Threads that still read the old one are not upset."""
    if used + more <= len(array):
        return array
    larger = np.empty(2 * used + more + more // 2, array.dtype)
    larger[:used] = array[:used]
    return larger


def phrases_with_room(old: Phrases, phrases: int, substitutions: int) -> Phrases:
    if old.count + phrases + 2 <= len(old.starts) and old.substitution_count + substitutions <= len(
        old.substitutions
    ):
        return old
    starts, sources, first_substitutions = (
        with_room(column, old.count + 1, phrases + 1)
        for column in (old.starts, old.sources, old.first_substitutions)
    )
    listed = with_room(old.substitutions, old.substitution_count, substitutions)
    return Phrases(starts, sources, first_substitutions, listed, old.count, old.substitution_count)


@step
def last_not_above(values: I64, first: int, stop: int, value: int) -> int:
    """The last index in a sorted range whose value is at most this one, or else `first`."""
    size = stop - first
    while size > 1:
        half = size >> 1
        first = choose(values[first + half] <= value, first + half, first)
        size -= half
    return first


@step
def add_phrase(phrases: Phrases, start: int, source: int, kind: int) -> None:
    phrases.starts[phrases.count] = start
    phrases.sources[phrases.count] = source << 2 | kind
    phrases.first_substitutions[phrases.count] = phrases.substitution_count
    phrases.count += 1


@step
def add_substitution(phrases: Phrases, position: int, flip: int) -> None:
    phrases.substitutions[phrases.substitution_count] = position << 2 | flip
    phrases.substitution_count += 1


@step
def end_phrases(phrases: Phrases, stop: int) -> None:
    phrases.starts[phrases.count] = stop
    phrases.first_substitutions[phrases.count] = phrases.substitution_count


@step
def source_after(source: int, kind: int, distance: int) -> int:
    """Where a phrase reads from, so many residues on."""
    return source - distance if kind == REVERSED else source + distance


@step
def lies_before(source: int, kind: int, length: int, start: int) -> bool:
    """Whether a copy reads only residues that exist before its own first."""
    last = source_after(source, kind, length - 1)
    return min(source, last) >= 0 and max(source, last) < start


_PHRASE_BYTES, _SUBSTITUTION_BYTES = 24, 8


def empty_literals(bases: int) -> U8:
    """Zeros that cost memory only where they are written."""
    size = whole_pages(bases) // 4 + PADDING
    return np.frombuffer(mmap.mmap(-1, size, access=mmap.ACCESS_COPY), np.uint8)


def whole_pages(bases: int) -> int:
    return -(-bases >> PAGE_BITS) << PAGE_BITS


class TableBuilder:
    """Grows a table. Whoever still holds the `table` of before can go on reading its targets."""

    def __init__(self, literals: U8 | None = None) -> None:
        """`literals` may hold the bases of the first `reserve` already."""
        starts, firsts, stops = np.zeros((3, 64), np.int64)
        literals = empty_literals(0) if literals is None else literals
        pages = np.zeros(_pages_in(literals), np.uint8)
        self.table = PhraseTable(new_phrases(64, 0), starts, firsts, stops, literals, pages)
        self.literals_size = 0

    @property
    def size(self) -> int:
        """The residues in the dictionary."""
        return int(self.table.target_starts[self.table.targets])

    def bounds(self, target: int) -> tuple[int, int]:
        return self.table.target_starts.item(target), self.table.target_starts.item(target + 1)

    def phrases_bytes(self) -> int:
        phrases = self.table.phrases
        return _PHRASE_BYTES * phrases.count + _SUBSTITUTION_BYTES * phrases.substitution_count

    def reserve(self, bases: int) -> int:
        """Set aside a part of the literals, from the start of a page, and give where it starts."""
        start = whole_pages(self.literals_size)
        self.make_literals_room(start + bases)
        self.literals_size = start + bases
        return start

    def make_literals_room(self, bases: int) -> None:
        old = self.table
        if whole_pages(bases) // 4 + PADDING <= len(old.literals):
            return
        literals = empty_literals(bases + bases // 2 + (1 << 26))
        pages = np.zeros(_pages_in(literals), np.uint8)
        pages[: len(old.pages)] = old.pages
        edges = np.flatnonzero(np.diff(old.pages, prepend=0, append=0)) << PAGE_BITS - 2
        for start, stop in edges.reshape(-1, 2).tolist():
            literals[start:stop] = old.literals[start:stop]
        self._replace(literals=literals, pages=pages)

    def mark_loaded(self, start: int, stop: int) -> None:
        self.table.pages[start >> PAGE_BITS : whole_pages(stop) >> PAGE_BITS] = 1

    def make_room(self, phrases: int, substitutions: int) -> None:
        larger = phrases_with_room(self.table.phrases, phrases, substitutions)
        if larger is not self.table.phrases:
            self._replace(phrases=larger)

    def add_targets(self, sizes: Sequence[int]) -> range:
        """Add targets whose phrases are yet to come, and give their numbers."""
        first, stop = self.table.targets, self.table.targets + len(sizes)
        if stop + 1 > len(self.table.target_starts):
            columns = "target_starts", "first_phrases", "stop_phrases"
            room = first + 1, len(sizes) + 1
            self._replace(**{c: with_room(getattr(self.table, c), *room) for c in columns})
        table = self.table
        table.target_starts[first + 1 : stop + 1] = table.target_starts[first] + np.cumsum(sizes)
        table.first_phrases[first:stop], table.targets = UNREAD, stop
        return range(first, stop)

    def make_literal(self, target: int, literals_start: int) -> None:
        """Let a target be one range of the literals."""
        self.make_room(1, 0)
        table, phrases, at = self.table, self.table.phrases, self.table.phrases.count
        phrases.starts[at : at + 2] = self.bounds(target)
        phrases.sources[at] = literals_start << 2 | LITERAL
        phrases.first_substitutions[at : at + 2] = phrases.substitution_count
        table.stop_phrases[target], table.first_phrases[target] = at + 1, at
        phrases.count = at + 2

    def forget(self, keep_literals: bool) -> None:
        """Drop the phrases of every target."""
        unread = np.full(len(self.table.first_phrases), UNREAD, np.int64)
        self._replace(phrases=new_phrases(64, 0), first_phrases=unread, stop_phrases=unread.copy())
        if not keep_literals:
            literals = empty_literals(self.literals_size)
            self._replace(literals=literals, pages=np.zeros(_pages_in(literals), np.uint8))

    def _replace(self, **fields: Any) -> None:
        self.table = PhraseTable(
            **{name: getattr(self.table, name) for name in PhraseTable._fields} | fields
        )


def _pages_in(literals: U8) -> int:
    return (len(literals) - PADDING) >> PAGE_BITS - 2
