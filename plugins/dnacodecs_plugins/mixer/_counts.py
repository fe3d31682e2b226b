"""Context models: how often each base has followed a context."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I64, Struct, step
from dnacodecs.kernels.primitives import choose, prefetch

from ._fixed import EACH_BASE, share_of, shrunk
from ._frames import STATES, lagging_words, mirrored
from ._history import History, first, last
from ._opinions import LOCAL, LOCAL_IN_FRAME, LONG, LONG_IN_FRAME, REGIONAL, REGIONAL_IN_FRAME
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
    #: The other strand's row and base, counted one step late, once they are in the cache.
    pending: int = 0


class Contexts(Struct):
    """Those that fade quickly follow the local composition. Some keep each frame's counts apart."""

    local: Counts
    local_in_frame: Counts
    regional: Counts
    regional_in_frame: Counts
    long: Counts
    long_in_frame: Counts


def _new_counts(order: int, limit: int, prior: int, states: int = 1) -> Counts:
    """`limit` is in sightings, and `prior` in sixteenths of one."""
    return Counts(order, limit * _UNIT, prior * EACH_BASE, zeros(states * 4**order, np.int64))


def new_contexts(long_order: int, long_order_in_frame: int) -> Contexts:
    return Contexts(
        local=_new_counts(1, limit=12, prior=32),
        local_in_frame=_new_counts(1, limit=16, prior=32, states=STATES),
        regional=_new_counts(3, limit=100, prior=32),
        regional_in_frame=_new_counts(2, limit=150, prior=32, states=STATES),
        long=_new_counts(long_order, limit=250, prior=48),
        long_in_frame=_new_counts(long_order_in_frame, limit=1000, prior=48, states=STATES),
    )


@step
def _row(counts: Counts, context: int, state: int) -> int:
    return (state << 2 * counts.order) + last(context, counts.order)


@step
def _count(counts: Counts, row: int, base: int) -> None:
    shares = counts.table[row] + (_UNIT << 16 * base)
    faded = shares - shrunk(shares, 2)
    counts.table[row] = choose(share_of(shares, base) > counts.limit, faded, shares)


@step
def _count_soon(counts: Counts, word: int, state: int) -> None:
    _count(counts, counts.pending >> 2, counts.pending & 3)
    row = _row(counts, word >> 2, state)
    counts.pending = 4 * row + (word & 3)
    prefetch(counts.table, row)


@step
def _opinion(counts: Counts, context: int, state: int) -> int:
    counts.row = _row(counts, context, state)
    return counts.table[counts.row] + counts.prior


@step
def _learn_both_strands(counts: Counts, history: History) -> None:
    _count(counts, counts.row, history.forward & 3)
    _count_soon(counts, first(history.reverse, counts.order + 1), 0)
    prefetch(counts.table, _row(counts, history.forward << 2, 0))


@step
def _learn_in_frame(counts: Counts, history: History, state: int) -> None:
    """Count a base from a while ago, on both strands, now that its reading frame is clearer."""
    forward, reverse = lagging_words(history)
    _count(counts, _row(counts, forward >> 2, state), forward & 3)
    _count_soon(counts, reverse, mirrored(state))
    prefetch(counts.table, _row(counts, history.forward, state))


@step
def give_local_counts(contexts: Contexts, context: int, state: int, opinions: I64) -> None:
    opinions[LOCAL] = _opinion(contexts.local, context, 0)
    opinions[LOCAL_IN_FRAME] = _opinion(contexts.local_in_frame, context, state)


@step
def give_wider_counts(contexts: Contexts, context: int, state: int, opinions: I64) -> None:
    opinions[REGIONAL] = _opinion(contexts.regional, context, 0)
    opinions[REGIONAL_IN_FRAME] = _opinion(contexts.regional_in_frame, context, state)
    opinions[LONG] = _opinion(contexts.long, context, 0)
    opinions[LONG_IN_FRAME] = _opinion(contexts.long_in_frame, context, state)


@step
def learn_local_counts(contexts: Contexts, base: int) -> None:
    _count(contexts.local, contexts.local.row, base)
    _count(contexts.local_in_frame, contexts.local_in_frame.row, base)


@step
def learn_wider_counts(contexts: Contexts, history: History, state: int) -> None:
    """`state` is the likeliest reading frame for the next base."""
    _count(contexts.regional, contexts.regional.row, history.forward & 3)
    _learn_in_frame(contexts.regional_in_frame, history, state)
    _learn_both_strands(contexts.long, history)
    _learn_in_frame(contexts.long_in_frame, history, state)
