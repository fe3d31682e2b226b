"""The residues that a scope's windows may copy from, loaded as they are needed."""

from __future__ import annotations

import contextlib
import threading
from bisect import bisect_right
from collections.abc import Callable, Iterable
from itertools import groupby
from typing import NamedTuple

import numpy as np

from dnacodecs.container.block import Block
from dnacodecs.container.links import NO_WINDOWS, Scope, is_target
from dnacodecs.container.window import LINKS, TOKEN_TABLES, Coded, blaming
from dnacodecs.errors import CorruptError
from dnacodecs.formats.join import StoredBlock
from dnacodecs.formats.masks import MASK_STREAMS
from dnacodecs.kernels import I64, U8
from dnacodecs.kernels.packing import empty_packed
from dnacodecs.kernels.words import copy_bases
from dnacodecs.rlz import extraction
from dnacodecs.rlz.packed import with_holes
from dnacodecs.rlz.phrase_table import (
    MAX_DEPTH,
    MAX_DICTIONARY,
    PAGE_BITS,
    UNREAD,
    TableBuilder,
    empty_literals,
    whole_pages,
)
from dnacodecs.rlz.scopes import Reference, feeds_dictionary
from dnacodecs.rlz.token_reader import TokenTables, declared_sizes, read_tables, read_target

#: A run of pages costs about as much to load by itself as this many bases do in bulk.
_RUN_COST = 1 << 18
_MOST_LOADED = 1 << 26
_FIRST_ROWS = 256
_TABLES_BYTES = 300_000


class _Segment(NamedTuple):
    """A part of the literals, from the start of a page."""

    start: int
    size: int
    #: As `Coded.read`, counting from the segment's start.
    read: Callable[[int, int], tuple[U8, int]]


class _Linked:
    """A linked window whose targets may yet have to be read."""

    def __init__(self, coded: Coded, literals_start: int) -> None:
        self.coded, self.literals_start = coded, literals_start
        self.tables: TokenTables | None = None


