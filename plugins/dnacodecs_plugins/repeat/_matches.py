"""What a match may cover within a wave and a frame, and how many bits it saves."""

from __future__ import annotations

from dnacodecs.kernels import I64, Struct, routine, step
from dnacodecs.kernels.matching.diagonals import Match, differences, mismatch_bits, source_of
from dnacodecs.kernels.matching.extension import BIT, MARGIN, Text, reach
from dnacodecs.kernels.primitives import bit_length, popcount
from dnacodecs.kernels.words import FORWARD, first_bases, word_at
from dnacodecs_plugins.repeat._syntax import NEAR_REACH, History

#: What it costs to end one copy and start another on a nearby diagonal.
NEAR_COST = 16 * BIT
# The same from afar, and a substitution, each without the logarithm of its distance.
_FAR_COST = 18 * BIT
_SUBSTITUTION_COST = 10 * BIT // 3
_LONG = 128


class Scope(Struct):
    """What a search may read and cover."""

    text: Text
    #: What a byte of four literals costs.
    literal_costs: I64
    #: Other threads are parsing from `hidden_start` to `hidden_stop`, so depths there are unknown.
    hidden_start: int = 0
    hidden_stop: int = 0
    #: A match stays between the last copy and the end of the frame.
    floor: int = 0
    ceiling: int = 0


@step
def is_usable(scope: Scope, source: int, position: int) -> bool:
    return MARGIN <= source < position and not scope.hidden_start <= source < scope.hidden_stop


@routine
def extend(scope: Scope, match: Match, position: int) -> None:
    """Grow a match both ways from a position whose source is usable. It may come out empty."""
    source = source_of(match, position)
    is_early = source < scope.hidden_start < scope.hidden_stop
    is_late = scope.hidden_start < scope.hidden_stop <= source
    below = source - (scope.hidden_stop if is_late else MARGIN)
    above = scope.hidden_start - source if is_early else position - source
    room_before, room_after = position - scope.floor, scope.ceiling - position
    # A copy's sources all lie before its start.
    if match.strand == FORWARD:
        after = reach(scope.text, match, position, 1, min(room_after, above))
        most = min(room_before, below, position - source - after)
    else:
        after = reach(scope.text, match, position, 1, min(room_after, below + 1))
        most = min(room_before, above - 1, (position - source - 1) >> 1)
    before = reach(scope.text, match, position, -1, most)
    match.start, match.stop = position - before, position + after


@step
def _log2(value: int) -> int:
    """A straight line between the powers of two, which is close enough to choose by."""
    whole = bit_length(value) - 1
    return (whole - 1) * BIT + (value * BIT >> whole)


@routine
def saving(scope: Scope, match: Match, start: int, stop: int) -> int:
    """The bits that part of a match saves over literals, before paying for its source."""
    if stop <= start:
        return 0
    length, packed, mismatches = stop - start, scope.text.packed, 0
    for at in range(start, stop, 32):
        found = mismatch_bits(differences(packed, match, at))
        mismatches += popcount(first_bases(found, min(stop - at, 32)))
    literals = length * scope.text.base_cost
    if length < _LONG:  # Short repeats are often of low complexity, and so cheap as literals too.
        literals = (length & 3) * scope.text.base_cost
        for at in range(start, stop - 3, 4):
            literals += scope.literal_costs[word_at(packed, at) & 0xFF]
    gap_cost = _log2(length + 1) - _log2(mismatches + 1)
    return literals - (mismatches + 1) * gap_cost - mismatches * _SUBSTITUTION_COST


@step
def is_near(anchor: int, strand: int, match: Match) -> bool:
    return strand == match.strand and -NEAR_REACH <= match.anchor - anchor < NEAR_REACH


@step
def source_cost(history: History, match: Match) -> int:
    if is_near(history.anchor, history.strand, match):
        return NEAR_COST
    if is_near(history.older_anchor, history.older_strand, match):
        return NEAR_COST + 2 * BIT
    return _log2(max(match.start - source_of(match, match.start), 1)) + _FAR_COST
