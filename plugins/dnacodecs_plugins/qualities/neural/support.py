"""How well the rest of a block bears out each base. One that it contradicts is likely an error."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import U8, U32, kernel, step
from dnacodecs.kernels.primitives import prefetch, stack_buffer

#: A base is counted after this many, on each strand.
ORDER = 12
_MASK = (1 << 2 * ORDER) - 1
_MULTIPLIER = 0x9E3779B1
_MOST_BITS = 22
_BATCH = 256
_BATCH_CELLS = 2 * _BATCH


def _verdicts() -> U8:
    """By a base's own count and the sum of the other three's, as a number from 0 to 15."""
    own, others = np.arange(256)[:, None], np.arange(256)
    verdicts = 4 * np.digitize(own, (2, 4, 16))
    for quarters in (1, 16, 96):
        verdicts = verdicts + (4 * others > quarters * own)
    return verdicts.astype(np.uint8).ravel()


_VERDICTS = _verdicts()


@step
def _cell(context: int, base: int, bits: int) -> int:
    return (context * _MULTIPLIER & 0xFFFF_FFFF) >> 32 - bits << 2 | base


@step
def _find_cells(codes: U8, start: int, stop: int, counts: U8, bits: int, cells: U32) -> None:
    """Two for each base: after those before it, and on the other strand after those behind it."""
    before = behind = 0
    for at in range(start, start + ORDER):
        before = before << 2 | codes[at] & 3
        behind = behind >> 2 | (codes[at + ORDER] & 3 ^ 2) << 2 * ORDER - 2
    for at in range(start, stop):
        base = codes[at + ORDER] & 3
        behind = behind >> 2 | (codes[at + 2 * ORDER] & 3 ^ 2) << 2 * ORDER - 2
        forward, backward = _cell(before, base, bits), _cell(behind, base ^ 2, bits)
        prefetch(counts, forward)
        prefetch(counts, backward)
        cells[2 * (at - start)], cells[2 * (at - start) + 1] = forward, backward
        before = (before << 2 | base) & _MASK


@step
def _verdict(counts: U8, cell: int) -> int:
    others = counts[cell ^ 1] + counts[cell ^ 2] + counts[cell ^ 3]
    return _VERDICTS[counts[cell] << 8 | min(others, 255)]


@kernel
def _weigh(codes: U8, counts: U8, bits: int, support: U8) -> None:
    cells = stack_buffer(np.uint32, _BATCH_CELLS)
    for start in range(0, len(support), _BATCH):
        stop = min(start + _BATCH, len(support))
        _find_cells(codes, start, stop, counts, bits, cells)
        for at in range(2 * (stop - start)):
            counts[cells[at]] += counts[cells[at]] < 255
    for start in range(0, len(support), _BATCH):
        stop = min(start + _BATCH, len(support))
        _find_cells(codes, start, stop, counts, bits, cells)
        for at in range(stop - start):
            forward, backward = _verdict(counts, cells[2 * at]), _verdict(counts, cells[2 * at + 1])
            support[start + at] = forward << 4 | backward


def weigh(codes: U8) -> U8:
    """Two verdicts for each base. `codes` has `ORDER` more at either end."""
    support = np.empty(len(codes) - 2 * ORDER, np.uint8)
    bits = min(len(support).bit_length(), _MOST_BITS)
    _weigh(codes, np.zeros(4 << bits, np.uint8), bits, support)
    return support
