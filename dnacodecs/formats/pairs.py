"""Paired reads as text: how to interleave two files."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dnacodecs.container.block import MAX_BLOCK, SLACK
from dnacodecs.errors import NoRecordsError
from dnacodecs.formats import layout as op
from dnacodecs.formats.read_bounds import INVALID, find_read, next_line
from dnacodecs.kernels import U8, Struct, kernel, routine, step
from dnacodecs.kernels.primitives import copy
from dnacodecs.kernels.varint import ByteStream, put_byte

_SLASH, _ZERO, _ONE, _NINE = b"/019"
# Why interleaving stopped: one of the two needs more text, has no read, or their names differ.
_HUNGRY, _NO_READ, _NOT_MATES = 0, 2, 4


class _Side(Struct):
    text: U8
    size: int = 0
    at: int = 0
    has_ended: bool = False


class _Count(Struct):
    pairs: int = 0
    has_equal_names: bool = False


@step
def _word_size(side: _Side) -> int:
    at = side.at
    while at < side.size and side.text[at] > 32:
        at += 1
    return at - side.at


@step
def _are_mates(left: _Side, right: _Side, count: _Count) -> bool:
    """Whether two names are the same, but for a mate's number: a 1 against a 2 or 3.

    That is last, or else follows a slash, and then a tag may follow it.
    """
    size = _word_size(left)
    if size != _word_size(right):
        return False
    number = -1
    for at in range(size):
        if left.text[left.at + at] != right.text[right.at + at]:
            if number >= 0:
                return False
            number = at
    if number < 0:
        count.has_equal_names = True
        return True
    one, other = left.text[left.at + number], right.text[right.at + number]
    before, after = left.text[left.at + max(number - 1, 0)], left.text[left.at + number + 1]
    # SRR9.11 and SRR9.12 are two spots. So are SRR9.1 and SRR9.2, where mates have one name.
    is_numbered = not (_ZERO <= before <= _NINE or count.has_equal_names) and number == size - 1
    is_numbered |= before == _SLASH and (number == size - 1 or not _ZERO <= after <= _NINE)
    return is_numbered and one == _ONE and _ONE < other <= _ONE + 2


@routine
def _next_end(side: _Side) -> int:
    """Where the next read ends: 0 if that takes more text to tell, or `INVALID`."""
    while side.at < side.size and side.text[side.at] <= 32:
        side.at += 1
    if side.at == side.size:
        return 0
    end = find_read(side.text, side.at, side.size)[0]
    if end == INVALID or (end < 0 and side.has_ended):
        return INVALID
    # An empty read is found to end before its empty line of qualities.
    sequence = next_line(side.text, side.at, side.size)
    if 0 < end < side.size and side.text[sequence] < 32 and side.text[end] < 32:
        end = next_line(side.text, end, side.size)
    return end if 0 < end < side.size or (end > 0 and side.has_ended) else 0


@step
def _take(side: _Side, end: int, out: ByteStream) -> None:
    copy(out.data, out.position, side.text, side.at, end - side.at)
    out.position += end - side.at
    if side.text[end - 1] != op.NEWLINE and side.text[end - 1] != op.RETURN:
        put_byte(out, op.NEWLINE)
    side.at = end


@kernel
def _interleave(left: _Side, right: _Side, out: ByteStream, count: _Count) -> int:
    while True:
        left_end, right_end = _next_end(left), _next_end(right)
        if left_end == INVALID or right_end == INVALID:
            return _NO_READ + (left_end != INVALID)
        if not left_end or not right_end:
            return _HUNGRY + (left_end > 0 or (left.has_ended and not right_end))
        if not _are_mates(left, right, count):
            return _NOT_MATES
        _take(left, left_end, out)
        _take(right, right_end, out)
        count.pairs += 1


def interleaved(texts: tuple[Iterator[U8], Iterator[U8]], names: tuple[str, str]) -> Iterator[U8]:
    """The reads of two files by turns. An aligner would pair the wrong reads, so it checks."""
    sides, count = [_Side(np.zeros(SLACK, np.uint8)) for _ in texts], _Count()
    while True:
        out = ByteStream(np.empty(2 * sum(side.size - side.at for side in sides) + 8, np.uint8))
        reason, which = divmod(_interleave(sides[0], sides[1], out, count), 2)
        yield out.data[: out.position]
        side, read = sides[which], f"read {count.pairs + 1:,}"
        if 2 * reason == _NOT_MATES:
            one, other = (bytes(s.text[s.at : s.size][:99]).split()[0][1:] for s in sides)
            verdict = "stop being mates" if count.pairs else "are not mates in this order,"
            raise NoRecordsError(
                f"{names[0]!r} and {names[1]!r} {verdict} at {read}: "
                f"{one.decode('latin-1')!r} and {other.decode('latin-1')!r}"
            )
        if 2 * reason == _NO_READ or side.size - side.at > MAX_BLOCK:
            raise NoRecordsError(f"{read} of {names[which]!r} is not valid FASTQ")
        if not side.has_ended:
            sides[which] = _fed(side, next(texts[which], None))
        elif all(side.at == side.size for side in sides):
            return
        else:
            raise NoRecordsError(f"{names[which]!r} has no mate for {read} of {names[1 - which]!r}")


def _fed(side: _Side, more: U8 | None) -> _Side:
    parts = [side.text[side.at : side.size], side.text[:0] if more is None else more]
    text = np.concatenate([*parts, np.zeros(SLACK, np.uint8)])
    return _Side(text, len(text) - SLACK, has_ended=more is None)
