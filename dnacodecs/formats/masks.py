"""What two bits cannot say of a block's residues: five small streams, and the lists they give.

`case` and `uracil` list the distances between the residues where upper and lower case, or T and
U, take over from each other. `gaps`, `runs` and `symbols` list the runs of any other character.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.container.block import CASE, GAPS, RUNS, SYMBOLS, URACIL
from dnacodecs.errors import CorruptError
from dnacodecs.kernels import I32, I64, U8, Struct, kernel, routine, step
from dnacodecs.kernels.primitives import choose
from dnacodecs.kernels.varint import ByteStream, get_varint, is_exhausted

MASK_STREAMS = (CASE, URACIL, GAPS, RUNS, SYMBOLS)
MASKS_MISFIT = "its case and symbol streams do not fit its residues"
LOWER = 0x20
_A, _Z = b"AZ"
_FAR = 2**31 - 1


@step
def is_letter(byte: int) -> bool:
    return _A <= byte & ~LOWER <= _Z


class Masks(Struct):
    """The five streams as sorted positions, each list ending in one that is never reached."""

    case_changes: I32
    uracil_changes: I32
    run_starts: I32
    run_stops: I32
    #: How many residues before each run are not bases.
    skipped: I32
    symbols: U8


@step
def _read_changes(stream: U8, changes: I32, residues: int) -> I32:
    """The list that a stream holds, or an empty one if it is not valid."""
    source = ByteStream(stream)
    count = at = 0
    while not is_exhausted(source):
        distance = get_varint(source)
        at += distance
        if distance < 0 or at >= residues:
            return changes[:0]
        changes[count] = at
        count += 1
    changes[count] = _FAR
    return changes[: count + 1]


@routine
def fill_masks(masks: Masks, case: U8, uracil: U8, gaps: U8, runs: U8, residues: int) -> int:
    """Fill the lists, and give the number of bases, or -1."""
    masks.case_changes = _read_changes(case, masks.case_changes, residues)
    masks.uracil_changes = _read_changes(uracil, masks.uracil_changes, residues)
    gap_source, run_source = ByteStream(gaps), ByteStream(runs)
    at = skipped = 0
    count = len(masks.symbols)
    for run in range(count):
        gap, length = get_varint(gap_source), get_varint(run_source) + 1
        if gap < 0 or length < 1 or at + gap + length > residues:
            return -1
        masks.run_starts[run], masks.skipped[run] = at + gap, skipped
        at, skipped = at + gap + length, skipped + length
        masks.run_stops[run] = at
    masks.run_starts[count], masks.run_stops[count], masks.skipped[count] = _FAR, _FAR, skipped
    all_read = is_exhausted(gap_source) and is_exhausted(run_source)
    is_valid = all_read and len(masks.case_changes) > 0 and len(masks.uracil_changes) > 0
    return residues - skipped if is_valid else -1


@kernel
def _read_masks(masks: Masks, case: U8, uracil: U8, gaps: U8, runs: U8, residues: int) -> int:
    return fill_masks(masks, case, uracil, gaps, runs, residues)


def room_for_lists(case: U8, uracil: U8, symbols: U8) -> I32:
    return np.empty(len(case) + len(uracil) + 3 * len(symbols) + 5, np.int32)


@step
def divided(room: I32, case: U8, uracil: U8, symbols: U8) -> tuple[I32, I32, I32, I32, I32, U8]:
    """The fields of `Masks`, from `room_for_lists`. Python may call this too."""
    changes, runs = len(case) + len(uracil) + 2, len(symbols) + 1
    lists = room[changes:]
    return (
        room[: len(case) + 1],
        room[len(case) + 1 : changes],
        lists[:runs],
        lists[runs : 2 * runs],
        lists[2 * runs :],
        symbols,
    )


def read_masks(streams: list[U8], residues: int, bases: int) -> Masks:
    """Check and index the `MASK_STREAMS`."""
    case, uracil, gaps, runs, symbols = streams
    masks = Masks(*divided(room_for_lists(case, uracil, symbols), case, uracil, symbols))
    if _read_masks(masks, case, uracil, gaps, runs, residues) != bases:
        raise CorruptError(MASKS_MISFIT)
    return masks


def trim(masks: Masks) -> int:
    """Make masks fit to be kept, with no room to spare and no view of a body. Give their size."""
    for name in ("case_changes", "uracil_changes"):
        changes = getattr(masks, name)
        setattr(masks, name, changes[: np.argmax(changes == _FAR) + 1])
    parts = {name: getattr(masks, name).copy() for name in Masks.__annotations__}
    for name, part in parts.items():
        setattr(masks, name, part)
    return sum(part.nbytes for part in parts.values())


@routine
def passed(positions: I32, at: int) -> int:
    """How many of the sorted positions are at or before this one."""
    low, high = 0, len(positions) - 1
    while low < high:
        middle = (low + high) >> 1
        is_before = positions[middle] <= at
        low, high = choose(is_before, middle + 1, low), choose(is_before, high, middle)
    return low


@step
def _bases_before(masks: Masks, run: int, at: int) -> int:
    return min(at, masks.run_starts[run]) - masks.skipped[run]


@kernel
def keep_bases(masks: Masks, lengths: I64) -> None:
    """Turn the lengths of consecutive records into their numbers of bases."""
    run = end = done = 0
    for record in range(len(lengths)):
        end += lengths[record]
        while masks.run_stops[run] <= end:
            run += 1
        lengths[record] = _bases_before(masks, run, end) - done
        done += lengths[record]


@step
def count_bases(masks: Masks, at: int) -> int:
    """How many of the residues before this one are bases."""
    return _bases_before(masks, passed(masks.run_stops, at), at)
