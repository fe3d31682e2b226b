"""The statistical index: a suffix array whose LCP intervals stand for the suffix tree's arcs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from pydivsufsort import divsufsort
from pydivsufsort.dll import libdivsufsort

from dnacodecs.kernels import I32, I64, U8, Struct, kernel, step
from dnacodecs_plugins.offline._gain import Rules, gain

#: Ends each stretch of the text. No word contains it.
BARRIER = 4
_MIXED = 5


class Arcs(Struct):
    """Each arc's words start at `suffixes[first:stop]` and have lengths `shortest` to `longest`."""

    first: I32
    stop: I32
    shortest: I32
    longest: I32
    #: No word of the arc gains more.
    bound: I64
    count: int = 0


class Index(NamedTuple):
    suffixes: I32
    arcs: Arcs
    #: Whether each symbol lies in a repeated word of the least length.
    is_repeated: U8


class _Path(Struct):
    """A stack of the nodes whose leaves have not all been seen, and what is known of those."""

    depth: I32
    first: I32
    leftmost: I32
    rightmost: I32
    #: The symbol before every occurrence, or `_MIXED`.
    before: U8
    top: int = 0


def build_index(text: U8, rules: Rules) -> Index:
    size = len(text)
    suffixes = _suffix_array(text)
    shared, is_repeated = np.empty(size, np.int32), np.zeros(size, np.uint8)
    _measure_shared_prefixes(text, suffixes, shared)
    _mark_repeated(suffixes, shared, rules.min_length, is_repeated)
    first, stop, shortest, longest, depth, start, leftmost, rightmost = (
        np.zeros(size + 1, np.int32) for _ in range(8)
    )
    arcs = Arcs(first, stop, shortest, longest, np.zeros(size, np.int64))
    path = _Path(depth, start, leftmost, rightmost, np.zeros(size + 1, np.uint8))
    _list_arcs(text, suffixes, shared, rules, path, arcs)
    return Index(suffixes, arcs, is_repeated)


def _suffix_array(text: U8) -> I32:
    # The library's OpenMP threads would pass the run's limit, and hang a process forked later.
    set_threads = getattr(libdivsufsort, "omp_set_num_threads", None)
    if set_threads is None:
        return divsufsort(text)
    threads = libdivsufsort.omp_get_max_threads()
    set_threads(1)
    try:
        return divsufsort(text)
    finally:
        set_threads(threads)


@kernel
def _measure_shared_prefixes(text: U8, suffixes: I32, shared: I32) -> None:
    """By position, how many bases each suffix shares with the one sorted before it."""
    for rank in range(len(text)):
        shared[suffixes[rank]] = suffixes[rank - 1] if rank else len(text) - 1
    length = 0
    for at in range(len(text)):
        other = shared[at]
        while text[at + length] == text[other + length] and text[at + length] != BARRIER:
            length += 1
        shared[at] = length
        length = max(length - 1, 0)


@kernel
def _mark_repeated(suffixes: I32, shared: I32, length: int, is_repeated: U8) -> None:
    for rank in range(1, len(suffixes)):
        if shared[suffixes[rank]] >= length:
            is_repeated[suffixes[rank]] = is_repeated[suffixes[rank - 1]] = 1
    reach = 0
    for at in range(len(suffixes)):
        if is_repeated[at]:
            reach = at + length
        is_repeated[at] = at < reach


@kernel
def _list_arcs(text: U8, suffixes: I32, shared: I32, rules: Rules, path: _Path, arcs: Arcs) -> None:
    """Walk the tree from the leaves up, pruned at the greatest length. The root is `path[0]`."""
    for rank in range(len(suffixes)):
        at = suffixes[rank]
        depth = min(shared[suffixes[rank + 1]], rules.max_length) if rank + 1 < len(text) else 0
        before = text[at - 1] if at and text[at - 1] != BARRIER else _MIXED
        path.top += 1
        top = path.top
        path.first[top], path.leftmost[top], path.rightmost[top] = rank, at, at
        path.before[top] = before
        while path.top and path.depth[path.top - 1] >= depth:
            _merge_into_parent(path)
            if path.depth[path.top] == depth:
                break
            parent_depth = max(depth, path.depth[path.top - 1])
            _note_arc(arcs, rules, path, rank + 1, max(parent_depth + 1, rules.min_length))
        path.depth[path.top] = depth


@step
def _merge_into_parent(path: _Path) -> None:
    child, parent = path.top, path.top - 1
    path.leftmost[parent] = min(path.leftmost[parent], path.leftmost[child])
    path.rightmost[parent] = max(path.rightmost[parent], path.rightmost[child])
    if path.before[parent] != path.before[child]:
        path.before[parent] = _MIXED
    path.top = parent


@step
def _note_arc(arcs: Arcs, rules: Rules, path: _Path, stop: int, shortest: int) -> None:
    node = path.top
    longest, leftmost = path.depth[node], path.leftmost[node]
    # A word that always follows the same base gains no more than the word one place to its left,
    # and would only crowd the queue. Pruned words are kept at intervals that tile their repeat.
    is_tile = longest == rules.max_length and leftmost % longest == 0
    if shortest > longest or not (path.before[node] == _MIXED or is_tile):
        return
    span = path.rightmost[node] - leftmost
    longest = min(longest, span)
    count = min(stop - path.first[node], span // shortest + 1)
    bound = gain(rules, longest, count)
    if shortest <= longest and bound > 0:
        arc = arcs.count
        arcs.first[arc], arcs.stop[arc], arcs.bound[arc] = path.first[node], stop, bound
        arcs.shortest[arc], arcs.longest[arc] = shortest, longest
        arcs.count += 1
