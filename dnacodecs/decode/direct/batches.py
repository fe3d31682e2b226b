"""Reads many regions into one array, in the file's order and on threads."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dnacodecs.decode.direct import kernels
from dnacodecs.decode.direct.kernels import BLOCK, DIRECTION, START, STOP, TARGET, WINDOW
from dnacodecs.decode.direct.routes import Route, Routes
from dnacodecs.decode.direct.single import Lock, idle_clerks, take_clerk
from dnacodecs.kernels import I64, U8
from dnacodecs.threads.run import Run

#: A piece costs about as much as this many of its residues would on top.
_PIECE_COST = 1 << 13
# A task is worth a thread's waking, yet short enough to be interrupted, and holds few routes.
_LEAST_TASK, _MOST_TASK = 32 * _PIECE_COST, 512 * _PIECE_COST
#: A task takes one of so many shares of what is left.
_SHARES_PER_THREAD = 2


class Request(NamedTuple):
    """Ranges of the archive's residues, with targets and directions as a piece has them."""

    starts: I64
    stops: I64
    targets: I64
    directions: I64
    #: As `kernels.Batch` has it. It is not empty if any direction is -1.
    translation: bytes = b""


def read_ranges(routes: Routes, ranges: Sequence[tuple[int, int]], lock: Lock) -> list[memoryview]:
    starts, stops = np.array(ranges, np.int64).reshape(-1, 2).T
    sizes = np.maximum(stops - starts, 0)
    ends = np.cumsum(sizes)
    out = np.empty(sizes.sum(), np.uint8)
    fill(routes, Request(starts, stops, ends - sizes, np.ones_like(ends)), out, lock)
    view = out.data
    return [view[start:stop] for start, stop in pairwise([0, *ends.tolist()])]


def fill(routes: Routes, request: Request, out: U8, lock: Lock) -> None:
    """The lock is the one that guards the store, and the caller does not hold it."""
    store = routes.store
    blocks, pieces = _cut_at_blocks(request, np.array(store.residue_starts, np.int64))
    is_done = np.zeros(len(blocks), np.uint8)
    if len(blocks) and store.source.on_disk():
        _Reading(routes, blocks, pieces, lock).run(request.translation, out, is_done)
    left = np.flatnonzero(is_done == 0)
    for block, piece in zip(blocks[left].tolist(), pieces[left].tolist(), strict=True):
        first = store.residue_starts[block]
        with lock:
            letters = store.residues(first + piece[START], first + piece[STOP])
        target, table = piece[TARGET], request.translation[:256]
        if piece[DIRECTION] < 0:
            letters, table = letters[::-1], request.translation[256:]
            target -= len(letters) - 1
        out.data[target : target + len(letters)] = letters.translate(table or None)


def _cut_at_blocks(request: Request, bounds: I64) -> tuple[I64, I64]:
    """The pieces in the file's order, and the block of each."""
    asked = np.flatnonzero(request.starts < request.stops)
    firsts = bounds.searchsorted(request.starts[asked], "right") - 1
    counts = bounds.searchsorted(request.stops[asked]) - firsts
    owners = asked.repeat(counts)
    blocks = np.arange(len(owners)) + (firsts + counts - counts.cumsum()).repeat(counts)
    starts = np.maximum(request.starts[owners], bounds[blocks])
    order = starts.argsort(kind="stable")
    owners, blocks, starts = owners[order], blocks[order], starts[order]
    pieces = np.zeros((len(blocks), kernels.PIECE_FIELDS), np.int64)
    pieces[:, START] = starts - bounds[blocks]
    pieces[:, STOP] = np.minimum(request.stops[owners], bounds[blocks + 1]) - bounds[blocks]
    pieces[:, DIRECTION] = directions = request.directions[owners]
    pieces[:, TARGET] = request.targets[owners] + directions * (starts - request.starts[owners])
    has_residues = pieces[:, START] < pieces[:, STOP]
    return blocks[has_residues], pieces[has_residues]


class _Reading:
    def __init__(self, routes: Routes, blocks: I64, pieces: I64, lock: Lock) -> None:
        self._routes, self._blocks, self._pieces, self._lock = routes, blocks, pieces, lock
        self._sizes = pieces[:, STOP] - pieces[:, START]
        self._windows = routes.block_windows[blocks]
        self._wanted = np.bincount(self._windows, self._sizes).astype(np.int64)

    def run(self, translation: bytes, out: U8, is_done: U8) -> None:
        def read(task: slice) -> None:
            held, clerk = self._route(task), take_clerk()
            rows, table = self._pieces[task].ravel(), np.frombuffer(translation, np.uint8)
            kernels.read_batch(clerk.desk, kernels.Batch(rows, table, out, is_done[task]))
            idle_clerks.append(clerk)
            del held

        tasks = self._tasks()
        with Run(min(self._routes.store.threads, len(tasks)), memory=sys.maxsize) as run:
            run.map(read, tasks)

    def _tasks(self) -> list[slice]:
        """Ever smaller, so that the threads end together."""
        costs, edges, done = np.cumsum(self._sizes + _PIECE_COST), [0], 0
        while edges[-1] < len(costs):
            share = (costs.item(-1) - done) // (_SHARES_PER_THREAD * self._routes.store.threads)
            last = costs.searchsorted(done + min(max(share, _LEAST_TASK), _MOST_TASK)).item()
            edges.append(min(last + 1, len(costs)))
            done = costs.item(edges[-1] - 1)
        return [slice(*ends) for ends in pairwise(edges)]

    def _route(self, task: slice) -> object:
        """Put addresses in a task's pieces, and give what must be held while they are used."""
        routes, blocks, windows = self._routes, self._blocks[task], self._windows[task]
        if (atlas := routes.atlas()) is None:
            return self._find_routes(task, np.arange(len(blocks)))
        self._pieces[task, WINDOW : BLOCK + 1] = addresses = atlas.addresses[blocks]
        is_unsure = ~addresses.all(axis=1)
        for at in set(windows.tolist()):
            if at in atlas.windows and routes.is_due(atlas.windows[at], self._wanted.item(at)):
                is_unsure |= windows == at
        rows = np.flatnonzero(is_unsure)
        return atlas, len(rows) and self._find_routes(task, rows)

    def _find_routes(self, task: slice, rows: I64) -> list[tuple[Route, Route]]:
        routes, held, checked = self._routes, [], None
        blocks = self._blocks[task][rows]
        is_first = np.diff(blocks, prepend=-1) != 0
        numbers, windows = blocks[is_first].tolist(), self._windows[task][rows][is_first]
        for number, count in zip(numbers, self._wanted[windows].tolist(), strict=True):
            window, block = routes.known(number)
            if not (window and block) or (window is not checked and routes.is_due(window, count)):
                with self._lock:
                    window, block = routes.prepare(number, count)
            held.append((window, block))
            checked = window
        with self._lock:
            routes.chart(numbers)
        addresses = np.array([(window.address, block.address) for window, block in held], np.int64)
        self._pieces[task][rows, WINDOW : BLOCK + 1] = addresses[is_first.cumsum() - 1]
        return held
