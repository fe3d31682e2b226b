"""The optimal parse: the cheapest way through a slice's exact runs, listed as phrases."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, I64, Struct, routine, step
from dnacodecs.kernels.primitives import bit_length, stack_buffer
from dnacodecs.kernels.words import FORWARD, xor_range
from dnacodecs.rlz.alignment import NONE, Alignments, run_start, source_on
from dnacodecs.rlz.phrase_table import (
    LITERAL,
    PAGE_BITS,
    VOID,
    PhraseTable,
    add_phrase,
    add_substitution,
    end_phrases,
    last_not_above,
    lies_before,
    source_after,
)
from dnacodecs.rlz.query import Query

#: Costs are in 1024ths of a bit.
BIT = 1024
_SUBSTITUTION, _INDEL, _OPEN_LITERAL = 3 * BIT, 9 * BIT, 9 * BIT
_DIGIT_BITS = 10
_DIGITS = 1 << _DIGIT_BITS
_NEVER = 1 << 40


class Chooser(Struct):
    #: The runs by their ends. In the end, those that were chosen, last first.
    order: I32
    spare: I32
    #: For each run: the least cost of getting to its end in it, and the run before on that way.
    costs: I64
    previous: I32
    #: Runs that no later one is cheaper than, by their ends.
    front: I32
    front_ends: I64
    #: Of the front's runs up to each, the best to go on from with literal bases.
    front_exits: I32
    literal_cost: int
    jump_cost: int = 0
    start: int = 0
    size: int = 0


def new_chooser(runs: int, literal_cost: int) -> Chooser:
    order, spare, previous, front, exits = np.empty((5, runs + 1), np.int32)
    costs, ends = np.empty((2, runs + 1), np.int64)
    return Chooser(order, spare, costs, previous, front, ends, exits, literal_cost)


@step
def _end(chooser: Chooser, found: Alignments, run: int) -> int:
    return chooser.start if run == NONE else found.run_ends[run] >> 2


@step
def _cost(chooser: Chooser, run: int) -> int:
    return 0 if run == NONE else chooser.costs[run]


@routine
def _sort_by_digit(found: Alignments, runs: I32, out: I32, start: int, shift: int) -> None:
    firsts = stack_buffer(np.int32, _DIGITS)
    for digit in range(_DIGITS):
        firsts[digit] = 0
    for at in range(len(runs)):
        firsts[((found.run_ends[runs[at]] >> 2) - start) >> shift & _DIGITS - 1] += 1
    total = 0
    for digit in range(_DIGITS):
        firsts[digit], total = total, total + firsts[digit]
    for at in range(len(runs)):
        digit = ((found.run_ends[runs[at]] >> 2) - start) >> shift & _DIGITS - 1
        out[firsts[digit]] = runs[at]
        firsts[digit] += 1


@step
def _cost_to(chooser: Chooser, found: Alignments, run: int, position: int) -> int:
    """The cost of a run and of any literal bases between its end and a position."""
    gap = position - _end(chooser, found, run)
    literal = _OPEN_LITERAL + gap * chooser.literal_cost if gap > 0 else 0
    return _cost(chooser, run) + literal


@step
def _consider(chooser: Chooser, found: Alignments, run: int, before: int, price: int) -> None:
    start, end = run_start(found, run), found.run_ends[run] >> 2
    length = end - max(start, _end(chooser, found, before))
    cost = _cost_to(chooser, found, before, start) + price + BIT * bit_length(length)
    if length > 0 and cost < chooser.costs[run]:
        chooser.costs[run], chooser.previous[run] = cost, before


@step
def _price(chooser: Chooser, found: Alignments, run: int) -> None:
    owner, start = found.owners[run], run_start(found, run)
    chooser.costs[run] = _NEVER
    if run > found.first_runs[owner]:
        length = (found.run_ends[run] >> 2) - start
        chooser.costs[run] = chooser.costs[run - 1] + _SUBSTITUTION + BIT * bit_length(length)
        chooser.previous[run] = run - 1
    if found.befores[owner] != NONE:
        _consider(chooser, found, run, found.first_runs[found.befores[owner] + 1] - 1, _INDEL)
    at = last_not_above(chooser.front_ends, 0, chooser.size, start - 1)
    _consider(chooser, found, run, chooser.front_exits[at], chooser.jump_cost)
    if at + 1 < chooser.size:
        _consider(chooser, found, run, chooser.front[at + 1], chooser.jump_cost)


@step
def _offer(chooser: Chooser, found: Alignments, run: int) -> None:
    """Put a priced run on the front."""
    end, cost = found.run_ends[run] >> 2, chooser.costs[run]
    while chooser.size > 1 and chooser.costs[chooser.front[chooser.size - 1]] >= cost:
        chooser.size -= 1
    at, rival = chooser.size, chooser.front_exits[chooser.size - 1]
    if chooser.front_ends[at - 1] < end:
        is_better = cost + _OPEN_LITERAL < _cost_to(chooser, found, rival, end)
        chooser.front[at], chooser.front_ends[at] = run, end
        chooser.front_exits[at] = run if is_better else rival
        chooser.size += 1


@routine
def choose_runs(chooser: Chooser, found: Alignments, start: int, stop: int) -> int:
    """Fill `order` with the chosen runs, and give their number."""
    count, order = found.first_runs[found.count], chooser.order
    for run in range(count):
        order[run], chooser.costs[run] = run, _NEVER
    if found.count > 1:
        _sort_by_digit(found, order[:count], chooser.spare, start, 0)
        _sort_by_digit(found, chooser.spare[:count], order, start, _DIGIT_BITS)
    chooser.start, chooser.size, offered = start, 1, 0
    chooser.front[0], chooser.front_ends[0], chooser.front_exits[0] = NONE, start, NONE
    for at in range(count + 1):
        end = found.run_ends[order[at]] >> 2 if at < count else stop + 1
        while offered < at and found.run_ends[order[offered]] >> 2 < end:
            _offer(chooser, found, order[offered])
            offered += 1
        if at < count:
            _price(chooser, found, order[at])
    run, last = chooser.front_exits[chooser.size - 1], chooser.front[chooser.size - 1]
    if _cost_to(chooser, found, last, stop) < _cost_to(chooser, found, run, stop):
        run = last
    chosen = 0
    while run != NONE:
        order[chosen], run, chosen = run, chooser.previous[run], chosen + 1
    return chosen


class Target(Struct):
    """The table's last target, while it grows."""

    table: PhraseTable
    query: Query
    #: Where it starts in the dictionary.
    origin: int
    #: Where the next literal base goes.
    literals_size: int


