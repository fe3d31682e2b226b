"""Reads one region, or many into one array on threads. Only the making of a handle locks."""

from __future__ import annotations

import sys
from bisect import bisect_right
from collections.abc import Sequence
from contextlib import AbstractContextManager
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from dnacodecs.decode.direct import kernels
from dnacodecs.decode.direct.handles import NO_HANDLE, Handle, Handles
from dnacodecs.decode.direct.kernels import (
    BLOCK,
    DIRECTION,
    START,
    STEP,
    STOP,
    TARGET,
    WINDOW,
    new_buffer,
    read_region,
)
from dnacodecs.decode.store import Store
from dnacodecs.kernels import I64, U8
from dnacodecs.kernels.calls import bound
from dnacodecs.threads.run import Run

Lock = AbstractContextManager[Any]

#: An interval costs about as much as this many of its residues would on top.
_INTERVAL_COST = 1 << 13
# A task is worth a thread's waking, yet short enough to be interrupted, and holds few handles.
_LEAST_TASK, _MOST_TASK = 32 * _INTERVAL_COST, 512 * _INTERVAL_COST
#: A task takes one of so many shares of what is left.
_SHARES_PER_THREAD = 2


class Request(NamedTuple):
    """Ranges of the archive's residues, with targets and directions as an interval has them."""

    starts: I64
    stops: I64
    targets: I64
    directions: I64
    #: As `kernels.Batch` has it. It is not empty if any direction is -1.
    translation: bytes = b""


class _RegionCall:
    """A thread's buffer with the kernel's arguments in place, since setting one is slow."""

    def __init__(self) -> None:
        self.buffer = new_buffer()
        self.read, self.letters = bound(read_region, self.buffer), self.buffer.letters.data


#: Those that no thread is using. All archives share them.
_idle_calls: list[_RegionCall] = []


def _take_call() -> _RegionCall:
    try:
        return _idle_calls.pop()
    except IndexError:
        return _RegionCall()


def _read(window: Handle, block: Handle, start: int, stop: int) -> bytes | None:
    call = _take_call()
    is_done = call.read(window.address, block.address, start, stop)
    letters = call.letters[: stop - start].tobytes() if is_done else None
    _idle_calls.append(call)
    return letters


class DirectReader:
    """Each call takes the lock that guards the store, which the caller need not hold."""

    def __init__(self, store: Store) -> None:
        self._handles, self._starts = Handles(store), store.residue_starts

    def residues(self, start: int, stop: int, lock: Lock) -> bytes:
        """As `Store.residues`."""
        if start >= stop:
            return b""
        number = bisect_right(self._starts, start) - 1
        first, end = self._starts[number : number + 2]
        if stop > end or stop - start > STEP:
            return self.read_ranges([(start, stop)], lock)[0].tobytes()
        window, block = self._handles.known(number)
        if window and block and (letters := _read(window, block, start - first, stop - first)):
            return letters
        with lock:
            if window is not NO_HANDLE:
                window, block = self._handles.prepare(number)
            if window is not NO_HANDLE:
                assert block is not None
                if letters := _read(window, block, start - first, stop - first):
                    return letters
                self._handles.note_declined(window)
            return self._handles.store.residues(start, stop)

    def read_ranges(self, ranges: Sequence[tuple[int, int]], lock: Lock) -> list[memoryview]:
        starts, stops = np.array(ranges, np.int64).reshape(-1, 2).T
        sizes = np.maximum(stops - starts, 0)
        ends = np.cumsum(sizes)
        out = np.empty(sizes.sum(), np.uint8)
        self.fill(Request(starts, stops, ends - sizes, np.ones_like(ends)), out, lock)
        view = out.data
        return [view[start:stop] for start, stop in pairwise([0, *ends.tolist()])]

    def fill(self, request: Request, out: U8, lock: Lock) -> None:
        store = self._handles.store
        blocks, intervals = _cut_at_blocks(request, np.array(store.residue_starts, np.int64))
        is_done = np.zeros(len(blocks), np.uint8)
        if len(blocks) and store.source.on_disk():
            batch = _BatchRead(self._handles, blocks, intervals, lock)
            batch.run(request.translation, out, is_done)
        left = np.flatnonzero(is_done == 0)
        for block, interval in zip(blocks[left].tolist(), intervals[left].tolist(), strict=True):
            first = store.residue_starts[block]
            with lock:
                letters = store.residues(first + interval[START], first + interval[STOP])
            target, table = interval[TARGET], request.translation[:256]
            if interval[DIRECTION] < 0:
                letters, table = letters[::-1], request.translation[256:]
                target -= len(letters) - 1
            out.data[target : target + len(letters)] = letters.translate(table or None)


