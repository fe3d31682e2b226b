"""Lists of regions or of paths, as editors, spreadsheets and `find` save them."""

from __future__ import annotations

import contextlib
import io
import json
import os
import sys
from collections.abc import Iterator
from typing import IO, NamedTuple

from dnacodecs.files.lookahead import Lookahead

#: What may surround a line or a field.
PADDING = " \t\v\f\x1a\xa0\udca0\u2007\u200b\u202f\u3000\ufeff"


class Line(NamedTuple):
    text: str
    #: The file and the line's number, for a message.
    place: str


def read_lines(path: str) -> Iterator[Line]:
    """The lines that are not blank, without their padding. The path - is standard input."""
    with _opened(path) as file:
        for number, line in enumerate(_as_text(file), 1):
            if text := line.strip(PADDING + "\n"):
                yield Line(text, f"{'standard input' if path == '-' else path}, line {number}")


def read_paths(path: str) -> list[str]:
    """One a line, or ended by NULs. A line keeps its padding only if a file has that name."""
    with _opened(path) as file:
        data = file.read()
    with _as_text(io.BytesIO(data)) as lines:
        text, is_marked = lines.read(), lines.encoding in ("utf-16", "utf-32")
    if b"\0" in data and not is_marked and ("\0" in text or "\n" not in text):
        return [os.fsdecode(name) for name in data.split(b"\0") if name]
    names = os.fsdecode(text.encode("utf-8", "surrogateescape")).split("\n")
    return list(filter(None, (n if os.path.lexists(n) else n.strip(PADDING) for n in names)))


def _opened(path: str) -> contextlib.AbstractContextManager[IO[bytes]]:
    return contextlib.nullcontext(sys.stdin.buffer) if path == "-" else open(path, "rb")


def _as_text(file: IO[bytes]) -> io.TextIOWrapper:
    # JSON too is UTF-8, 16 or 32, with or without a mark, and starts with an ASCII character.
    encoding = json.detect_encoding(bytes((ahead := Lookahead(file)).peek(4)))
    errors = "surrogateescape" if encoding.startswith("utf-8") else "replace"
    return io.TextIOWrapper(io.BufferedReader(ahead), encoding, errors)
