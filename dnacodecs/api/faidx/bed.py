"""BED files, as editors, spreadsheets and R save them."""

from __future__ import annotations

import contextlib
import csv
import re
from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

from dnacodecs.errors import OptionError
from dnacodecs.files.lists import PADDING, Line

_GROUPED = r"[0-9]{1,3}([, '\u2019\xa0\u202f])[0-9]{3}(?:\1[0-9]{3}){0,4}"
_DECIMAL = r"\+?[0-9]{1,18}(?:\.[0-9]{0,18})?(?:[eE][+-]?[0-9]{1,2})?"
_COLUMN_NAMES = r"(?i).*(start|begin|from|left|pos).*\t.*(end|stop|to|right).*|V2\tV3|X2\tX3"
_STRANDS = {"": False, "+": False, ".": False, "*": False, "-": True}


class Interval(NamedTuple):
    name: str
    start: int
    stop: int
    is_reverse: bool
    place: str


def unquoted(field: str) -> str:
    field = field.strip(PADDING)
    is_quoted = len(field) > 1 and field[0] == field[-1] == '"'
    return field[1:-1].replace('""', '"').strip(PADDING) if is_quoted else field


def read_bed(lines: Iterator[Line]) -> Iterator[Interval]:
    is_first = True
    for text, place in lines:
        if re.match(r'"?(#|(track|browser)( |$))', text):
            continue
        fields = _fields(text)
        names_columns = is_first and re.fullmatch(_COLUMN_NAMES, "\t".join(fields[1:3]))
        if any(fields):
            is_first = False
            if not names_columns:
                yield _interval(fields, place)


def _fields(line: str) -> list[str]:
    """Tabs part them, or else spaces, or else the semicolons or commas of a spreadsheet."""
    if "\t" in line:
        return list(map(unquoted, line.split("\t")))
    words = list(map(unquoted, re.findall(r'"[^"]*"(?!\S)|\S+', line)))
    if len(words) < 3 or not re.fullmatch(f"{_DECIMAL}|{_GROUPED}", words[1]):
        for mark in ";,":
            with contextlib.suppress(csv.Error):
                if len(cells := next(csv.reader([line], delimiter=mark))) >= 3:
                    return list(map(unquoted, cells))
    return words


def _interval(fields: list[str], place: str) -> Interval:
    if len(fields) < 3:
        missing = f"field {len(fields) + 1} is missing"
        raise OptionError(f"{place}: expected a name, a start and an end, and {missing}")
    start = _position(fields[1], f"{place}: field 2, the start,")
    stop = _position(fields[2], f"{place}: field 3, the end,")
    if start > stop:
        raise OptionError(
            f"{place}: the start is after the end ({start} and {stop}, fields 2 and 3)"
        )
    strand = "".join(fields[5:6])
    if strand not in _STRANDS:
        raise OptionError(f"{place}: the strand is {strand[:40]!r}, not +, - or . (field 6)")
    return Interval(fields[0], start, stop, _STRANDS[strand], place)


def _position(field: str, what: str) -> int:
    if field.isascii() and field.isdigit() and len(field) <= 18:
        return int(field)
    if re.fullmatch(_GROUPED, field):
        return int(re.sub("[^0-9]", "", field))
    problem = "not a whole number from 0"
    if re.fullmatch(r"[1-9][0-9]{0,2}\.[0-9]{3}", field):
        problem = "which may be a decimal or have a thousands separator: write only its digits"
    elif re.fullmatch(r"[0-9]\.[0-9]+E\+[0-9]+", field) and Decimal(field).as_tuple().exponent > 0:  # type: ignore[operator]
        problem = "which a spreadsheet may have rounded: write all its digits"
    elif re.fullmatch(_DECIMAL, field) and (value := Decimal(field)) == int(value) < 10**18:
        return int(value)
    raise OptionError(f"{what} is {field[:40]!r}, {problem}")
