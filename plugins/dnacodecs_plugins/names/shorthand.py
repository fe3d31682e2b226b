"""UUIDs and the record's own length, taken out of names and replaced by marks.

PacBio ends a name with a range as long as the read, and SRA and assemblers write the length itself.
"""

from __future__ import annotations

import re
from itertools import pairwise

import numpy as np

from dnacodecs.kernels import I64, U8, Struct, kernel, step
from dnacodecs.kernels.primitives import choose, divide, stack_buffer
from dnacodecs.kernels.varint import ByteStream, is_exhausted, put_byte
from dnacodecs_plugins.names.lines import NEWLINE, ZERO, are_equal, is_digit, padded

UUID_BYTES = 16
#: The marks. An end is the latest number plus the length.
_NEW_UUID, _SAME_UUID, _LENGTH, _END = range(1, 5)

_UUID_SIZE = 36
_UUID_PATTERN = re.compile(rb"[0-9a-f]{8}(-[0-9a-f]{4}){4}[0-9a-f]{8}")
_DASH = ord("-")
_DASHES = 1 << 8 | 1 << 13 | 1 << 18 | 1 << 23
_HEX_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)
_NIBBLES = np.full(256, 16, np.uint8)
_NIBBLES[_HEX_DIGITS] = np.arange(16)
_MAX_DIGITS = 14
_NUMBER_MASK = (1 << 48) - 1
_UUIDS_ABOVE = 8
_SAMPLE_NAMES, _SAMPLE_SIZE = 16, 1 << 14


class _Scribe(Struct):
    source: ByteStream
    target: ByteStream
    uuids: ByteStream
    #: By line.
    lengths: I64
    line: int = 0
    #: The latest number of the text in shorthand, and whether that text ends with it.
    number: int = 0
    is_in_number: bool = False


@step
def _note(scribe: _Scribe, byte: int) -> None:
    """Follow a byte of the text in shorthand."""
    if is_digit(byte):
        scribe.number = scribe.number * 10 * scribe.is_in_number + byte - ZERO & _NUMBER_MASK
    scribe.is_in_number = is_digit(byte)
    scribe.line += byte == NEWLINE


@step
def _put(scribe: _Scribe, byte: int, consumed: int) -> None:
    put_byte(scribe.target, byte)
    _note(scribe, byte)
    scribe.source.position += consumed


@step
def _is_uuid(names: U8, at: int) -> bool:
    if names[at + 8] != _DASH:
        return False
    for offset in range(_UUID_SIZE):
        byte = names[at + offset]
        if byte != _DASH if _DASHES >> offset & 1 else _NIBBLES[byte] > 15:
            return False
    return True


@step
def _take_uuid(scribe: _Scribe) -> None:
    names, at = scribe.source.data, scribe.source.position
    for _ in range(UUID_BYTES):
        at += names[at] == _DASH
        put_byte(scribe.uuids, _NIBBLES[names[at]] << 4 | _NIBBLES[names[at + 1]])
        at += 2
    _put(scribe, _NEW_UUID, _UUID_SIZE)


@step
def _take_length(scribe: _Scribe) -> bool:
    """Mark the number that starts here, if the length explains it."""
    names, start = scribe.source.data, scribe.source.position
    if scribe.is_in_number or scribe.line >= len(scribe.lengths) or names[start] == ZERO:
        return False
    size = number = 0
    while is_digit(names[start + size]) and size < _MAX_DIGITS:
        size, number = size + 1, number * 10 + names[start + size] - ZERO
    length = scribe.lengths[scribe.line]
    is_end = number == scribe.number + length
    if size == 0 or is_digit(names[start + size]) or not (is_end or number == length):
        return False
    _put(scribe, choose(is_end, _END, _LENGTH), size)
    return True


