"""Shares a few tables of frequencies among many keys.

This is Lloyd's algorithm with bits as the distance. A key whose table differs from the last key's
costs bits too, so each round assigns all keys at once, by the cheapest path through them.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, I64, U8, Struct, kernel, step
from dnacodecs.kernels.primitives import (
    Vector,
    bit_length,
    choose,
    highest,
    lane_bits,
    load,
    splat,
    trailing_zeros,
)

MAX_TABLES = 64
_UNIT_BITS = 8  # Costs are in 256ths of a bit.
_CHANGE_COST = 8 << _UNIT_BITS
_ODDS_BITS = 12
_HEAVIEST_BITS = 18  # Counts are scaled down to this, so that costs fit 32 bits.


def _logarithms() -> I32:
    """Of 0 to 2**_ODDS_BITS, by squaring, since `log2` may differ from one machine to the next."""
    numbers = np.maximum(np.arange((1 << _ODDS_BITS) + 1), 1)
    logarithms = np.frexp(numbers)[1].astype(np.int64) - 1
    rest = numbers << 30 - logarithms
    for _ in range(_UNIT_BITS):
        rest = rest * rest >> 30
        carry = rest >> 31
        logarithms, rest = 2 * logarithms + carry, rest >> carry
    return logarithms.astype(np.int32)


_COSTS = (_ODDS_BITS << _UNIT_BITS) - _logarithms()


class _Keys(Struct):
    """The keys that occur."""

    counts: I32  # A row of `symbols` for each.
    totals: I64
    symbols: int
    tables: U8
    # For each key: the tables that are best reached by a change, and the best table after it.
    changes: I64
    best: U8


@step
def _savings(keys: _Keys, key: int, costs: I32) -> Vector:
    """Minus the cost of a key's values under each table."""
    savings = splat(np.int32, MAX_TABLES, 0)
    shift = max(bit_length(keys.totals[key]) - _HEAVIEST_BITS, 0)
    for symbol in range(keys.symbols):
        count = keys.counts[key * keys.symbols + symbol] >> shift
        savings -= load(costs, symbol * MAX_TABLES, MAX_TABLES) * count
    return savings


@kernel
def _assign(keys: _Keys, costs: I32) -> None:
    paths = splat(np.int32, MAX_TABLES, 0)
    for key in range(len(keys.totals)):
        is_changed = paths < -_CHANGE_COST
        keys.changes[key] = lane_bits(is_changed)
        paths = choose(is_changed, -_CHANGE_COST, paths) + _savings(keys, key, costs)
        paths -= highest(paths)
        keys.best[key] = trailing_zeros(lane_bits(paths == 0))
    is_free = 1
    table = 0
    for key in range(len(keys.totals) - 1, -1, -1):
        table = keys.tables[key] = choose(is_free, keys.best[key], table)
        is_free = keys.changes[key] >> table & 1


@kernel
def _pool(keys: _Keys, pooled: I64) -> None:
    for key in range(len(keys.totals)):
        row, counts = pooled[keys.tables[key] * keys.symbols :], keys.counts[key * keys.symbols :]
        for symbol in range(keys.symbols):
            row[symbol] += counts[symbol]


def _pooled(keys: _Keys) -> I64:
    pooled = np.zeros((MAX_TABLES, keys.symbols), np.int64)
    _pool(keys, pooled.ravel())
    return pooled


@kernel
def _keep_occurring(counts: I32, symbols: int, totals: I64, means: I64, latest: I64) -> int:
    """Move the keys that occur to the front, and count them. A key's `latest` is one of those."""
    kept = 0
    for key in range(len(latest)):
        total = moment = 0
        for symbol in range(symbols):
            count = counts[kept * symbols + symbol] = counts[key * symbols + symbol]
            total, moment = total + count, moment + symbol * count
        if total:
            totals[kept], means[kept], kept = total, (moment << 12) // total, kept + 1
        latest[key] = max(kept - 1, 0)
    return kept


def _first_tables(means: I64, totals: I64, most: int) -> U8:
    """Groups of keys with like means. Heavy keys count for less, so that light ones get tables."""
    order = np.sort(means << 16 | np.arange(len(means))) & 0xFFFF  # Quicker than a stable sort.
    weights = np.sqrt(totals[order]).astype(np.int64)  # Square roots are exact in IEEE arithmetic.
    tables = np.empty(len(totals), np.uint8)
    tables[order] = (np.cumsum(weights) - weights) * most // weights.sum()
    return tables


def cluster(counts: I32, most: int, rounds: int) -> tuple[U8, I64]:
    """Each key's table, and counts by table and symbol. It spoils the counts by key and symbol."""
    totals, means, latest = np.empty((3, len(counts)), np.int64)
    kept = _keep_occurring(counts.ravel(), counts.shape[1], totals, means, latest)
    counts, totals = counts[:kept], totals[:kept]
    tables = _first_tables(means[:kept], totals, most)
    paths = np.empty(len(totals), np.int64), np.empty(len(totals), np.uint8)
    keys = _Keys(counts.ravel(), totals, counts.shape[1], tables, *paths)
    for _ in range(rounds):
        pooled = _pooled(keys).T
        odds = (pooled << _ODDS_BITS) // np.maximum(pooled.sum(axis=0), 1)
        _assign(keys, _COSTS[odds].ravel())
    pooled = _pooled(keys)
    is_used = pooled.any(axis=1)
    numbers = (np.cumsum(is_used) - 1).astype(np.uint8)
    # A key that never occurs takes the table before it, which costs least to write.
    return numbers[tables][latest], pooled[is_used]
