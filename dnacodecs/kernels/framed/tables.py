"""rANS tables over 256 symbols.

A table is stored as the square roots of its weights: that spends precision where counts are
large enough to warrant it.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I16, I32, I64, U8, U32, kernel, routine, step
from dnacodecs.kernels.primitives import bit_length, divide, splat, stack_buffer, store

SYMBOLS = 256
SCALE_BITS = 12
SCALE = 1 << SCALE_BITS
#: Costs are in 256ths of a bit.
COST_BITS = 8
#: A search table has this many groups of as many symbols.
GROUP = 16
SEARCH_SIZE = GROUP + SYMBOLS + GROUP


@routine
def _normalise(roots: I32, frequencies: I32) -> None:
    """Frequencies that add up to SCALE, at least 1 wherever the root is not 0."""
    total = 0
    for symbol in range(SYMBOLS):
        total += roots[symbol] * roots[symbol]
    excess = -SCALE
    for symbol in range(SYMBOLS):
        weight = roots[symbol] * roots[symbol]
        share = divide(weight * SCALE + (total >> 1), max(total, 1))
        frequencies[symbol] = max(share, min(weight, 1))
        excess += frequencies[symbol]
    if total == 0:
        frequencies[0], excess = SCALE, 0
    while excess:
        largest = 0
        for symbol in range(SYMBOLS):
            largest = max(largest, frequencies[symbol])
        for symbol in range(SYMBOLS):
            if excess and 2 * frequencies[symbol] > largest:
                change = 1 if excess < 0 else -1
                frequencies[symbol] += change
                excess += change


@kernel
def _fill_frequencies(roots: I32, frequencies: I32) -> None:
    for first in range(0, len(roots), SYMBOLS):
        _normalise(roots[first:], frequencies[first:])


def frequencies_of(roots: I32) -> I32:
    frequencies = np.empty_like(roots)
    _fill_frequencies(roots, frequencies)
    return frequencies


def roots_of(counts: I64) -> I32:
    """The stored form of tables, given a row of counts for each."""
    counts = counts.reshape(-1, SYMBOLS)
    totals = np.maximum(counts.sum(axis=1, keepdims=True), 1)
    # About two standard errors a step, and no finer than the frequencies can tell.
    weights = counts * np.minimum(totals * 6, 16 * 6 * SCALE) // totals
    roots = (np.searchsorted(np.arange(1, 1024) ** 2, weights, side="right") + 2) // 4
    return np.maximum(roots, counts > 0).astype(np.int32).ravel()


@step
def fixed_log2(value: int) -> int:
    """The logarithm of a number from 1 to 2**31, in cost units."""
    result = bit_length(value) - 1
    mantissa = (value << 30) >> result
    for _ in range(COST_BITS):
        mantissa = (mantissa * mantissa) >> 30
        result = 2 * result + (mantissa >> 31)
        mantissa >>= mantissa >> 31
    return result


@kernel
def _fill_costs(frequencies: I32, costs: I64) -> None:
    for at in range(len(frequencies)):
        costs[at] = (SCALE_BITS << COST_BITS) - fixed_log2(max(frequencies[at], 1))


def costs_of(roots: I32) -> I64:
    costs = np.empty(len(roots), np.int64)
    _fill_costs(frequencies_of(roots), costs)
    return costs


@kernel
def _fill_encoding(frequencies: I32, entries: I64) -> None:
    start = 0
    for at in range(len(frequencies)):
        frequency = max(frequencies[at], 1)
        shift = 31 + bit_length(frequency - 1)
        reciprocal = divide((1 << shift) + frequency - 1, frequency)
        entries[at] = reciprocal << 32 | frequency << 19 | (start & (SCALE - 1)) << 6 | shift
        start += frequencies[at]


def encoding_tables(roots: I32) -> I64:
    """For each symbol, top bits first: reciprocal (32), frequency (13), start (13), shift (6)."""
    entries = np.empty(len(roots), np.int64)
    _fill_encoding(frequencies_of(roots), entries)
    return entries


@kernel
def _fill_decoding(roots: I32, slots: U32) -> None:
    frequencies = stack_buffer(np.int32, SYMBOLS)
    at = 0
    for first in range(0, len(roots), SYMBOLS):
        _normalise(roots[first:], frequencies)
        for symbol in range(SYMBOLS):
            entry = (frequencies[symbol] - 1) << 20 | symbol
            for offset in range(frequencies[symbol]):
                slots[at + offset] = entry | offset << 8
            at += frequencies[symbol]


def decoding_tables(roots: I32) -> U32:
    """For each slot, from the top bit down: frequency - 1 (12), offset in it (12), symbol (8)."""
    slots = np.empty(len(roots) // SYMBOLS * SCALE, np.uint32)
    _fill_decoding(roots, slots)
    return slots


@kernel
def _fill_compact(roots: I32, symbols: U8, shares: U32) -> None:
    frequencies, at = stack_buffer(np.int32, SYMBOLS), 0
    for first in range(0, len(roots), SYMBOLS):
        _normalise(roots[first:], frequencies)
        for symbol in range(SYMBOLS):
            shares[first + symbol] = frequencies[symbol] << 16 | at & (SCALE - 1)
            for offset in range(frequencies[symbol]):
                symbols[at + offset] = symbol
            at += frequencies[symbol]


def compact_tables(roots: I32) -> tuple[U8, U32]:
    """A symbol for each slot, and for each symbol its frequency (16) and its first slot (16).

    They take two steps to read, but are a third of the size for a region to bring into the cache.
    """
    symbols, shares = np.empty(len(roots) // SYMBOLS * SCALE, np.uint8), np.empty(len(roots), "u4")
    if len(roots):
        _fill_compact(roots, symbols, shares)
    return symbols, shares


def search_tables(roots: I32) -> I16:
    """The slot at which each group of symbols ends, and then that at which each symbol starts.

    A symbol is found by two comparisons of vectors, and a codec's many tables take next to no room.
    """
    tables = np.zeros((len(roots) // SYMBOLS, SEARCH_SIZE), np.int16)
    if len(roots):
        ends = frequencies_of(roots).reshape(-1, SYMBOLS).cumsum(axis=1)
        tables[:, :GROUP] = ends[:, GROUP - 1 :: GROUP]
        tables[:, GROUP + 1 : GROUP + 1 + SYMBOLS] = ends
    return tables.ravel()


@routine
def expand_search_tables(tables: I16, symbols: U8, shares: U32) -> None:
    """Make their `compact_tables`. `symbols` has room for a vector more."""
    for table in range(len(tables) // SEARCH_SIZE):
        starts = tables[table * SEARCH_SIZE + GROUP :]
        for symbol in range(SYMBOLS):
            start, stop = starts[symbol], starts[symbol + 1]
            shares[table * SYMBOLS + symbol] = (stop - start) << 16 | start
            while start < stop:
                store(symbols, table * SCALE + start, splat(np.uint8, 32, symbol))
                start += 32
