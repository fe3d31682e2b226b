"""The pool of repeat experts. Each predicts that the text goes on as it did some distance back."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, I64, U32, Struct, routine, step
from dnacodecs.kernels.primitives import (
    Vector,
    bit_length,
    choose,
    convert,
    gather,
    highest,
    lane_bits,
    lane_numbers,
    lane_popcounts,
    load,
    popcount,
    shift_right,
    splat,
    store,
    trailing_zeros,
)

from ._history import History, head
from ._tables import aligned, zeros

#: Experts are worked on in blocks of this many.
BLOCK = 16
MOST_EXPERTS = 64
#: The fault of an empty seat.
VACANT = 1023
_ADMIT = 200
_DROP = 304
_MARGIN = 2
_W8 = 0
_W16 = 8
_W32 = 4
_W64 = 4
_WSLOW = 8
_SLOW = 8
_SLOW0 = 600
_SLOW1 = 512
_RESYNC = 4
_RESYNC_FAR = 7
_NEAR = 3
_RESYNC_SPAN = 5
_RESYNC_MISSES = 2
_RESYNC_OLD = 16
_RESYNC_PEN = 3
_YOUNG = 8


class Experts(Struct):
    """The arrays have an element for each seat."""

    seats: int
    #: Whether only the best expert is followed across insertions and deletions.
    is_hurried: bool
    #: Zero where the seat is empty.
    distances: I32
    #: The four bases that it expects next, a byte each.
    ahead: I32
    #: Which of the last 32 bases it got wrong, the newest in the highest bit, and the 32 before.
    misses: U32
    older_misses: U32
    #: Its long-run share of misses, out of 65536.
    miss_rates: I32
    #: A summary of its misses: lower is better.
    faults: I32
    #: Twice the bases for which it still counts as new, plus 1 if it came from another's indel.
    novelties: I32
    #: A bit for each seat that is taken.
    taken: int = 0
    best: int = 0


def new_experts(seats: int, is_hurried: bool) -> Experts:
    return Experts(
        seats,
        is_hurried,
        distances=zeros(MOST_EXPERTS, np.int32),
        ahead=zeros(MOST_EXPERTS, np.int32),
        misses=zeros(MOST_EXPERTS, np.uint32),
        older_misses=zeros(MOST_EXPERTS, np.uint32),
        miss_rates=zeros(MOST_EXPERTS, np.int32),
        faults=aligned(np.full(MOST_EXPERTS, VACANT), np.int32),
        novelties=zeros(MOST_EXPERTS, np.int32),
    )


@step
def seats_in_use(experts: Experts) -> int:
    """All the seats from this one on are empty."""
    return bit_length(experts.taken)


@step
def tally(bits: Vector) -> Vector:
    return convert(np.int32, lane_popcounts(bits))


@step
def _fault(last_16: Vector, last_32: Vector, older: Vector, miss_rate: Vector) -> Vector:
    """About 400 for a random place, and 0 for a long exact repeat. Takes integers or vectors."""
    return last_16 * _W16 + last_32 * (_W32 + _W64) + older * _W64 + (miss_rate * _WSLOW >> 13)


@step
def _fault_of(misses: int, miss_rate: int) -> int:
    newer, older = shift_right(misses, 32), misses & 0xFFFF_FFFF
    return _fault(popcount(newer >> 16), popcount(newer), popcount(older), miss_rate)


@step
def _worst(experts: Experts) -> tuple[int, int]:
    """The first seat with the highest fault, and that fault."""
    keys = splat(np.int32, BLOCK, 0)
    for at in range(0, experts.seats, BLOCK):
        block = (load(experts.faults, at, BLOCK) << 6) + (63 - at) - lane_numbers(np.int32, BLOCK)
        keys = choose(block > keys, block, keys)
    key = highest(keys)
    return ~key & 63, key >> 6


@step
def _is_seated(experts: Experts, distance: int) -> bool:
    return lane_bits(load(experts.distances, 0, MOST_EXPERTS) == distance) != 0


@routine
def _admit(experts: Experts, distance: int, misses: int, miss_rate: int, novelty: int) -> None:
    """Seat an expert if there is room, or if it beats the worst."""
    seat, worst = _worst(experts)
    fault = _fault_of(misses, miss_rate)
    if fault + _MARGIN < worst:
        experts.taken |= 1 << seat
        experts.distances[seat], experts.novelties[seat] = distance, novelty
        experts.misses[seat], experts.older_misses[seat] = misses >> 32, misses
        experts.miss_rates[seat], experts.faults[seat] = miss_rate, fault


@step
def _misses_at(history: History, distance: int) -> int:
    start = head(history) - 64
    return lane_bits(load(history.text, start, 64) != load(history.text, start - distance, 64))


@step
def audition(experts: Experts, history: History, distances: I64) -> None:
    """Admit the proposed places whose past resembles ours."""
    if not len(distances):
        return
    bar = min(_ADMIT, _worst(experts)[1] - _MARGIN)
    for at in range(len(distances)):
        misses = _misses_at(history, distances[at])
        miss_rate = popcount(misses) * _SLOW0 + _SLOW1
        if _fault_of(misses, miss_rate) < bar and not _is_seated(experts, distances[at]):
            _admit(experts, distances[at], misses, miss_rate, 2 * _YOUNG)


@step
def _resync(experts: Experts, seat: int, history: History) -> None:
    """Look within 16 places of an expert for one where the last few bases match."""
    text, end, distance = history.text, head(history), experts.distances[seat]
    window = end - distance - 16
    fits, near = 0xFFFE_FFFF, 0
    for back in range(1, _RESYNC_FAR + 1):
        fits &= lane_bits(load(text, window - back, 32) == text[end - back])
        near = choose(back == _RESYNC, fits, near)
    fits |= near & (((2 << 2 * _NEAR) - 1) << (16 - _NEAR))
    if fits:
        above, below = trailing_zeros(fits >> 16), 17 - bit_length(fits & 0xFFFF)
        distance -= choose((above <= below) | (below == 17), above, -below)
        if 0 < distance <= 2 * history.seen and not _is_seated(experts, distance):
            # The old place answers for the bases before the new one's run of hits.
            run = min(64 - bit_length(_misses_at(history, distance)), 32)
            misses = (experts.misses[seat] << 32) | experts.older_misses[seat]
            misses = shift_right(misses << run, run) | (_RESYNC_PEN << (62 - run))
            _admit(experts, distance, misses, experts.miss_rates[seat], 2 * _YOUNG + 1)


@step
def _score_block(experts: Experts, at: int, base: int) -> int:
    """Returns a bit for each expert that may have met an insertion or a deletion."""
    missed = (load(experts.ahead, at, BLOCK) & 3) != base
    misses = load(experts.misses, at, BLOCK)
    older = (load(experts.older_misses, at, BLOCK) >> 1) | (misses << 31)
    misses = choose(missed, (misses >> 1) | (1 << 31), misses >> 1)
    rates = load(experts.miss_rates, at, BLOCK)
    rates += (choose(missed, splat(np.int32, BLOCK, 65535), 0) - rates) >> _SLOW
    faults = _fault(tally(misses >> 16), tally(misses), tally(older), rates)
    distances = load(experts.distances, at, BLOCK)
    stays = (faults <= _DROP) & (distances != 0)
    novelties = load(experts.novelties, at, BLOCK)
    store(experts.misses, at, misses)
    store(experts.older_misses, at, older)
    store(experts.miss_rates, at, rates)
    store(experts.faults, at, choose(stays, faults, VACANT))
    store(experts.distances, at, choose(stays, distances, 0))
    store(experts.novelties, at, choose(novelties > 3, novelties - 2, 0))
    experts.taken &= ~((lane_bits(stays) ^ 0xFFFF) << at)
    was_good = tally((misses << 12) | (older >> 20)) <= _RESYNC_OLD
    return lane_bits(stays & was_good & (tally(misses >> (32 - _RESYNC_SPAN)) > _RESYNC_MISSES))


@step
def score_experts(experts: Experts, history: History) -> None:
    """Mark each expert against the newest base, drop the hopeless, and follow indels."""
    stumbled = 0
    for at in range(0, seats_in_use(experts), BLOCK):
        stumbled |= _score_block(experts, at, history.forward & 3) << at
    if experts.is_hurried:
        stumbled &= 1 << experts.best
    while stumbled:
        _resync(experts, trailing_zeros(stumbled), history)
        stumbled &= stumbled - 1


@step
def consult(experts: Experts, history: History) -> None:
    """Read what each expert expects, and find the best."""
    keys = splat(np.int32, BLOCK, 63)
    for at in range(0, seats_in_use(experts), BLOCK):
        sources = splat(np.int32, BLOCK, head(history)) - load(experts.distances, at, BLOCK)
        store(experts.ahead, at, gather(np.int32, history.text, sources))
        merits = load(experts.faults, at, BLOCK) ^ VACANT
        block = (merits << 6) + (63 - at) - lane_numbers(np.int32, BLOCK)
        keys = choose(block > keys, block, keys)
    experts.best = ~highest(keys) & 63
