"""What the writer and the reader of placements agree on (docs/format-placements.md)."""

from __future__ import annotations

from dnacodecs.kernels import I64, U8, step
from dnacodecs.reads.strands import NOWHERE, base_on

VERSION = 1
# The flags of a stream.
HAS_MATE, IS_MODELLED = 1, 2
#: A number holds 34 bits, and a common place takes one of them for its strand.
MOST_SOURCE = 1 << 33

# The low three bits of a shape say how the place is given. FAR has two forms, and NEAR four.
UNPLACED, COMMON, FAR, NEAR = 0, 1, 2, 4
HAS_LEAD, STOPS_SHORT = 8, 16
COUNT_SHIFT, MANY = 5, 7

# An edit's symbol is `CODES * gap + code`. Three codes substitute, three insert, and one deletes.
INSERTED, DELETED, CODES = 3, 6, 7
LONG_GAP = 35


@step
def anchor_for(mates: I64, anchors: I64, read: int) -> int:
    """Where a read is expected: by its partner, or else by the read before it."""
    if read < len(mates):
        return mates[read]
    return anchors[read - 1] if read else NOWHERE


@step
def likely_change(source: U8, place: int, first_place: int) -> int:
    """An inserted base most often repeats the one before. This is that, XOR the one at `place`."""
    return max(base_on(source, max(place - 1, first_place)) ^ base_on(source, place), 1)
