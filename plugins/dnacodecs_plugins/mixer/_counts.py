"""Context models: how often each base has followed a context."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I64, Struct, step
from dnacodecs.kernels.primitives import choose, prefetch

from ._fixed import EACH_BASE, share_of
from ._frames import lagging_words, mirrored
from ._history import History, first, last
from ._tables import zeros

#: What one sighting adds to a count.
_UNIT = 16


class Counts(Struct):
    order: int
    #: Counts fade by a quarter when one passes this.
    limit: int
    #: Shares that are added to the counts.
    prior: int
    table: I64
    #: The row that gave the last opinion.
    row: int = 0
    #: The other strand's row and base, which are counted one step late, once they are in the cache.
    pending: int = 0


def new_counts(order: int, limit: int, prior: int, states: int = 1) -> Counts:
    """`limit` is in sightings, and `prior` in sixteenths of one."""
    return Counts(order, limit * _UNIT, prior * EACH_BASE, zeros(states * 4**order, np.int64))


@step
def _row(counts: Counts, context: int, state: int) -> int:
    return (state << 2 * counts.order) + last(context, counts.order)


@step
def _count(counts: Counts, row: int, base: int) -> None:
    shares = counts.table[row] + (_UNIT << 16 * base)
    faded = shares - ((shares >> 2) & (0x3FFF * EACH_BASE))
    counts.table[row] = choose(share_of(shares, base) > counts.limit, faded, shares)


@step
def _count_soon(counts: Counts, word: int, state: int) -> None:
    _count(counts, counts.pending >> 2, counts.pending & 3)
    row = _row(counts, word >> 2, state)
    counts.pending = 4 * row + (word & 3)
    prefetch(counts.table, row)


@step
def opinion(counts: Counts, context: int, state: int) -> int:
    counts.row = _row(counts, context, state)
    return counts.table[counts.row] + counts.prior


@step
def learn_one_strand(counts: Counts, base: int) -> None:
    _count(counts, counts.row, base)


@step
def learn_both_strands(counts: Counts, history: History) -> None:
    _count(counts, counts.row, history.forward & 3)
    _count_soon(counts, first(history.reverse, counts.order + 1), 0)
    prefetch(counts.table, _row(counts, history.forward << 2, 0))


@step
def learn_in_frame(counts: Counts, history: History, state: int) -> None:
    """Count a base from a while ago, on both strands, now that its reading frame is clearer."""
    forward, reverse = lagging_words(history)
    _count(counts, _row(counts, forward >> 2, state), forward & 3)
    _count_soon(counts, reverse, mirrored(state))