def _cut_at_blocks(request: Request, bounds: I64) -> tuple[I64, I64]:
    """The intervals in the file's order, and the block of each."""
    asked = np.flatnonzero(request.starts < request.stops)
    firsts = bounds.searchsorted(request.starts[asked], "right") - 1
    counts = bounds.searchsorted(request.stops[asked]) - firsts
    owners = asked.repeat(counts)
    blocks = np.arange(len(owners)) + (firsts + counts - counts.cumsum()).repeat(counts)
    starts = np.maximum(request.starts[owners], bounds[blocks])
    order = starts.argsort(kind="stable")
    owners, blocks, starts = owners[order], blocks[order], starts[order]
    intervals = np.zeros((len(blocks), kernels.INTERVAL_FIELDS), np.int64)
    intervals[:, START] = starts - bounds[blocks]
    intervals[:, STOP] = np.minimum(request.stops[owners], bounds[blocks + 1]) - bounds[blocks]
    intervals[:, DIRECTION] = directions = request.directions[owners]
    intervals[:, TARGET] = request.targets[owners] + directions * (starts - request.starts[owners])
    has_residues = intervals[:, START] < intervals[:, STOP]
    return blocks[has_residues], intervals[has_residues]


class _BatchRead:
    def __init__(self, handles: Handles, blocks: I64, intervals: I64, lock: Lock) -> None:
        self._handles, self._blocks, self._intervals, self._lock = handles, blocks, intervals, lock
        self._sizes = intervals[:, STOP] - intervals[:, START]
        self._windows = handles.block_windows[blocks]
        self._wanted = np.bincount(self._windows, self._sizes).astype(np.int64)

    def run(self, translation: bytes, out: U8, is_done: U8) -> None:
        def read(task: slice) -> None:
            held, call = self._address(task), _take_call()
            rows, table = self._intervals[task].ravel(), np.frombuffer(translation, np.uint8)
            kernels.read_batch(call.buffer, kernels.Batch(rows, table, out, is_done[task]))
            _idle_calls.append(call)
            del held

        tasks = self._tasks()
        with Run(min(self._handles.store.threads, len(tasks)), memory=sys.maxsize) as run:
            run.map(read, tasks)

    def _tasks(self) -> list[slice]:
        """Ever smaller, so that the threads end together."""
        costs, edges, done = np.cumsum(self._sizes + _INTERVAL_COST), [0], 0
        while edges[-1] < len(costs):
            share = (costs.item(-1) - done) // (_SHARES_PER_THREAD * self._handles.store.threads)
            last = costs.searchsorted(done + min(max(share, _LEAST_TASK), _MOST_TASK)).item()
            edges.append(min(last + 1, len(costs)))
            done = costs.item(edges[-1] - 1)
        return [slice(*ends) for ends in pairwise(edges)]

    def _address(self, task: slice) -> object:
        """Put addresses in a task's intervals, and give what must be held while they are used."""
        handles, blocks, windows = self._handles, self._blocks[task], self._windows[task]
        if (table := handles.table()) is None:
            return self._find_handles(task, np.arange(len(blocks)))
        self._intervals[task, WINDOW : BLOCK + 1] = addresses = table.addresses[blocks]
        is_unsure = ~addresses.all(axis=1)
        for at in set(windows.tolist()):
            if at in table.windows and handles.is_due(table.windows[at], self._wanted.item(at)):
                is_unsure |= windows == at
        rows = np.flatnonzero(is_unsure)
        return table, len(rows) and self._find_handles(task, rows)

    def _find_handles(self, task: slice, rows: I64) -> list[tuple[Handle, Handle]]:
        handles, held, checked = self._handles, [], None
        blocks = self._blocks[task][rows]
        is_first = np.diff(blocks, prepend=-1) != 0
        numbers, windows = blocks[is_first].tolist(), self._windows[task][rows][is_first]
        for number, count in zip(numbers, self._wanted[windows].tolist(), strict=True):
            window, block = handles.known(number)
            if not (window and block) or (window is not checked and handles.is_due(window, count)):
                with self._lock:
                    window, block = handles.prepare(number, count)
            held.append((window, block))
            checked = window
        with self._lock:
            handles.add_to_table(numbers)
        addresses = np.array([(window.address, block.address) for window, block in held], np.int64)
        self._intervals[task][rows, WINDOW : BLOCK + 1] = addresses[is_first.cumsum() - 1]
        return held
