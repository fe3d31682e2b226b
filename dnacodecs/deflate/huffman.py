"""Huffman codes: the lengths that zlib would choose, and the canonical code of any lengths."""

from __future__ import annotations

import numpy as np

from dnacodecs.deflate.blocks import SYMBOLS
from dnacodecs.kernels import I32, I64, U16, routine, step
from dnacodecs.kernels.primitives import stack_buffer

MAX_BITS = 15
_DEPTHS, _NODES = MAX_BITS + 1, 2 * SYMBOLS
_REVERSED = np.array([int(f"{byte:08b}"[::-1], 2) for byte in range(256)])
#: A node in the heap is `weight << 20 | height << 10 | number`. Its number breaks no tie.
_NODE_BITS = 10
_NODE = (1 << _NODE_BITS) - 1


@routine
def assign_codes(lengths: U16, codes: U16) -> bool:
    """The canonical codes, first bit lowest. False if the lengths ask for more than there are."""
    following = stack_buffer(np.int64, _DEPTHS)
    for bits in range(_DEPTHS):
        following[bits] = 0
    for symbol in range(len(lengths)):
        following[lengths[symbol]] += 1
    used = 0
    for bits in range(1, MAX_BITS + 1):
        used, following[bits] = used + (following[bits] << (16 - bits)), used
    for symbol in range(len(lengths)):
        code = following[lengths[symbol]] if lengths[symbol] else 0
        following[lengths[symbol]] += 1 << (16 - lengths[symbol])
        codes[symbol] = _REVERSED[code & 255] << 8 | _REVERSED[code >> 8 & 255]
    return used <= 1 << 16


@routine
def _sift(heap: I64, size: int, at: int) -> None:
    node = heap[at]
    while 2 * at <= size:
        child = 2 * at
        if child < size and heap[child + 1] >> _NODE_BITS <= heap[child] >> _NODE_BITS:
            child += 1
        if node >> _NODE_BITS <= heap[child] >> _NODE_BITS:
            break
        heap[at], at = heap[child], child
    heap[at] = node


@step
def _heap_of(counts: I32, heap: I64) -> int:
    """The symbols in use, and others until there are two. Gives their number."""
    size, highest = 0, -1
    for symbol in range(len(counts)):
        if counts[symbol]:
            size, highest = size + 1, symbol
            heap[size] = counts[symbol] << 2 * _NODE_BITS | symbol
    while size < 2:
        size, highest = size + 1, highest + 1
        heap[size] = 1 << 2 * _NODE_BITS | (highest if highest <= 2 else 0)
    for at in range(size // 2, 0, -1):
        _sift(heap, size, at)
    return size


@routine
def choose_lengths(counts: I32, limit: int, lengths: U16) -> None:
    """Code lengths of at most `limit` bits, with ties and the limit settled as zlib does."""
    heap = stack_buffer(np.int64, _NODES)
    # Nodes in the order that they leave the heap: the children of inner node n are at 2n, 2n + 1.
    taken = stack_buffer(np.int64, _NODES)
    depths = stack_buffer(np.int64, _NODES)
    leaves = stack_buffer(np.int64, _DEPTHS)
    inner = _heap_of(counts, heap) - 1
    for node in range(inner):
        first, heap[1] = heap[1], heap[inner + 1 - node]
        _sift(heap, inner - node, 1)
        second = heap[1]
        taken[2 * node], taken[2 * node + 1] = first & _NODE, second & _NODE
        weight = (first >> 2 * _NODE_BITS) + (second >> 2 * _NODE_BITS)
        height = max(first >> _NODE_BITS & _NODE, second >> _NODE_BITS & _NODE) + 1
        heap[1] = (weight << _NODE_BITS | height) << _NODE_BITS | SYMBOLS + node
        _sift(heap, inner - node, 1)

    for bits in range(_DEPTHS):
        leaves[bits] = 0
    for symbol in range(len(lengths)):
        lengths[symbol] = 0
    depths[SYMBOLS + inner - 1] = too_deep = 0
    for at in range(2 * inner - 1, -1, -1):
        depth = depths[SYMBOLS + at // 2] + 1
        too_deep += depth > limit
        depths[taken[at]] = depth = min(depth, limit)
        leaves[depth] += taken[at] < SYMBOLS

    for _ in range(0, too_deep, 2):
        bits = limit - 1
        while leaves[bits] == 0:
            bits -= 1
        leaves[bits] -= 1
        leaves[bits + 1] += 2
        leaves[limit] -= 1
    bits = limit
    for at in range(2 * inner):
        if taken[at] < SYMBOLS:
            while leaves[bits] == 0:
                bits -= 1
            leaves[bits] -= 1
            lengths[taken[at]] = bits
