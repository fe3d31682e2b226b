"""Regions as samtools writes them, and as BED files do."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple

from dnacodecs.errors import OptionError, UnknownRecordError

#: The stop of a region that runs to the end of its record.
END = 2**63 - 1
_SURE_DIGITS = 19
_NUMBER = re.compile(r"\s*([+-]?)([0-9,]*)(?:\.([0-9]*))?(?:[eE]([+-]?)([0-9]*)|([kKmMgG]))?")


class Region(NamedTuple):
    """0-based and half-open."""

    record: int
    start: int = 0
    stop: int = END


def parse_region(text: str, find: Callable[[str], int | None]) -> Region:
    """`find` gives the number of a record, since a name may itself look like a range."""
    if text.startswith("{"):
        name, brace, rest = text[1:].partition("}")
        if not brace:
            raise OptionError("its brace is not closed")
        if not rest.startswith(":"):
            return Region(record_named(text[1:-1], find))
        return Region(record_named(name, find), *_parse_range(rest[1:]))
    name, colon, positions = text.rpartition(":")
    whole = find(text)
    if whole is None:
        return Region(record_named(name if colon else text, find), *_parse_range(positions))
    if colon and find(name) is not None:
        raise OptionError(f"it is ambiguous: write {{{text}}} or {{{name}}}:{positions}")
    return Region(whole)


def record_named(name: str, find: Callable[[str], int | None]) -> int:
    record = find(name)
    if record is None:
        raise UnknownRecordError(f"there is no sequence named {name!r}")
    return record


def _parse_range(text: str) -> tuple[int, int]:
    first, rest = _take_number(text)
    if first <= 0 and rest[:1] in ("", ",", *"0123456789"):
        return 0, -first or END  # The minus of "-100" is the hyphen of a range with no start.
    last, rest = _take_number(rest[1:]) if rest.startswith("-") else (0, rest and "?")
    if first < 0 or rest[:1] not in ("", ","):
        raise OptionError(f"{text!r} is not a range such as 1,001-2,000")
    if last and first > last:
        raise OptionError("it starts after it ends")
    return (
        (first - 1, last or END) if first else (0, 0)
    )  # From position 0, samtools prints nothing.


def _take_number(text: str) -> tuple[int, str]:
    """A number such as 1,000, 1.5k or 1e3, rounded towards 0, and the text after it."""
    found = _NUMBER.match(text)
    assert found is not None
    sign, whole, fraction, power_sign, power, unit = found.groups("")
    if len(found[0]) == len(whole) < _SURE_DIGITS and whole.isdigit():
        return int(whole), text[len(whole) :]
    digits = whole.replace(",", "") + fraction
    if not digits:
        return 0, text
    if len(digits) > 100 or len(power) > 3:
        raise OptionError("a position is too large")
    scale = 3 * " kmg".index(unit.lower()) if unit else int(power_sign + (power or "0"))
    scale -= len(fraction)
    size = int(digits) * 10**scale if scale >= 0 else int(digits) // 10**-scale
    return min(size, END) * (-1 if sign == "-" else 1), text[found.end() :]
