"""The model: Y(k) = A0 + A1 Y(k-1) + A2 Y(k-2) + A3 Y(k-3) + A4 Y(k-4).

A, C, G and T have the values 1/4, 2/4, 3/4 and 1, and the base predicted is the one whose value is
nearest to Y(k), the higher at a tie. Coefficients run from 0 to 1, in 255ths. Four bases make 256
contexts, so a model is a table of 256 predictions and its fitness needs no pass over the bases.
"""

from __future__ import annotations

import numpy as np

from dnacodecs import Job
from dnacodecs.kernels import I64, U8, kernel, step
from dnacodecs_plugins.sardnacomp._swarm import Point, Swarm

ORDER = 4
_ONE = 255
_CONTEXTS = np.arange(4**ORDER)
#: For each context, what A0 to A4 multiply, in quarters.
_TERMS = np.column_stack(
    [np.full(len(_CONTEXTS), 4), *((_CONTEXTS >> 2 * lag & 3) + 1 for lag in range(ORDER))]
)


def predictions(coefficients: bytes) -> U8:
    """The base predicted in each context."""
    quarters = (_TERMS @ np.frombuffer(coefficients, np.uint8) + _ONE // 2) // _ONE
    return (np.clip(quarters, 1, 4) - 1).astype(np.uint8)


def tally(bases: U8, stride: int) -> I64:
    """How often each base follows each context, where a prediction is made."""
    counts = np.zeros((len(_CONTEXTS), 4), np.int64)
    _tally(bases, stride, counts.ravel())
    return counts


def correct_predictions(counts: I64, coefficients: bytes) -> int:
    return int(counts[_CONTEXTS, predictions(coefficients)].sum())


def fit(bases: U8, stride: int, swarm: Swarm, job: Job) -> bytes:
    """The coefficients that predict the most bases, as far as the swarm can tell."""
    counts = tally(bases, stride)

    def fitness(point: Point) -> int:
        job.advance(0)
        return correct_predictions(counts, _fixed_point(point))

    return _fixed_point(swarm.maximise(fitness, ORDER + 1))


def _fixed_point(point: Point) -> bytes:
    return bytes(int(value * _ONE + 0.5) for value in point)


@step
def is_predicted(at: int, stride: int) -> bool:
    """With a stride of 5 the bases form rows of five, and only each row's last is predicted."""
    return at >= ORDER and (stride == 1 or at % (ORDER + 1) == ORDER)


@step
def context_at(bases: U8, at: int) -> int:
    return bases[at - 1] | bases[at - 2] << 2 | bases[at - 3] << 4 | bases[at - 4] << 6


@kernel
def _tally(bases: U8, stride: int, counts: I64) -> None:
    for at in range(len(bases)):
        if is_predicted(at, stride):
            counts[4 * context_at(bases, at) + bases[at]] += 1
