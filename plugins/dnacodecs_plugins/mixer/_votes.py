"""Turns the experts' predictions into opinions, by learning how far each is to be trusted."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, I64, U32, Struct, step
from dnacodecs.kernels.primitives import (
    Vector,
    choose,
    convert,
    divide32,
    gather,
    load,
    popcount,
    splat,
    store,
    total,
    trailing_zeros,
)

from ._experts import BLOCK, MOST_EXPERTS, VACANT, Experts, seats_in_use, tally
from ._fixed import EACH_BASE, SMALL_LOGS, at_most, favourite, moved_towards, share_of, sum_of
from ._tables import aligned, as_shares, zeros

GRADES = 32
_TRUST_RATE = 8
_SPREAD_RATE = 128
_VERDICT_RATE = 128
_SHARP = 12
_SOFT = 10
_EPS = 16
_EPS2 = 16
_BEHIND = 24
_SUMK = 3

#: Faults fall into grades at these points, closer together at the good end.
_GRADE_EDGES = [
    1,
    2,
    4,
    7,
    11,
    16,
    22,
    28,
    35,
    42,
    50,
    58,
    66,
    75,
    84,
    94,
    104,
    114,
    124,
    135,
    146,
    157,
    168,
    180,
    192,
    204,
    216,
    230,
    250,
    280,
    VACANT,
]
_GRADE_OF = np.searchsorted(_GRADE_EDGES, np.arange(VACANT + 1), side="right").astype(np.uint8)
_PER_MILLE = [
    999,
    998,
    996,
    993,
    988,
    980,
    970,
    960,
    945,
    930,
    915,
    900,
    880,
    860,
    840,
    820,
    795,
    770,
    740,
    710,
    680,
    640,
    600,
    550,
    490,
    430,
    380,
    350,
    330,
    310,
    290,
    250,
]


class Votes(Struct):
    #: By an expert's record: its chance of a hit in 22 bits, then its trust in 10.
    records: U32
    record_rows: I32
    #: Shares, by what the best expert expects.
    spreads: I64
    verdicts: I64
    spread_row: int = 0
    verdict_row: int = 0
    by_fault: int = 0
    by_trust: int = 0
    summed: int = 0
    best_grade: int = 0
    #: From 0 to 3: how far the other experts back the best.
    agreement: int = 0
    best_base: int = 0
    best_recent: int = 0
    following: int = 0
    verdict: int = 0


def _leaning(per_mille: I64, repeats: int) -> I64:
    hit = (per_mille * 65535 // 1000)[:, None, None, None]
    return as_shares(
        np.where(np.eye(4, dtype=bool), hit, (65535 - hit) // 3).repeat(repeats, axis=1)
    )


def new_votes() -> Votes:
    per_mille = np.array(_PER_MILLE, np.int64)
    chances = (per_mille[_GRADE_OF[4 : 8 * 48 : 8]] << 22) // 1000
    odds = SMALL_LOGS[chances >> 11] - SMALL_LOGS[2047 - (chances >> 11)]
    records = (chances << 10) | np.clip((odds + 406) >> 2, 0, 1023)
    return Votes(
        aligned(records.repeat(256), np.uint32),
        zeros(MOST_EXPERTS, np.int32),
        _leaning(per_mille[1::2], 7 * 16),
        _leaning(np.minimum(per_mille[2::4, None], 400 + 80 * np.arange(8)).ravel(), 64),
    )


@step
def _record_rows(experts: Experts, at: int, least: int) -> Vector:
    misses, faults = load(experts.misses, at, BLOCK), load(experts.faults, at, BLOCK)
    novelties = load(experts.novelties, at, BLOCK)
    origins = choose(novelties > 0, (novelties & 1) + 1, 0)
    lately = at_most(tally(misses >> 24), 5) + at_most(tally(misses >> 29), 2)
    # In a gene, misses tend to come at the same place in each codon.
    in_step = at_most(tally(misses & 0x2492_4000), 3)
    rows = (at_most(faults >> 3, 47) << 8) + (origins << 6) + (lately << 3) + (in_step << 1)
    return choose(faults > least + _BEHIND, rows + 1, rows)


@step
def _weights(sixty_fourths: Vector) -> Vector:
    """Roughly 1000, halved that many sixty-fourths of a time."""
    sixty_fourths = at_most(sixty_fourths, 1023)
    return (((sixty_fourths & 63) ^ 127) * 8 - 16) >> (sixty_fourths >> 6)


@step
def _ballots(weights: Vector, bases: Vector) -> Vector:
    return convert(np.int64, weights) << convert(np.int64, bases << 4)


@step
def count_votes_quickly(votes: Votes, experts: Experts) -> None:
    """For a pool of one block, and by faults alone."""
    faults = load(experts.faults, 0, BLOCK)
    weights = _weights((faults - experts.faults[experts.best]) * _SHARP >> 2)
    votes.by_fault = total(
        _ballots(choose(faults == VACANT, 0, weights), load(experts.ahead, 0, BLOCK) & 3)
    )


@step
def count_votes(votes: Votes, experts: Experts) -> None:
    least = experts.faults[experts.best]
    by_fault = by_trust = summed = following = splat(np.int64, BLOCK, 0)
    for at in range(0, seats_in_use(experts), BLOCK):
        ahead, faults = load(experts.ahead, at, BLOCK), load(experts.faults, at, BLOCK)
        rows = _record_rows(experts, at, least)
        store(votes.record_rows, at, rows)
        trusts = choose(faults == VACANT, 0, gather(np.int32, votes.records, rows) & 1023)
        weights = choose(faults == VACANT, 0, _weights((faults - least) * _SHARP >> 2))
        by_fault += _ballots(weights, ahead & 3)
        following += _ballots(weights, (ahead >> 8) & 3)
        summed += _ballots(trusts, ahead & 3)
        by_trust += _ballots(at_most((trusts * trusts) >> (_SOFT - 2), 1000), ahead & 3)
    votes.by_fault, votes.by_trust = total(by_fault), total(by_trust)
    votes.following = favourite(total(following))
    votes.summed = total(summed)


@step
def give_votes(votes: Votes, experts: Experts, previous: int, state: int, opinions: I64) -> None:
    best = experts.best
    ahead, grade = experts.ahead[best], _GRADE_OF[experts.faults[best]]
    votes.best_base, votes.best_grade = ahead & 3, grade
    votes.best_recent = choose(experts.taken, experts.misses[best] >> 26, 63)
    weight, backing = sum_of(votes.by_fault), share_of(votes.by_fault, ahead & 3)
    votes.agreement = choose(8 * backing < 7 * weight, 3, (backing > 1000) + (backing > 3000))
    opinions[0] = votes.by_fault + (_EPS + (weight >> 7)) * EACH_BASE
    around = (state * 4 + previous) * 4 + ((ahead >> 8) & 3)
    votes.spread_row = ((grade >> 1) * 112 + around) * 4 + (ahead & 3)
    opinions[2] = ((votes.spreads[votes.spread_row] >> 2) & 0x3FFF * EACH_BASE) + 4 * EACH_BASE


@step
def give_trusted_votes(votes: Votes, experts: Experts, previous: int, opinions: I64) -> None:
    opinions[1] = votes.by_trust + _EPS2 * EACH_BASE
    grade = votes.best_grade
    winner = favourite(votes.by_trust)
    lead = share_of(votes.by_trust, winner)
    runner_up = favourite(votes.by_trust - (lead << 16 * winner))
    margin = max(divide32(11 * lead, sum_of(votes.by_trust) + 32) - 3, 0)
    around = (runner_up * 4 + previous) * 4 + votes.following
    votes.verdict = margin * 4 + winner
    votes.verdict_row = (((grade >> 2) * 8 + margin) * 64 + around) * 4 + winner
    opinions[3] = ((votes.verdicts[votes.verdict_row] >> 2) & 0x3FFF * EACH_BASE) + 4 * EACH_BASE
    scale = divide32(4096 * _SUMK, popcount(experts.taken) + _SUMK - 1)
    summed = 0
    for base in range(4):
        summed |= (share_of(votes.summed, base) * scale >> 10) << 16 * base
    opinions[12] = summed


@step
def learn_votes(votes: Votes, base: int) -> None:
    votes.spreads[votes.spread_row] = moved_towards(
        votes.spreads[votes.spread_row], base, _SPREAD_RATE
    )


@step
def learn_trust(votes: Votes, experts: Experts, base: int, seen: int) -> None:
    votes.verdicts[votes.verdict_row] = moved_towards(
        votes.verdicts[votes.verdict_row], base, _VERDICT_RATE
    )
    # A sample of the experts is enough to learn from.
    sample = experts.taken & (0x0101_0101_0101_0101 << (seen & 7))
    while sample:
        seat = trailing_zeros(sample)
        sample &= sample - 1
        row = votes.record_rows[seat]
        chance = votes.records[row] >> 10
        chance += (
            choose(experts.ahead[seat] & 3 == base, (1 << 22) - 1, 0) - chance
        ) >> _TRUST_RATE
        odds = SMALL_LOGS[chance >> 11] - SMALL_LOGS[2047 - (chance >> 11)]
        votes.records[row] = (chance << 10) | max((odds + 406) >> 2, 0)
