"""The experts' opinions that rest on learning how often experts with each record are right."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, I64, U32, Struct, step
from dnacodecs.kernels.primitives import (
    Vector,
    choose,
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
from ._fixed import (
    EACH_BASE,
    SMALL_LOGS,
    at_most,
    favourite,
    moved_towards,
    share_of,
    shrunk,
    sum_of,
    within,
)
from ._opinions import BY_TRUST, LEVERAGE, TRUST_SUM, VERDICT
from ._tables import aligned, zeros
from ._votes import GRADE_OF, PER_MILLE, ballots, fault_weights, leaning

_FAULT_CLASSES = 48
_CHANCE_BITS, _TRUST_BITS = 22, 10
#: The logarithm of 3: an expert that is right one time in four gets no trust.
_BLIND_ODDS = 406
_RECORD_DECAY = 7
_OUTCOME_RATE = 128


class Trust(Struct):
    #: For each kind of record, the chance of a hit and under it the trust, which is its log-odds.
    records: U32
    #: Each expert's place in `records`.
    record_rows: I32
    #: Shares of what really came, by how the vote went.
    outcomes: I64
    outcome_row: int = 0
    winner: int = 0
    #: How clearly it won, from 0 to 7.
    margin: int = 0
    #: The base that the experts expect after that.
    following: int = 0


def new_trust() -> Trust:
    chances = (PER_MILLE[GRADE_OF[4 : 8 * _FAULT_CLASSES : 8]] << _CHANCE_BITS) // 1000
    odds = SMALL_LOGS[chances >> 11] - SMALL_LOGS[2047 - (chances >> 11)]
    records = (chances << _TRUST_BITS) | np.maximum((odds + _BLIND_ODDS) >> 2, 0)
    per_mille = np.minimum(PER_MILLE[2::4, None], 400 + 80 * np.arange(8)).ravel()
    rows = zeros(MOST_EXPERTS, np.int32)
    return Trust(aligned(records.repeat(256), np.uint32), rows, leaning(per_mille, 64))


@step
def _record_rows(experts: Experts, at: int) -> Vector:
    misses, faults = load(experts.misses, at, BLOCK), load(experts.faults, at, BLOCK)
    novelties = load(experts.novelties, at, BLOCK)
    origins = choose(novelties > 0, (novelties & 1) + 1, 0)
    lately = at_most(tally(misses >> 24), 5) + at_most(tally(misses >> 29), 2)
    # In a gene, misses tend to come at the same place in each codon.
    in_step = at_most(tally(misses & 0x2492_4000), 3)
    rows = at_most(faults >> 3, _FAULT_CLASSES - 1) << 8
    rows += (origins << 6) + (lately << 3) + (in_step << 1)
    return choose(faults > experts.faults[experts.best] + 24, rows + 1, rows)


@step
def _trusts(trust: Trust, experts: Experts, at: int) -> Vector:
    rows = _record_rows(experts, at)
    store(trust.record_rows, at, rows)
    trusts = gather(np.int32, trust.records, rows) & ((1 << _TRUST_BITS) - 1)
    return choose(load(experts.faults, at, BLOCK) == VACANT, 0, trusts)


@step
def _verdict(trust: Trust, shares: int, grade: int, previous: int) -> int:
    winner = trust.winner = favourite(shares)
    lead = share_of(shares, winner)
    runner_up = favourite(shares - (lead << 16 * winner))
    trust.margin = max(divide32(11 * lead, sum_of(shares) + 32) - 3, 0)
    around = (runner_up * 4 + previous) * 4 + trust.following
    trust.outcome_row = (((grade >> 2) * 8 + trust.margin) * 64 + around) * 4 + winner
    return shrunk(trust.outcomes[trust.outcome_row], 2) + 4 * EACH_BASE


@step
def _discounted(sums: int, voters: int) -> int:
    """Copies of a repeat are far from independent, so a crowd counts for three at most."""
    scale, logs = divide32(3 << 12, voters + 2), 0
    for base in range(4):
        logs |= (share_of(sums, base) * scale >> 10) << 16 * base
    return logs


@step
def give_trusted_votes(trust: Trust, experts: Experts, previous: int, opinions: I64) -> None:
    squared = summed = following = splat(np.int64, BLOCK, 0)
    # Leverage may be negative. This start keeps each base's sum from borrowing from the next.
    leveraged = splat(np.int64, BLOCK, 0x4000 // BLOCK * EACH_BASE)
    for at in range(0, seats_in_use(experts), BLOCK):
        ahead, trusts = load(experts.ahead, at, BLOCK), _trusts(trust, experts, at)
        squared += ballots(at_most((trusts * trusts) >> 9, 1000), ahead)
        summed += ballots(trusts, ahead)
        following += ballots(fault_weights(experts, at), ahead >> 8)
        pulls = ((load(experts.leverages, at, BLOCK) >> 8) * at_most(trusts, 255)) >> 9
        leveraged += ballots(within(pulls, 511), ahead)
    shares, grade = total(squared), GRADE_OF[experts.faults[experts.best]]
    trust.following = favourite(total(following))
    opinions[BY_TRUST] = shares + 40 * EACH_BASE
    opinions[VERDICT] = _verdict(trust, shares, grade, previous)
    opinions[LEVERAGE] = total(leveraged)
    opinions[TRUST_SUM] = _discounted(total(summed), popcount(experts.taken))


@step
def _learn_record(trust: Trust, row: int, is_hit: bool) -> None:
    chance = trust.records[row] >> _TRUST_BITS
    chance += (choose(is_hit, (1 << _CHANCE_BITS) - 1, 0) - chance) >> _RECORD_DECAY
    odds = SMALL_LOGS[chance >> 11] - SMALL_LOGS[2047 - (chance >> 11)]
    trust.records[row] = (chance << _TRUST_BITS) | max((odds + _BLIND_ODDS) >> 2, 0)


@step
def learn_trust(trust: Trust, experts: Experts, base: int, seen: int) -> None:
    row = trust.outcome_row
    trust.outcomes[row] = moved_towards(trust.outcomes[row], base, _OUTCOME_RATE)
    # One seat in eight, in turn, is enough to learn from.
    sample = experts.taken & (0x0101_0101 << (seen & 7))
    while sample:
        seat = trailing_zeros(sample)
        sample &= sample - 1
        _learn_record(trust, trust.record_rows[seat], experts.ahead[seat] & 3 == base)
