"""Reads a frame back. It trusts nothing in it.

A frame becomes a list of copies and a residue: its literals in place, and within its copies the
XOR that substitutions make. The bases are the residue XOR the sources of the copies.
"""

from __future__ import annotations

from collections.abc import Callable

from dnacodecs import CorruptError
from dnacodecs.kernels import I32, U8, Struct, routine, step
from dnacodecs.kernels.framed.reader import (
    MAX_PLAIN_BITS,
    Framed,
    Lane,
    frame_length,
    get_bits,
    get_symbol,
    open_payload,
)
from dnacodecs.kernels.words import FORWARD, REVERSE, xor_range
from dnacodecs_plugins.repeat import _syntax as syntax
from dnacodecs_plugins.repeat._syntax import (
    History,
    gap_table,
    most_copies,
    next_gap_level,
    remember,
)

#: A copy is four numbers: its start and stop in the window, its first source, and its strand.
COPY_FIELDS = 4
_LONGEST_CLASS = 75


class Frame(Struct):
    #: It starts at the frame's first base, and is zero before the frame is read.
    residue: U8
    copies: I32
    start: int = 0
    stop: int = 0
    copy_count: int = 0


def open_window(
    payload: U8, count: int, load: Callable[..., None] | None = None
) -> tuple[Framed, int]:
    """The opened payload, and its bound on chains of copies."""
    framed = open_payload(payload, count, syntax.TOKEN_TABLES, load, skip=1)
    if payload[0] > syntax.MAX_DEPTH:
        raise CorruptError(f"the payload declares chains of more than {syntax.MAX_DEPTH} copies")
    return framed, int(payload[0])


@step
def _get_length(framed: Framed, lane: Lane, length_class: int) -> int:
    if length_class < syntax.DIRECT_LENGTHS:
        return length_class
    if length_class > _LONGEST_CLASS:
        return 1 << 20  # More than any frame, which the caller refuses.
    width = (length_class >> 2) - 5
    return (4 | length_class & 3) << width | get_bits(framed, lane, width)


@step
def _get_source(framed: Framed, lane: Lane, history: History, position: int) -> int:
    """Read a copy's diagonal into the history, and give the table of its first gap."""
    symbol = get_symbol(framed, lane, syntax.SOURCES)
    shift = (symbol & (2 * syntax.NEAR_REACH - 1)) - syntax.NEAR_REACH
    if symbol >= syntax.NEAR + 2 * syntax.NEAR_REACH:
        remember(history, history.older_anchor + shift, history.older_strand, False)
    elif symbol >= syntax.NEAR:
        remember(history, history.anchor + shift, history.strand, True)
    else:
        strand = FORWARD if symbol < syntax.FAR_REVERSE else REVERSE
        distance_class = symbol & (syntax.FAR_REVERSE - 1)
        width = max((distance_class >> 1) - 1, 0)
        distance = (distance_class - 2 * width) << width
        distance |= get_bits(framed, lane, min(width, MAX_PLAIN_BITS))
        distance |= get_bits(framed, lane, max(width - MAX_PLAIN_BITS, 0)) << MAX_PLAIN_BITS
        remember(history, position - distance - strand * position, strand, False)
        return syntax.FIRST_FAR_GAP
    return syntax.FIRST_NEAR_GAP


@step
def _get_gaps(framed: Framed, frame: Frame, lane: Lane, table: int, position: int) -> int:
    """Put a copy's substitutions in the residue, and give its end, which may be out of bounds."""
    level, gap = -1, 0
    while position + gap <= frame.stop:
        symbol = get_symbol(framed, lane, table)
        if symbol == syntax.TO_FRAME_END:
            return frame.stop
        if symbol == syntax.LONG_GAP:
            gap += syntax.LONG_GAP_BASES
            continue
        gap += _get_length(framed, lane, symbol >> 2)
        position += gap
        if symbol & 3 == 0:
            return position
        if position < frame.stop:
            frame.residue[(position - frame.start) >> 2] |= (symbol & 3) << ((position & 3) << 1)
        level = next_gap_level(level, gap)
        table, position, gap = gap_table(level), position + 1, 0
    return frame.stop + 1


@step
def _add_copy(frame: Frame, history: History, start: int, stop: int, most: int) -> bool:
    first = history.anchor + history.strand * start
    last = history.anchor + history.strand * (stop - 1)
    at = COPY_FIELDS * frame.copy_count
    if history.strand == 0 or not start < stop <= frame.stop or frame.copy_count == most:
        return False
    frame.copies[at], frame.copies[at + 1] = start, stop
    frame.copies[at + 2], frame.copies[at + 3] = first, history.strand
    frame.copy_count += 1
    return min(first, last) >= 0 and max(first, last) < start


@step
def locate(framed: Framed, frame: Frame, number: int) -> None:
    frame.start = number << framed.frame_bits
    frame.stop = frame.start + frame_length(framed, number)


@routine
def read_copies(framed: Framed, frame: Frame, number: int, stream: Lane) -> bool:
    """Read a frame's stream up to its literals, and say whether it is valid."""
    locate(framed, frame, number)
    frame.copy_count = 0
    lane, history, position = Lane(stream.state, stream.at, stream.floor), History(), frame.start
    while position < frame.stop:
        symbol = get_symbol(framed, lane, syntax.RUNS)
        if symbol == syntax.ALL_LITERALS:
            break
        start = position + _get_length(framed, lane, symbol)
        position = _get_gaps(framed, frame, lane, _get_source(framed, lane, history, start), start)
        if not _add_copy(frame, history, start, position, most_copies(framed.frame_bits)):
            return False
    stream.state, stream.at = lane.state, lane.at
    return True


@step
def _literal_run(frame: Frame, number: int) -> tuple[int, int]:
    """The start and stop of the literals before a copy, or after the last."""
    at = COPY_FIELDS * number
    start = frame.copies[at + 1 - COPY_FIELDS] if number else frame.start
    return start, frame.copies[at] if number < frame.copy_count else frame.stop


@routine
def literal_bytes(frame: Frame, start: int, stop: int) -> int:
    """How many of the frame's literal bytes it takes to know `start` to `stop`."""
    before = needed = 0
    for number in range(frame.copy_count + 1):
        run_start, run_stop = _literal_run(frame, number)
        if max(run_start, start) < min(run_stop, stop):
            needed = before + min(run_stop, stop) - run_start
        before += run_stop - run_start
    return (needed + 3) >> 2


@routine
def place_literals(frame: Frame, literals: U8, start: int, stop: int) -> None:
    """Move the decoded literals of `start` to `stop` into the residue."""
    before = 0
    for number in range(frame.copy_count + 1):
        run_start, run_stop = _literal_run(frame, number)
        first, last = max(run_start, start) - frame.start, min(run_stop, stop) - frame.start
        origin = before + max(start - run_start, 0)
        xor_range(frame.residue, first, last, literals, origin, FORWARD)
        before += run_stop - run_start
