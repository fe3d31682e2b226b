"""Cuts text into records as htslib's stream reader does.

Each parser gives the fields of the whole records at the front of a text, and how much text they
take. The quick ones take a tidy text a column at a time, and give None for any other.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import repeat
from operator import itemgetter

#: A name, a comment, a sequence and a quality line.
Fields = tuple[str, str | None, str, str | None]
Parsed = tuple[Iterable[Fields], int]

_MARK = re.compile(rb"[>@]")
_HEADER = re.compile(rb"([^\s]*)(?:\n|\s([^\n]*)\n?)?")
_SEQUENCE_END = re.compile(rb"\n[>@+]")
_UNTIDY = b"\r\v\f\0"


class TruncatedQualityError(Exception):
    pass


def parse(text: bytes, is_last: bool) -> Parsed:
    """A bad record raises only once it is the first, so that those before it are delivered."""
    quick = {b"@": _four_line_reads, b">": _fasta_records}.get(text[:1])
    if quick and text.isascii() and not any(map(text.__contains__, _UNTIDY)):
        parsed = quick(text, is_last)
        if parsed is not None:
            return parsed
    return _any_records(text, is_last)


def _with_headers(
    headers: list[str], sequences: Iterable[str], qualities: Iterable[str | None]
) -> Iterable[Fields]:
    joined = "\n".join(headers)
    names: Iterable[str] = headers
    comments: Iterable[str | None] = repeat(None)
    if "\t" in joined:
        parts = [[*re.split("[ \t]", header, maxsplit=1), ""] for header in headers]
        names, comments = map(itemgetter(0), parts), [part[1] or None for part in parts]
    elif " " in joined:
        thirds = list(map(str.partition, headers, repeat(" ")))
        names, comments = map(itemgetter(0), thirds), [third[2] or None for third in thirds]
    return zip(names, comments, sequences, qualities, strict=False)


def _four_line_reads(text: bytes, is_last: bool) -> Parsed | None:
    lines = text.decode("ascii").split("\n")
    whole = (len(lines) - 1) // 4 * 4
    sequences, qualities = lines[1:whole:4], lines[3:whole:4]
    headers = ("\n" + "\n".join(lines[0:whole:4])).split("\n@")[1:]
    lengths = list(map(len, sequences))
    is_tidy = (
        4 * len(headers) == whole > 0
        and min(lengths) > 0
        and lengths == list(map(len, qualities))
        and ("\n" + "\n".join(lines[2:whole:4])).count("\n+") == len(headers)
        and not any(map("".join(sequences).__contains__, ">@+"))
    )
    if not is_tidy:
        return None
    return _with_headers(headers, sequences, qualities), len(text) - len("\n".join(lines[whole:]))


def _fasta_records(text: bytes, is_last: bool) -> Parsed | None:
    size = len(text) if is_last else text.rfind(b"\n>") + 1
    if not size:
        return (), 0
    records = str(memoryview(text)[1:size], "ascii").split("\n>")
    parts = list(map(str.partition, records, repeat("\n")))
    sequences = list(map(str.replace, map(itemgetter(2), parts), repeat("\n"), repeat("")))
    has_marks = (b"@" in text or b"+" in text) and any(map("".join(sequences).__contains__, "@+"))
    if has_marks or not records[-1]:
        return None
    return _with_headers(list(map(itemgetter(0), parts)), sequences, repeat(None)), size


def _any_records(text: bytes, is_last: bool) -> Parsed:
    records: list[Fields] = []
    done = 0
    while mark := _MARK.search(text, done):
        try:
            found = _one_record(text, mark.end(), is_last)
        except (TruncatedQualityError, UnicodeDecodeError):
            if not records:
                raise
            found = None
        if found is None:
            return records, done
        records.append(found[0])
        done = found[1]
    return records, len(text)


def _one_record(text: bytes, at: int, is_last: bool) -> tuple[Fields, int] | None:
    """The record whose header starts here and its end, or None if that takes more text to tell."""
    header = _HEADER.match(text, at)
    assert header is not None
    following = _SEQUENCE_END.search(text, header.end() - 1)
    if at == len(text) or (following is None and not is_last):
        return None
    end = following.start() + 1 if following else len(text)
    sequence, quality = _joined(text[header.end() : end]), bytearray()
    if text[end : end + 1] == b"+":
        end = text.find(b"\n", end) + 1
        while 0 < end < len(text):
            start, end = end, text.find(b"\n", end) + 1 or len(text)
            _add_line(quality, text[start:end].removesuffix(b"\n"))
            if len(quality) >= len(sequence):
                break
        if not is_last and end in (0, len(text)):
            return None
        if not end or len(quality) != len(sequence):
            raise TruncatedQualityError(header[1].decode(errors="replace"))
    comment = bytearray()
    _add_line(comment, header[2] or b"")
    return (_text(header[1]), _text(comment) or None, _text(sequence), _text(quality) or None), end


def _joined(lines: bytes) -> bytes | bytearray:
    if b"\r" not in lines:
        return lines.replace(b"\n", b"")
    if not lines.lstrip(b"\n").startswith(b"\r") and b"\r\r" not in lines:
        return lines.replace(b"\r\n", b"").removesuffix(b"\r").replace(b"\n", b"")
    joined = bytearray()
    for line in filter(None, lines.split(b"\n")):
        _add_line(joined, line)
    return joined


def _add_line(field: bytearray, line: bytes) -> None:
    field += line
    if len(field) > 1 and field.endswith(b"\r"):  # htslib keeps one that stands alone.
        field.pop()


def _text(field: bytes | bytearray) -> str:
    return field.partition(b"\0")[0].decode()