@kernel
def _shorten(scribe: _Scribe, size: int) -> None:
    """A UUID that is the same as the one above stays, since that costs nothing."""
    source, names = scribe.source, scribe.source.data
    above, column, latest = stack_buffer(np.int64, _UUIDS_ABOVE), 0, size
    for place in range(_UUIDS_ABOVE):
        above[place] = size
    while source.position < size:
        at = source.position
        if _is_uuid(names, at):
            is_constant = are_equal(names, at, names, above[column], _UUID_SIZE)
            above[column], column = at, min(column + 1, _UUIDS_ABOVE - 1)
            if are_equal(names, at, names, latest, _UUID_SIZE):
                _put(scribe, _SAME_UUID, _UUID_SIZE)
            elif is_constant:
                _put(scribe, names[at], 1)
            else:
                _take_uuid(scribe)
                latest = at
        elif not _take_length(scribe):
            _put(scribe, names[at], 1)
            column = choose(names[at] == NEWLINE, 0, column)


def _has_length(name: bytes, length: int) -> bool:
    numbers = [int(digits) for digits in re.findall(rb"\d{1,14}", name)]
    return length in numbers or any(last - first == length for first, last in pairwise(numbers))


def shorten(names: U8, lengths: I64) -> tuple[U8, U8] | None:
    """The text in shorthand and the UUIDs' bytes, or None if the first names show no use for it."""
    sample = names[:_SAMPLE_SIZE].tobytes().split(b"\n", _SAMPLE_NAMES)[:-1]
    first_lengths = lengths[: len(sample)].tolist()
    is_varied = len(set(first_lengths)) > 1
    if not is_varied or 2 * sum(map(_has_length, sample, first_lengths)) <= len(sample):
        lengths = lengths[:0]
    uuids = {found[0] for name in sample for found in _UUID_PATTERN.finditer(name)}
    if (len(uuids) < 2 and not len(lengths)) or names.min() <= _END:
        return None
    text, found = ByteStream(np.empty_like(names)), ByteStream(np.empty_like(names))
    _shorten(_Scribe(ByteStream(padded(names)), text, found, lengths), len(names))
    return text.data[: text.position], found.data[: found.position]


@step
def _write_uuid(scribe: _Scribe) -> bool:
    """The latest."""
    target, uuids = scribe.target, scribe.uuids
    if not 0 < uuids.position <= len(uuids.data) or target.position + _UUID_SIZE > len(target.data):
        return False
    text, at = target.data[target.position :], 0
    for place in range(uuids.position - UUID_BYTES, uuids.position):
        text[at] = _DASH
        at += _DASHES >> at & 1
        text[at], text[at + 1] = (
            _HEX_DIGITS[uuids.data[place] >> 4],
            _HEX_DIGITS[uuids.data[place] & 15],
        )
        at += 2
    target.position += _UUID_SIZE
    return True


@step
def _write_number(target: ByteStream, number: int) -> bool:
    size, power = 1, 10
    while power <= number:
        size, power = size + 1, power * 10
    if target.position + size > len(target.data):
        return False
    for at in range(target.position + size - 1, target.position - 1, -1):
        rest = divide(number, 10)
        target.data[at], number = ZERO + number - 10 * rest, rest
    target.position += size
    return True


@step
def _write_out(scribe: _Scribe, byte: int) -> bool:
    if byte == 0 or byte > _END:
        if is_exhausted(scribe.target):
            return False
        put_byte(scribe.target, byte)
        return True
    if byte <= _SAME_UUID:
        scribe.uuids.position += UUID_BYTES * (byte == _NEW_UUID)
        return _write_uuid(scribe)
    if scribe.line >= len(scribe.lengths):
        return False
    return _write_number(
        scribe.target, scribe.lengths[scribe.line] + scribe.number * (byte == _END)
    )


@kernel
def _expand(scribe: _Scribe) -> bool:
    text = scribe.source.data
    for at in range(len(text)):
        if not _write_out(scribe, text[at]):
            return False
        _note(scribe, text[at])
    return is_exhausted(scribe.target) and is_exhausted(scribe.uuids)


def uses_lengths(text: U8) -> bool:
    return bool((text == _LENGTH).any() or (text == _END).any())


def expand(text: U8, uuids: U8, lengths: I64, size: int) -> U8 | None:
    """The `size` bytes of names that untrusted shorthand holds, or None if it does not."""
    names = np.empty(size, np.uint8)
    scribe = _Scribe(ByteStream(text), ByteStream(names), ByteStream(uuids), lengths)
    return names if _expand(scribe) else None
