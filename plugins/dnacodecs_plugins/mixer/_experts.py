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
MOST_EXPERTS = 32
#: The fault of an empty seat.
VACANT = 1023
#: A newcomer's fault must be under the first, and an expert whose fault passes the second goes.
_ENTRY_FAULT, _EXIT_FAULT = 204, 320
_HURRIED_ENTRY_FAULT, _HURRIED_EXIT_FAULT = 170, 270
#: By how much a newcomer must beat the expert that it unseats.
_MARGIN = 2
_MISS_RATE_DECAY = _LEVERAGE_DECAY = 8
#: First values for `novelties`.
_FROM_SEED, _FROM_INDEL = 8, 9
#: An indel of up to 3 bases is followed after 4 hits, and one of up to 16 after 7.
_SHORT_INDELS, _SHORT_RUN = 0b1110111 << 13, 4
_ALL_INDELS, _LONG_RUN = 0xFFFE_FFFF, 7


class Experts(Struct):
    """The arrays have an element for each seat."""

    seats: int
    #: Whether to keep only good experts, and to follow only the best across indels.
    is_hurried: bool
    #: Zero where the seat is empty.
    distances: I32
    #: The four bases that it expects next, a byte each.
    ahead: I32
    #: Which of the last 32 bases it got wrong, the newest in the highest bit, and the 32 before.
    misses: U32
    older_misses: U32
    #: Which of the last 32 were off by more than a transition.
    transversions: U32
    #: How much likelier the bases that it named should lately have been.
    leverages: I32
    #: Its long-run share of misses, out of 65536.
    miss_rates: I32
    #: A summary of its misses: lower is better.
    faults: I32
    #: Twice the bases for which it still counts as new, plus 1 if it came from another's indel.
    novelties: I32
    #: A bit for each seat that is taken.
    taken: int = 0
    best: int = 0


class _Record(Struct):
    """How a place has matched so far. The fields are as in `Experts`, with all 64 misses in one."""

    distance: int
    misses: int
    transversions: int
    miss_rate: int


