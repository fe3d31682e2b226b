"""What the writer and the reader of tokens share: the operations, contexts and recent copies."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I64, Struct, step
from dnacodecs.kernels.primitives import bit_length
from dnacodecs.rlz.phrase_table import source_after

# Operations 1-3 substitute a residue, by XOR with their number. Those from RESUME start a copy.
ADD_LITERAL = 0
ADD_VOID, RESUME, SHIFT, RECALL, TURN, FROM_START, FROM_HERE = range(4, 11)
OPERATIONS = 11
SLOTS = 32
#: A copy that is recalled from further off than this leaves the old slot in place.
_NEAR = 1 << 12

# The tables: 15 for operations, 16 and 12 for the runs after a substitution and a copy's start.
_AFTER_GAP, _AFTER_SUBSTITUTION, _AFTER_START = 0, 1, 8
_RUNS_AFTER_SUBSTITUTION, _RUNS_AFTER_START = 15, 31
LITERAL_LENGTHS, VOID_LENGTHS, SLOT_NUMBERS, SHIFTS, SHIFTS_AFTER_GAP = range(43, 48)
RECALL_SHIFTS, TURN_SHIFTS, PLACES, DISTANCES, TABLES = range(48, 53)
_RUN_CLASSES = np.array([0, 1, 2, 2, 3, 3, 4, 4, 4, 5, 5, 5, 6], np.int64)

#: A number's symbol stands for its top three bits and its length.
NUMBER_SYMBOLS = 168
STATE_BITS, WORD_BITS = 32, 16
#: A stream lists at most this many phrases and substitutions to a byte, which bounds memory.
MOST_PER_BYTE = 8


class Context(Struct):
    #: Recent copies, latest first: the source at position 0 times two, plus 1 if reversed.
    slots: I64
    #: The table for the next operation.
    table: int = _AFTER_GAP
    #: A running mean of the bit lengths of runs, times four.
    pace: int = 32
    #: Where the last copy ended.
    copy_end: int = 0


@step
def clear_slots(context: Context, position: int) -> None:
    for slot in range(SLOTS):
        context.slots[slot] = -position << 1
    context.copy_end = position


@step
def recalled(context: Context, slot: int, position: int) -> int:
    """Where a recent copy would be reading, had it gone on to this position."""
    return source_after(context.slots[slot] >> 1, context.slots[slot] & 1, position)


@step
def remember(context: Context, slot: int, source: int, kind: int, position: int) -> None:
    """Put a copy first, in place of `slot` if it is near that one, and else of the oldest."""
    is_near = abs(source - recalled(context, slot, position)) < _NEAR
    for at in range(slot if is_near and context.slots[slot] & 1 == kind else SLOTS - 1, 0, -1):
        context.slots[at] = context.slots[at - 1]
    context.slots[0] = source_after(source, kind, -position) << 1 | kind


@step
def run_table(context: Context, operation: int) -> int:
    if operation < ADD_VOID:
        return _RUNS_AFTER_SUBSTITUTION + min(context.pace >> 2, 15)
    reach = (operation > SHIFT) + (operation > TURN)
    return _RUNS_AFTER_START + 4 * reach + min(max(context.pace - 12, 0) // 10, 3)


@step
def see_run(context: Context, operation: int, length: int, end: int) -> None:
    bits = bit_length(length)
    first = _AFTER_SUBSTITUTION if operation < ADD_VOID else _AFTER_START
    context.table = first + _RUN_CLASSES[min(bits, 12)]
    context.pace, context.copy_end = (5 * context.pace + 12 * bits + 4) >> 3, end


@step
def see_gap(context: Context) -> None:
    context.table = _AFTER_GAP


@step
def shift_table(context: Context, position: int) -> int:
    return SHIFTS if position == context.copy_end else SHIFTS_AFTER_GAP


@step
def extra_bits(symbol: int) -> int:
    return max((symbol >> 2) - 1, 0)


@step
def zigzag(number: int) -> int:
    return number << 1 ^ number >> 63


@step
def unzigzag(number: int) -> int:
    return number >> 1 ^ -(number & 1)
