"""A sequence's repeats in one quick pass: at each free seed, the longest that the table offers."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from dnacodecs.kernels import U8, Struct, kernel, step
from dnacodecs.kernels.matching.matcher import (
    STRETCH,
    Matcher,
    extend,
    new_matcher,
    recall,
    remember,
    sample,
)
from dnacodecs.kernels.matching.repeats import Repeats, repeats_of
from dnacodecs.kernels.matching.seeds import position_of
from dnacodecs.kernels.slices import slices

if TYPE_CHECKING:
    from dnacodecs.codecs.contract import Job

#: A shorter repeat saves about what it costs to describe.
_SHORTEST = 32
_WAYS = 4


class _Search(Struct):
    matcher: Matcher
    found: Repeats
    count: int = 0
    #: Where the last repeat stops.
    floor: int = 0


def find_repeats(bases: U8, job: Job | None = None) -> Repeats:
    """Approximate repeats on both strands, in order and apart."""
    matcher = new_matcher(bases, ways=_WAYS)
    columns = np.empty((3, len(bases) // _SHORTEST), np.int32)
    search = _Search(matcher, Repeats(*columns))
    for start, stop in slices(len(bases), job, reported=False):
        _search_slice(search, start, stop)
    return repeats_of(*columns[:, : search.count])


@kernel
def _search_slice(search: _Search, start: int, stop: int) -> None:
    matcher = search.matcher
    for first in range(start, stop, STRETCH):
        for at in range(sample(matcher, first, stop)):
            seed = matcher.seeds[at]
            if position_of(seed) >= search.floor:
                _take_longest(search, seed)
            remember(matcher, seed)


@step
def _take_longest(search: _Search, seed: int) -> None:
    found, longest = search.found, _SHORTEST - 1
    for way in range(_WAYS):
        diagonal = recall(search.matcher, seed, way)
        start, stop = extend(search.matcher, diagonal, position_of(seed), search.floor)
        if stop - start > longest:
            found.start[search.count], found.stop[search.count] = start, stop
            found.diagonal[search.count], longest = diagonal, stop - start
    if longest >= _SHORTEST:
        search.floor = found.stop[search.count]
        search.count += 1