def new_experts(seats: int, is_hurried: bool) -> Experts:
    return Experts(
        seats,
        is_hurried,
        distances=zeros(MOST_EXPERTS, np.int32),
        ahead=zeros(MOST_EXPERTS, np.int32),
        misses=zeros(MOST_EXPERTS, np.uint32),
        older_misses=zeros(MOST_EXPERTS, np.uint32),
        transversions=zeros(MOST_EXPERTS, np.uint32),
        leverages=zeros(MOST_EXPERTS, np.int32),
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
def _fault(last_16: Vector, last_64: Vector, transversions: Vector, miss_rate: Vector) -> Vector:
    """About 390 for a random place, and 0 for a long exact repeat. Takes integers or vectors."""
    return last_16 * 8 + last_64 * 4 + transversions * 5 + (miss_rate >> 11)


@step
def _fault_of(record: _Record) -> int:
    last_16, last_64 = popcount(shift_right(record.misses, 48)), popcount(record.misses)
    return _fault(last_16, last_64, popcount(record.transversions), record.miss_rate)


@step
def _ranked(keys: Vector, values: Vector, at: int) -> Vector:
    """Take a block of seats into a search for the highest value. Ties go to the first seat."""
    block = (values << 6) + (63 - at) - lane_numbers(np.int32, BLOCK)
    return choose(block > keys, block, keys)


@step
def _top(keys: Vector) -> tuple[int, int]:
    """The seat that `_ranked` has found, and its value."""
    key = highest(keys)
    return ~key & 63, key >> 6


@step
def _worst(experts: Experts) -> tuple[int, int]:
    keys = splat(np.int32, BLOCK, 0)
    for at in range(0, experts.seats, BLOCK):
        keys = _ranked(keys, load(experts.faults, at, BLOCK), at)
    return _top(keys)


@step
def _is_seated(experts: Experts, distance: int) -> bool:
    return lane_bits(load(experts.distances, 0, MOST_EXPERTS) == distance) != 0


@routine
def _admit(experts: Experts, record: _Record, novelty: int) -> None:
    """Seat an expert if there is room, or if it beats the worst."""
    seat, worst = _worst(experts)
    fault = _fault_of(record)
    if fault + _MARGIN < worst:
        experts.taken |= 1 << seat
        experts.distances[seat], experts.novelties[seat] = record.distance, novelty
        experts.misses[seat], experts.older_misses[seat] = record.misses >> 32, record.misses
        experts.transversions[seat], experts.leverages[seat] = record.transversions, 0
        experts.miss_rates[seat], experts.faults[seat] = record.miss_rate, fault


@step
def _changes(history: History, distance: int) -> Vector:
    """For each of the last 64 bases: 0 if it matches, 2 for a transition, and else odd."""
    start = head(history) - 64
    return load(history.text, start, 64) ^ load(history.text, start - distance, 64)


@step
def audition(experts: Experts, history: History, distances: I64) -> None:
    """Admit the proposed places whose past resembles ours."""
    if not len(distances):
        return
    bar = choose(experts.is_hurried, _HURRIED_ENTRY_FAULT, _ENTRY_FAULT)
    bar = min(bar, _worst(experts)[1] - _MARGIN)
    for at in range(len(distances)):
        changes = _changes(history, distances[at])
        misses, transversions = (
            lane_bits(changes != 0),
            shift_right(lane_bits(changes & 1 != 0), 32),
        )
        record = _Record(distances[at], misses, transversions, popcount(misses) * 400 + 512)
        if _fault_of(record) < bar and not _is_seated(experts, record.distance):
            _admit(experts, record, _FROM_SEED)


@step
def _nearest_shift(history: History, distance: int) -> int:
    """The smallest move of an expert after which the last few bases match, or 0."""
    text, end = history.text, head(history)
    window = end - distance - 16
    fits, short_fits = _ALL_INDELS, 0
    for back in range(1, _LONG_RUN + 1):
        fits &= lane_bits(load(text, window - back, 32) == text[end - back])
        short_fits = choose(back == _SHORT_RUN, fits & _SHORT_INDELS, short_fits)
    fits |= short_fits
    ahead, behind = trailing_zeros(fits >> 16), 17 - bit_length(fits & 0xFFFF)
    return choose(fits, choose((ahead <= behind) | (behind == 17), ahead, -behind), 0)


@step
def _follow_indel(experts: Experts, seat: int, history: History) -> None:
    """Add a shifted copy of an expert. The original stays, in case there was no indel."""
    shift = _nearest_shift(history, experts.distances[seat])
    distance = experts.distances[seat] - shift
    if shift and 0 < distance <= 2 * history.seen and not _is_seated(experts, distance):
        # It inherits the record from before its run of hits, with two misses for the indel.
        run = min(64 - bit_length(lane_bits(_changes(history, distance) != 0)), 32)
        misses = (experts.misses[seat] << 32) | experts.older_misses[seat]
        misses = shift_right(misses << run, run) | (3 << (62 - run))
        transversions = experts.transversions[seat] & (0xFFFF_FFFF >> run)
        record = _Record(distance, misses, transversions, experts.miss_rates[seat])
        _admit(experts, record, _FROM_INDEL)


@step
def _shift_in(bits: U32, at: int, newest: Vector) -> Vector:
    """Move a block's records along, and put the lowest bit of `newest` at their top."""
    moved = (load(bits, at, BLOCK) >> 1) | (convert(np.uint32, newest) << 31)
    store(bits, at, moved)
    return moved


@step
def _keep(experts: Experts, at: int, faults: Vector) -> int:
    """Drop a block's hopeless experts, and age the others. Returns a bit for each that stays."""
    distances, novelties = load(experts.distances, at, BLOCK), load(experts.novelties, at, BLOCK)
    stays = (faults <= choose(experts.is_hurried, _HURRIED_EXIT_FAULT, _EXIT_FAULT)) & (
        distances != 0
    )
    store(experts.faults, at, choose(stays, faults, VACANT))
    store(experts.distances, at, choose(stays, distances, 0))
    store(experts.novelties, at, choose(novelties > 3, novelties - 2, 0))
    experts.taken &= ~((lane_bits(stays) ^ 0xFFFF) << at)
    return lane_bits(stays)


@step
def _score_block(experts: Experts, at: int, base: int) -> int:
    """Returns a bit for each expert that did well, and has now missed 3 bases out of 5."""
    changes = (load(experts.ahead, at, BLOCK) & 3) ^ base
    missed = (changes | (changes >> 1)) & 1
    older = _shift_in(experts.older_misses, at, load(experts.misses, at, BLOCK))
    misses = _shift_in(experts.misses, at, missed)
    transversions = _shift_in(experts.transversions, at, changes)
    rates = load(experts.miss_rates, at, BLOCK)
    rates += ((missed << 16) - missed - rates) >> _MISS_RATE_DECAY
    store(experts.miss_rates, at, rates)
    faults = _fault(tally(misses >> 16), tally(misses) + tally(older), tally(transversions), rates)
    did_well = tally((misses << 12) | (older >> 20)) <= 16
    return _keep(experts, at, faults) & lane_bits(did_well & (tally(misses >> 27) >= 3))


@step
def score_experts(experts: Experts, history: History) -> None:
    """Mark each expert against the newest base, drop the hopeless, and follow indels."""
    stumbled = 0
    for at in range(0, seats_in_use(experts), BLOCK):
        stumbled |= _score_block(experts, at, history.forward & 3) << at
    if experts.is_hurried:
        stumbled &= 1 << experts.best
    while stumbled:
        _follow_indel(experts, trailing_zeros(stumbled), history)
        stumbled &= stumbled - 1


@step
def learn_leverages(experts: Experts, errors: I64) -> None:
    """`errors` says how much likelier each base should have been, out of 65536."""
    for at in range(0, seats_in_use(experts), BLOCK):
        bases = load(experts.ahead, at, BLOCK)
        low = choose(bases & 1 != 0, splat(np.int32, BLOCK, errors[1]), errors[0])
        high = choose(bases & 1 != 0, splat(np.int32, BLOCK, errors[3]), errors[2])
        leverages = load(experts.leverages, at, BLOCK)
        leverages += choose(bases & 2 != 0, high, low) - (leverages >> _LEVERAGE_DECAY)
        store(experts.leverages, at, leverages)


@step
def consult(experts: Experts, history: History) -> None:
    """Read what each expert expects, and find the best."""
    keys = splat(np.int32, BLOCK, 63)
    for at in range(0, seats_in_use(experts), BLOCK):
        sources = splat(np.int32, BLOCK, head(history)) - load(experts.distances, at, BLOCK)
        store(experts.ahead, at, gather(np.int32, history.text, sources))
        keys = _ranked(keys, load(experts.faults, at, BLOCK) ^ VACANT, at)
    experts.best = _top(keys)[0]
