"""The bases seen so far, on both strands."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import U8, Struct, step
from dnacodecs.kernels.primitives import shift_right

#: Room at each end of the text for vector loads.
_MARGIN = 128


class History(Struct):
    """The text grows outwards from its centre: bases to the right, their complements to the left.

    Read from left to right, the left half is thus the reverse strand, and a reverse-complement
    repeat is an ordinary copy from there.
    """

    text: U8
    centre: int
    seen: int = 0
    #: The last 32 bases, the newest in the lowest bits.
    forward: int = 0
    #: Their complements, the newest in the highest bits.
    reverse: int = 0


def new_history(count: int) -> History:
    return History(np.zeros(2 * (count + _MARGIN), np.uint8), count + _MARGIN)


@step
def head(history: History) -> int:
    """Where in the text the next base goes."""
    return history.centre + history.seen


@step
def append(history: History, base: int) -> None:
    history.text[head(history)] = base
    history.seen += 1
    history.text[history.centre - history.seen] = 3 - base
    history.forward = (history.forward << 2) | base
    history.reverse = shift_right(history.reverse, 2) | ((3 - base) << 62)


@step
def last(word: int, count: int) -> int:
    """The lowest `count` (under 32) bases of a word."""
    return word & ((1 << 2 * count) - 1)


@step
def first(word: int, count: int) -> int:
    """The highest `count` (1-32) bases of a word."""
    return shift_right(word, 64 - 2 * count)