def _own_literals(reference: Reference) -> U8 | None:
    """Each dictionary puts its literals after the reference, so all but the first get a copy."""
    claim = object()  # Of several threads, `setdefault` lets one win.
    if reference.literals is None or vars(reference).setdefault("claim", claim) is claim:
        return reference.literals
    copy, size = empty_literals(4 * len(reference.literals)), whole_pages(reference.identity.size)
    copy[: size // 4] = reference.literals[: size // 4]
    return copy


class Dictionary:
    """One thread adds windows, and any thread may read."""

    def __init__(self, reference: Reference | None) -> None:
        self.reference = reference
        self.builder = TableBuilder(_own_literals(reference) if reference else None)
        #: That of the next window, if it is to copy from the dictionary.
        self.scope = Scope(0, NO_WINDOWS, reference.identity if reference else None)
        self._segments: list[_Segment] = []
        #: Where each target starts in the literals if it is whole there, or its window and block.
        self._origins: dict[int, int | tuple[_Linked, int]] = {}
        self._loaded_bytes = 0
        self._lock = threading.RLock()
        if reference:
            size = reference.identity.size
            self._add_flat(size, lambda start, stop: (reference.read(start, stop), 0))
            if reference.literals is not None:
                self.builder.mark_loaded(0, size)

    @property
    def memory(self) -> int:
        """About how many bytes `forget` would free."""
        return self.builder.phrases_bytes() + self._loaded_bytes

    def count(self, blocks: Iterable[Block], bases: int) -> None:
        """Take in a window that adds nothing."""
        self.scope = self.scope.joined_by(blocks, bases)

    def add(self, coded: Coded) -> dict[int, int]:
        """Take in the next window, and give the target of each of its blocks that has one."""
        window, targets = coded.window, {}
        with self._lock:
            if self.builder.size + sum(block.residues for block in window.blocks) > MAX_DICTIONARY:
                raise CorruptError(f"{window.place} has more in its scope than any may")
            if feeds_dictionary(window):
                targets = self._add_linked(coded) if window.links else self._add_plain(coded)
            self.count(window.blocks, window.bases)
        return targets

    def load_all(self, with_reference: bool = True) -> None:
        """Load all that has been added, and let go of the windows."""
        with self._lock:
            kept = self._segments[: bool(self.reference) and not with_reference]
            for segment in self._segments[len(kept) :]:
                self._fill(segment, segment.start, segment.start + segment.size)
            self._read_targets(self._origins)
            self._segments, self._origins = kept, {}

    def forget(self) -> None:
        """Drop what can be loaded again. It does not go with `load_all`."""
        with self._lock:
            self.builder.forget(
                keep_literals=bool(self.reference and self.reference.literals is not None)
            )
            self._loaded_bytes = 0
            for origin in self._origins.values():
                if isinstance(origin, tuple):
                    origin[0].tables = None

    def literals(self, ranges: I64) -> U8:
        """The literals, with these rows of a start and a stop loaded."""
        with self._lock:
            self._load_pages(ranges[:, 0], ranges[:, 1])
            return self.builder.table.literals

    def read(self, target: int, start: int, stop: int) -> U8:
        """A range of a target's residues, packed. Those that are not bases may be anything."""
        origin, rows = self.builder.bounds(target)[0], _FIRST_ROWS + ((stop - start) >> 8)
        while True:
            walk = extraction.new_walk(empty_packed(stop - start), rows)
            waiting = extraction.read_range(walk, self.builder.table, origin + start, origin + stop)
            while 0 < waiting <= len(walk.put_off):
                put_off = walk.put_off[:waiting].copy()
                self._load(put_off.reshape(-1, extraction.ROW))
                waiting = extraction.resume(walk, self.builder.table, put_off)
            if walk.too_deep != extraction.NOWHERE:
                raise CorruptError(f"it has a chain of more than {MAX_DEPTH} copies")
            if not waiting:
                return walk.out
            rows = 4 * waiting // extraction.ROW

    def _add_flat(self, size: int, read: Callable[[int, int], tuple[U8, int]]) -> int:
        start, [target] = self.builder.reserve(size), self.builder.add_targets([size])
        self._segments.append(_Segment(start, size, read))
        self._origins[target] = start
        return target

    def _add_plain(self, coded: Coded) -> dict[int, int]:
        return {
            number: self._add_flat(block.residues, _plain_reader(coded, number))
            for number, block in enumerate(coded.window.blocks)
            if is_target(block)
        }

    def _add_linked(self, coded: Coded) -> dict[int, int]:
        window = coded.window
        linked = _Linked(coded, self.builder.reserve(window.bases))
        if window.bases:
            self._segments.append(_Segment(linked.literals_start, window.bases, coded.read))
        sizes = {n: block.residues for n, block in enumerate(window.blocks) if is_target(block)}
        targets = dict(zip(sizes, self.builder.add_targets([*sizes.values()]), strict=True))
        self._origins |= {target: (linked, number) for number, target in targets.items()}
        return targets

    def _load(self, rows: I64) -> None:
        in_literals = rows[:, extraction.DEPTH] == extraction.IN_LITERALS
        with self._lock:
            table = self.builder.table
            starts = table.target_starts[: table.targets]
            targets = np.searchsorted(starts, rows[~in_literals, extraction.LOW], "right") - 1
            self._read_targets(sorted(set(targets.tolist())))
            if not len(targets):  # Pages wait until all are known, to be loaded in the fewest runs.
                self._load_pages(rows[:, extraction.LOW], rows[:, extraction.HIGH])

    def _read_targets(self, targets: Iterable[int]) -> None:
        first_phrases, waiting = self.builder.table.first_phrases, []
        for target in [target for target in targets if first_phrases[target] == UNREAD]:
            origin = self._origins[target]
            if isinstance(origin, tuple):
                waiting.append((*origin, target))
            else:
                self.builder.make_literal(target, origin)
        for linked, group in groupby(waiting, lambda entry: entry[0]):
            self._read_links(linked, {number: target for _, number, target in group})

    def _read_links(self, linked: _Linked, targets: dict[int, int]) -> None:
        window = linked.coded.window
        assert window.links
        tables, *streams = linked.coded.parts([TOKEN_TABLES, *((n, LINKS) for n in targets)])
        if linked.tables is None:
            with blaming(window):
                linked.tables = read_tables(tables)
            self._loaded_bytes += _TABLES_BYTES
        declared = []
        for number, stream in zip(targets, streams, strict=True):
            with blaming(window, number):
                declared.append(declared_sizes(stream))
        self.builder.make_room(sum(d[0] + 1 for d in declared), sum(d[1] for d in declared))
        for (number, target), (phrases, substitutions, data) in zip(
            targets.items(), declared, strict=True
        ):
            start = linked.literals_start + window.origins[number]
            sizes = phrases, substitutions, start, start + window.links.coded[number]
            if not read_target(self.builder.table, target, linked.tables, data, *sizes):
                with blaming(window, number):
                    raise CorruptError("its links do not fit it, or copy what is not before it")

    def _load_pages(self, starts: I64, stops: I64) -> None:
        runs: list[list[int]] = []
        firsts, ends = starts >> PAGE_BITS << PAGE_BITS, -(-stops >> PAGE_BITS) << PAGE_BITS
        order = np.argsort(firsts)
        firsts, ends = firsts[order], np.maximum.accumulate(ends[order])
        is_apart = firsts[1:] > ends[:-1]
        if len(firsts):
            runs = np.stack(
                [firsts[np.r_[True, is_apart]], ends[np.r_[is_apart, True]]], 1
            ).tolist()
        wanted: dict[_Segment, list[tuple[int, int]]] = {}
        for start, stop in runs:
            at = max(bisect_right(self._segments, start, key=lambda segment: segment.start) - 1, 0)
            while at < len(self._segments) and self._segments[at].start < stop:
                wanted.setdefault(self._segments[at], []).append((start, stop))
                at += 1
        for segment, ranges in wanted.items():
            end = segment.start + segment.size
            if (len(ranges) - 1) * _RUN_COST > segment.size:
                with contextlib.suppress(CorruptError):  # The damage may lie in other pages.
                    self._fill(segment, segment.start, end)
                    continue
            for start, stop in ranges:
                self._fill(segment, max(start, segment.start), min(stop, end))

    def _fill(self, segment: _Segment, start: int, stop: int) -> None:
        """Other threads may be reading the pages that are there, so those are left alone."""
        table, end = self.builder.table, segment.start + segment.size
        is_there = table.pages[start >> PAGE_BITS : whole_pages(stop) >> PAGE_BITS]
        edges = np.flatnonzero(np.diff(is_there, prepend=1, append=1)) << PAGE_BITS
        for first, last in (start + edges).reshape(-1, 2).tolist():
            for low in range(first, last, _MOST_LOADED):
                high = min(low + _MOST_LOADED, last, end)
                packed, at = segment.read(low - segment.start, high - segment.start)
                table.literals[low // 4 : -(-high // 4)] = (
                    0  # An interrupted fill may have left some.
                )
                copy_bases(table.literals, low, high, packed, at)
                self.builder.mark_loaded(low, high)
                self._loaded_bytes += (high - low) // 4


def _plain_reader(coded: Coded, number: int) -> Callable[[int, int], tuple[U8, int]]:
    """Reads a block of a plain window, with an A for each residue that is not a base."""
    window = coded.window
    block, origin = window.blocks[number], window.origins[number]

    def read(start: int, stop: int) -> tuple[U8, int]:
        if block.bases == block.residues:
            return coded.read(origin + start, origin + stop)
        kinds = sorted(block.needed_for(MASK_STREAMS))
        parts = dict(zip(kinds, coded.parts([(number, kind) for kind in kinds]), strict=True))
        with blaming(window, number):
            masks = StoredBlock(block, parts.__getitem__).masks()
        hole_starts = np.clip(masks.run_starts[:-1], start, stop)
        hole_stops = np.clip(masks.run_stops[:-1], start, stop)
        skipped = np.minimum(masks.run_stops[:-1], start) - np.minimum(masks.run_starts[:-1], start)
        first = origin + start - int(skipped.sum())
        count = stop - start - int((hole_stops - hole_starts).sum())
        bases, at = coded.read(first, first + count) if count else (empty_packed(0), 0)
        return with_holes(bases, at, stop - start, hole_starts - start, hole_stops - start), 0

    return read
