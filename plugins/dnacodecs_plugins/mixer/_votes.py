"""The experts' opinions that every effort takes: a vote weighted by faults, and the best one's."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I64, Struct, step
from dnacodecs.kernels.primitives import Vector, choose, convert, load, splat, total

from ._experts import BLOCK, VACANT, Experts, seats_in_use
from ._fixed import EACH_BASE, at_most, moved_towards, share_of, shrunk, sum_of
from ._frames import STATES
from ._opinions import BEST_EXPERT, BY_FAULT
from ._tables import as_shares

# fmt: off
#: Faults fall into 32 grades at these points, closer together at the good end.
_GRADE_EDGES = [
    1, 2, 4, 7, 11, 16, 22, 28, 35, 42, 50, 58, 66, 75, 84, 94,
    104, 114, 124, 135, 146, 157, 168, 180, 192, 204, 216, 230, 250, 280, VACANT,
]
#: How often an expert of each grade is taken to be right, until more is learned.
PER_MILLE = np.array([
    999, 998, 996, 993, 988, 980, 970, 960, 945, 930, 915, 900, 880, 860, 840, 820,
    795, 770, 740, 710, 680, 640, 600, 550, 490, 430, 380, 350, 330, 310, 290, 250,
], np.int64)
# fmt: on
GRADE_OF = np.searchsorted(_GRADE_EDGES, np.arange(VACANT + 1), side="right").astype(np.uint8)
_OUTCOME_RATE = 160


class Votes(Struct):
    #: Shares of what really came, by what the best expert expected and what was around it.
    outcomes: I64
    outcome_row: int = 0
    best_base: int = 0
    best_grade: int = 0
    #: Which of the last 6 bases the best expert missed.
    best_misses: int = 0
    #: 0-2 as more experts back the best, or 3 if they are split.
    agreement: int = 0


def leaning(per_mille: I64, contexts: int) -> I64:
    """Shares that favour a base this much, for each figure, context and base in that order."""
    hit = (per_mille * 65535 // 1000)[:, None, None, None]
    shares = np.where(np.eye(4, dtype=bool), hit, (65535 - hit) // 3)
    return as_shares(shares.repeat(contexts, axis=1))


def new_votes() -> Votes:
    return Votes(leaning(PER_MILLE[1::2], STATES * 16))


@step
def ballots(weights: Vector, bases: Vector) -> Vector:
    """Each lane as shares, with all its weight on one base."""
    return convert(np.int64, weights) << convert(np.int64, (bases & 3) << 4)


@step
def fault_weights(experts: Experts, at: int) -> Vector:
    """1000 for the best expert, and half as much for every 14 points of fault more."""
    faults = load(experts.faults, at, BLOCK)
    halvings = at_most((faults - experts.faults[experts.best]) * 9 >> 1, 1023)
    return choose(faults == VACANT, 0, (((halvings & 63) ^ 127) * 8 - 16) >> (halvings >> 6))


@step
def _vote_by_fault(votes: Votes, experts: Experts) -> int:
    cast = splat(np.int64, BLOCK, 0)
    for at in range(0, seats_in_use(experts), BLOCK):
        cast += ballots(fault_weights(experts, at), load(experts.ahead, at, BLOCK))
    shares = total(cast)
    weight, backing = sum_of(shares), share_of(shares, votes.best_base)
    votes.agreement = choose(8 * backing < 7 * weight, 3, (backing > 1000) + (backing > 3000))
    # A loud opinion from poor experts would be noise to the gates, so it is toned down.
    fault = min(experts.faults[experts.best], 320)
    doubt = 25 + (weight >> 8) + (fault * fault * 10 * weight >> 22)
    return shrunk(shares, 1) + doubt * EACH_BASE


@step
def give_votes(votes: Votes, experts: Experts, previous: int, state: int, opinions: I64) -> None:
    best = experts.best
    ahead = experts.ahead[best]
    votes.best_base, votes.best_grade = ahead & 3, GRADE_OF[experts.faults[best]]
    votes.best_misses = choose(experts.taken, experts.misses[best] >> 26, 63)
    opinions[BY_FAULT] = _vote_by_fault(votes, experts)
    # The neighbours matter: CG mutates ten times as fast as other pairs do in mammals.
    around = (((votes.best_grade >> 1) * STATES + state) * 4 + previous) * 4 + ((ahead >> 8) & 3)
    votes.outcome_row = around * 4 + votes.best_base
    opinions[BEST_EXPERT] = shrunk(votes.outcomes[votes.outcome_row], 2) + 4 * EACH_BASE


@step
def learn_votes(votes: Votes, base: int) -> None:
    row = votes.outcome_row
    votes.outcomes[row] = moved_towards(votes.outcomes[row], base, _OUTCOME_RATE)