@step
def _goes_on(target: Target, start: int, stop: int, source: int, kind: int) -> bool:
    """Whether the last phrase can be made to reach `stop`, in place of a new one at `start`."""
    phrases, last = target.table.phrases, target.table.phrases.count - 1
    if start == target.origin or phrases.sources[last] & 3 != kind:
        return False
    first, begin = phrases.sources[last] >> 2, phrases.starts[last]
    if kind >= LITERAL:
        return True
    is_in_step = source_after(first, kind, start - begin) == source
    return is_in_step and lies_before(first, kind, stop - begin, begin)


@routine
def _add(target: Target, start: int, stop: int, source: int, kind: int) -> None:
    start, stop = target.origin + start, target.origin + stop
    if start < stop and not _goes_on(target, start, stop, source, kind):
        add_phrase(target.table.phrases, start, source, kind)


@routine
def _add_uncopied(target: Target, start: int, stop: int) -> None:
    holes, packed = target.query.long_holes, target.query.forward.packed
    edge = last_not_above(holes, 0, len(holes), start)
    while start < stop:
        end = min(holes[edge + 1], stop)
        if edge & 1:
            _add(target, start, end, target.literals_size, LITERAL)
            filled = target.literals_size + end - start
            xor_range(target.table.literals, target.literals_size, filled, packed, start, FORWARD)
            for page in range(target.literals_size >> PAGE_BITS, ((filled - 1) >> PAGE_BITS) + 1):
                target.table.pages[page] = 1
            target.literals_size = filled
        else:
            _add(target, start, end, 0, VOID)
        start, edge = end, edge + 1


@step
def _last_of_copy(found: Alignments, chosen: I32, at: int) -> int:
    """The index of the last run that follows on from this one by mismatches alone."""
    while at and chosen[at - 1] == chosen[at] + 1 and found.run_ends[chosen[at]] & 3:
        at -= 1
    return at


@routine
def commit_slice(target: Target, found: Alignments, chosen: I32, start: int, stop: int) -> None:
    """`chosen` lists the runs, last first."""
    table, at = target.table, len(chosen) - 1
    while at >= 0:
        last, diagonal = _last_of_copy(found, chosen, at), found.diagonals[found.owners[chosen[at]]]
        begin, end = max(start, run_start(found, chosen[at])), found.run_ends[chosen[last]] >> 2
        if start < begin:
            _add_uncopied(target, start, begin)
        _add(target, begin, end, source_on(diagonal, begin), diagonal & 1)
        for run in range(chosen[at], chosen[last]):
            mismatch = found.run_ends[run]
            add_substitution(table.phrases, target.origin + (mismatch >> 2), mismatch & 3)
        start, at = end, last - 1
    if start < stop:
        _add_uncopied(target, start, stop)
    end_phrases(table.phrases, target.origin + stop)
    table.stop_phrases[table.targets - 1] = table.phrases.count
    table.target_starts[table.targets] = target.origin + stop
