"""Context tree weighting, in integers.

A base is two binary decisions, its high bit and then its low bit, and each of the three possible
decisions has a tree whose levels branch on the bases before (As, before the start). A node's
weighted probability of all that it has seen is 1/8 of its Krichevsky-Trofimov estimate plus 7/8 of
the product of its children's. Only the ratio of those two terms matters to a prediction, so a node
keeps the first term's share, its *weight*.

Probabilities and weights have 30 bits, and every division and shift rounds down. `predict` and
`learn` are the definition. They depart from exact weighting in two ways that let old evidence
fade: counts are halved when they total 1024, and a weight stays 2**-12 away from 0 and 1.

Bitstream: a byte for the depth, which is at most 11 and at most half the bit length of the number
of bases, rounded up; then the decisions, arithmetic-coded with the top 16 bits of the root's
prediction.
"""

from __future__ import annotations

import numpy as np

from dnacodecs import Job
from dnacodecs.kernels import I32, I64, U8, U16, Struct, adaptive, kernel, step
from dnacodecs.kernels.adaptive import Channel, code_bit
from dnacodecs.kernels.arithmetic import PROBABILITY_BITS
from dnacodecs.kernels.primitives import choose, divide, prefetch
from dnacodecs.kernels.slices import slices
from dnacodecs.kernels.varint import Cursor

MAX_DEPTH = 11
_WHAT = "the CTW stream"
_BITS = 30
_ONE = 1 << _BITS
_FIRST_WEIGHT = _ONE >> 3
_LEAST_WEIGHT = _ONE >> 12
_COUNT_LIMIT = 1 << 10
_CACHED_DEPTHS = 7


class Tree(Struct):
    depth: int
    #: Each node's zeros and ones, and how far its weight has moved. Untouched memory stays free.
    counts: U16
    weights: I32
    #: By depth, the nodes of the latest prediction and their two probabilities of a 1.
    nodes: I64
    estimated: I64
    weighted: I64
    #: The bases before, the latest in the low bits.
    history: int = 0


def new_tree(depth: int) -> Tree:
    size = 4 ** (depth + 1) - 1
    nodes, estimated, weighted = np.zeros((3, depth + 1), np.int64)
    counts, weights = np.zeros(2 * size, np.uint16), np.zeros(size, np.int32)
    return Tree(depth, counts, weights, nodes, estimated, weighted)


def encode(bases: U8, job: Job, depth: int = MAX_DEPTH) -> bytes:
    depth = min(depth, _deepest(len(bases)))
    channel = adaptive.encoder(len(bases))
    _code(channel, bases, depth, job)
    return bytes([depth]) + adaptive.encoded(channel)


def decode(payload: U8, count: int, job: Job) -> U8:
    cursor = Cursor(payload, _WHAT)
    depth = cursor.byte()
    if depth > _deepest(count):
        raise cursor.error(f"has a tree of depth {depth}")
    channel, bases = adaptive.decoder(cursor.rest()), np.zeros(count, np.uint8)
    _code(channel, bases, depth, job)
    adaptive.check_consumed(channel, _WHAT)
    return bases


def _deepest(count: int) -> int:
    """Deeper contexts than this would seldom be seen twice."""
    return min(MAX_DEPTH, (count.bit_length() + 1) // 2)


def _code(channel: Channel, bases: U8, depth: int, job: Job) -> None:
    tree = new_tree(depth)
    for start, stop in slices(len(bases), job):
        _code_slice(channel, tree, bases[start:stop])
        adaptive.check_not_dry(channel, _WHAT)


@step
def predict(tree: Tree, decision: int) -> int:
    """The probability of a 1 for the high bit (decision 0) or the low (1 + the high bit)."""
    weighted = 0
    for depth in range(tree.depth, -1, -1):
        last_context = (1 << 2 * depth) - 1  # Also how many nodes the levels above have.
        node = last_context + 3 * (tree.history & last_context) + decision
        zeros, ones = tree.counts[2 * node], tree.counts[2 * node + 1]
        estimated = divide((2 * ones + 1) << (_BITS - 1), zeros + ones + 1)
        weight = _ONE if depth == tree.depth else _FIRST_WEIGHT + tree.weights[node]
        weighted = (weight * estimated + (_ONE - weight) * weighted) >> _BITS
        tree.nodes[depth], tree.estimated[depth], tree.weighted[depth] = node, estimated, weighted
    return weighted


@step
def learn(tree: Tree, bit: int) -> None:
    """Count the bit, and move each weight on the path by Bayes' rule."""
    for depth in range(tree.depth + 1):
        node, estimated, weighted = tree.nodes[depth], tree.estimated[depth], tree.weighted[depth]
        weight = divide(
            (_FIRST_WEIGHT + tree.weights[node]) * choose(bit, estimated, _ONE - estimated),
            choose(bit, weighted, _ONE - weighted),
        )
        tree.weights[node] = max(_LEAST_WEIGHT, min(weight, _ONE - _LEAST_WEIGHT)) - _FIRST_WEIGHT
        zeros, ones = tree.counts[2 * node] + 1 - bit, tree.counts[2 * node + 1] + bit
        halve = 1 if zeros + ones >= _COUNT_LIMIT else 0
        tree.counts[2 * node], tree.counts[2 * node + 1] = zeros >> halve, ones >> halve


@step
def _prefetch_next(tree: Tree) -> None:
    """Whatever the coming base is, the nodes that follow it at each depth lie side by side."""
    for depth in range(_CACHED_DEPTHS, tree.depth + 1):
        last_context = (1 << 2 * depth) - 1
        first = last_context + 3 * (tree.history << 2 & last_context)
        for node in (first, first + 11):
            prefetch(tree.counts, 2 * node)
            prefetch(tree.weights, node)


@kernel
def _code_slice(channel: Channel, tree: Tree, bases: U8) -> None:
    for at in range(len(bases)):
        _prefetch_next(tree)
        known = 1
        for place in range(1, -1, -1):
            one = predict(tree, known - 1) >> (_BITS - PROBABILITY_BITS)
            bit = code_bit(channel, bases[at] >> place & 1, one)
            learn(tree, bit)
            known = known << 1 | bit
        bases[at] = known & 3
        tree.history = (tree.history << 2 | known & 3) & ((1 << 2 * MAX_DEPTH) - 1)
