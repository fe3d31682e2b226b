"""Repeats as arrays.

A repeat lies on a diagonal, which pairs each position with an earlier one, its source. A direct
repeat's diagonal is `source - position`, which is negative. A reverse complement's is
`source + position`, which is positive.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from dnacodecs.errors import CorruptError, OptionError
from dnacodecs.kernels import I32, U8, Struct, step
from dnacodecs.kernels.primitives import choose

#: With more, a diagonal might not fit in 32 bits.
_MOST_BASES = 1 << 30


class Repeats(Struct):
    """Stretches from `start` to `stop`, each on its diagonal."""

    start: I32
    stop: I32
    diagonal: I32


def repeats_of(start: I32, stop: I32, diagonal: I32) -> Repeats:
    """These stretches, in order of position."""
    order = np.argsort(start, kind="stable")
    return Repeats(start[order], stop[order], diagonal[order])


def checked_bases(bases: U8) -> U8:
    if not isinstance(bases, np.ndarray) or bases.dtype != np.uint8 or bases.ndim != 1:
        raise TypeError("bases must be a flat array of uint8")
    if len(bases) > _MOST_BASES:
        raise OptionError(f"at most {_MOST_BASES} bases can be searched, not {len(bases)}")
    if bases.max(initial=0) > 3:
        at = int(np.argmax(bases > 3))
        raise OptionError(f"bases must be codes from 0 to 3, and base {at} is {bases[at]}")
    return np.ascontiguousarray(bases)


def covered(repeats: Repeats, count: int) -> NDArray[np.bool_]:
    """Which of `count` bases are in a repeat. Repeats that pass are safe to copy in order."""
    if not len(repeats.start) == len(repeats.stop) == len(repeats.diagonal):
        raise CorruptError("the repeats' starts, stops and diagonals differ in number")
    start, stop, diagonal = np.array([repeats.start, repeats.stop, repeats.diagonal], np.int64)
    lengths = np.diff(np.column_stack([start, stop]).ravel(), prepend=0, append=count)
    if lengths.min() < 0:
        raise CorruptError(f"the repeats are not apart, in order and within {count} bases")
    is_reverse_sound = (diagonal < 2 * start) & (stop - 1 <= diagonal)
    is_sound = np.where(diagonal < 0, start + diagonal >= 0, is_reverse_sound)
    if not is_sound.all():
        raise CorruptError(f"the repeat at {start[np.argmin(is_sound)]} has no source before it")
    return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)


@step
def source_of(diagonal: int, position: int) -> int:
    return choose(diagonal < 0, diagonal + position, diagonal - position)


@step
def copied_base(bases: U8, diagonal: int, position: int) -> int:
    """What a repeat has at this position, unless a base is substituted."""
    return bases[source_of(diagonal, position)] ^ choose(diagonal < 0, 0, 3)
