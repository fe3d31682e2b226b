"""Cuts text into records as htslib's stream reader does, with all its leniency."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dnacodecs.kernels import U8, Struct, kernel, step
from dnacodecs.kernels.primitives import lane_bits, load, store, trailing_zeros

#: Records' names, comments, sequences and quality lines.
Fields = tuple[list[str], Sequence[str | None], list[str], Sequence[str | None]]

_VECTOR = 64
_LONG_RECORD = 2000
_NEWLINE, _RETURN, _BLANK, _TAB, _FASTA_MARK, _FASTQ_MARK, _PLUS = b"\n\r \t>@+"
_WHOLE, _UNFINISHED, _BAD_QUALITY = range(3)


class BadQualityError(Exception):
    """A record's qualities are not as long as its sequence. The argument is its name."""


class _Cutter(Struct):
    """Both buffers have a vector of room at the end. Each field is written as one line."""

    text: U8
    size: int
    is_last: bool
    fields: U8
    at: int = 0
    written: int = 0
    records: int = 0


def parse(text: bytes, is_last: bool, most: int = -1) -> tuple[Fields, int]:
    """The whole records at the front of a text, and how much of the text they take.

    A bad record raises only once it is the first, so that those before it are delivered.
    """
    # A record of two bytes has four lines.
    lines = np.empty(2 * len(text) + 2 * _VECTOR, np.uint8)
    cutter = _Cutter(np.frombuffer(text + bytes(_VECTOR), np.uint8), len(text), is_last, lines)
    if _cut(cutter, most) == _BAD_QUALITY and not cutter.records:
        name = lines[: len(text)].tobytes().partition(b"\n")[0]
        raise BadQualityError(name.decode(errors="replace"))
    try:
        fields = _split(str(lines[: cutter.written].data, "utf-8"), cutter.records)
    except UnicodeDecodeError:
        if cutter.records == 1:
            raise
        return parse(text, is_last, cutter.records // 2)
    if b"\0" in text:  # To C it is the end of a string.
        fields = [field.partition("\0")[0] for field in fields]
    return (fields[::4], _or_none(fields[1::4]), fields[2::4], _or_none(fields[3::4])), cutter.at


def _or_none(fields: list[str]) -> Sequence[str | None]:
    if all(fields):
        return fields
    return [field or None for field in fields] if any(fields) else [None] * len(fields)


def _split(lines: str, records: int) -> list[str]:
    if len(lines) < _LONG_RECORD * records:
        return lines.split("\n")
    fields, start = [], 0
    for _ in range(4 * records):  # `find` passes over long lines much faster than `split` does.
        end = lines.find("\n", start)
        fields.append(lines[start:end])
        start = end + 1
    return fields


@step
def _end_field(cutter: _Cutter) -> int:
    """Gives where the next one starts."""
    cutter.fields[cutter.written] = _NEWLINE
    cutter.written += 1
    return cutter.written


@step
def _add_line(cutter: _Cutter, field_start: int) -> bool:
    """Add the rest of the line to a field, and say whether a line feed ended it."""
    length = _VECTOR
    while length == _VECTOR:
        chunk = load(cutter.text, cutter.at, _VECTOR)
        store(cutter.fields, cutter.written, chunk)
        length = min(trailing_zeros(lane_bits(chunk == _NEWLINE)), cutter.size - cutter.at)
        cutter.at += length
        cutter.written += length
    # htslib keeps a carriage return that is all of its field.
    if cutter.written > field_start + 1 and cutter.fields[cutter.written - 1] == _RETURN:
        cutter.written -= 1
    is_ended = cutter.at < cutter.size
    cutter.at += is_ended
    return is_ended


@step
def _take_header(cutter: _Cutter) -> None:
    byte = _NEWLINE
    while cutter.at < cutter.size:
        chunk = load(cutter.text, cutter.at, _VECTOR)
        store(cutter.fields, cutter.written, chunk)
        plain = min(trailing_zeros(lane_bits(chunk <= _BLANK)), cutter.size - cutter.at - 1)
        cutter.at, cutter.written = cutter.at + plain, cutter.written + plain
        byte = cutter.text[cutter.at]
        cutter.at += 1
        if byte == _BLANK or _TAB <= byte <= _RETURN:
            break
        cutter.fields[cutter.written] = byte
        cutter.written += 1
    comment_start = _end_field(cutter)
    if byte != _NEWLINE:
        _add_line(cutter, comment_start)
    _end_field(cutter)


@step
def _take_record(cutter: _Cutter) -> int:
    _take_header(cutter)
    text, start = cutter.text, cutter.written
    while cutter.at < cutter.size and text[cutter.at] not in (_FASTA_MARK, _FASTQ_MARK, _PLUS):
        if text[cutter.at] == _NEWLINE:
            cutter.at += 1
        else:
            _add_line(cutter, start)
    length, is_sound = cutter.written - start, True
    start = _end_field(cutter)
    if text[cutter.at] == _PLUS:
        is_sound = _add_line(cutter, start)
        cutter.written = start
        while cutter.at < cutter.size:
            _add_line(cutter, start)
            if cutter.written - start >= length:
                break
        is_sound = is_sound and cutter.written - start == length
    _end_field(cutter)
    if cutter.at == cutter.size and not cutter.is_last:
        return _UNFINISHED
    return _WHOLE if is_sound else _BAD_QUALITY


@kernel
def _cut(cutter: _Cutter, most: int) -> int:
    """Stops at the end of the last whole record, and says what became of the next."""
    while cutter.records != most:
        while cutter.at < cutter.size and cutter.text[cutter.at] not in (_FASTA_MARK, _FASTQ_MARK):
            cutter.at += 1
        if cutter.at + 1 >= cutter.size:
            return _UNFINISHED
        at, written = cutter.at, cutter.written
        cutter.at += 1
        outcome = _take_record(cutter)
        if outcome != _WHOLE:
            cutter.at, cutter.written = at, written
            return outcome
        cutter.records += 1
    return _WHOLE
