"""Feeds Biopython's FASTA parser each sequence as a few long lines, in place of many short ones.

The parser spends most of its time on each line, so this pays for the decoding. It is still
Biopython's parser that makes the records, so it behaves as it does on a plain file.
"""

from __future__ import annotations

import io
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import IO, Self

_CHUNK_SIZE = 1 << 16
#: Records shorter than this have too few lines for joining them to pay.
_SHORT_RECORD = 400
#: `splitlines` would end a line at these.
_RARE_LINE_ENDS = "\v\f\x1c\x1d\x1e\x1f"


class FastaLines:
    """A text file, as far as the parser needs one."""

    def __init__(self, file: IO[str]) -> None:
        self.name, self.close = file.name, file.close
        self._lines = chain.from_iterable(map(_lines_of, _chunks(file)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[str]:
        return self._lines

    def __next__(self) -> str:
        return next(self._lines)

    def readline(self) -> str:
        return next(self._lines, "")

    def read(self, size: int = -1) -> str:
        if size:
            raise io.UnsupportedOperation("this file is read by lines")
        return ""


def _chunks(file: IO[str]) -> Iterator[str]:
    """Whole lines, many at a time."""
    while chunk := file.read(_CHUNK_SIZE):
        yield chunk + file.readline()
    file.close()


def _is_plain(text: str) -> bool:
    return text.isascii() and not any(map(text.__contains__, _RARE_LINE_ENDS))


def _lines_of(chunk: str) -> Iterable[str]:
    lines: list[str] = []
    at = 0
    while at < len(chunk):
        if len(lines) == 16 and at < 8 * _SHORT_RECORD:
            rest = chunk[at:]
            return chain(lines, rest.splitlines(True) if _is_plain(rest) else io.StringIO(rest))
        if chunk[at] == ">":
            end = chunk.find("\n", at) + 1 or len(chunk)
            lines.append(chunk[at:end])
        else:
            end = _next_header(chunk, at)
            lines.append(chunk[at:end])  # The parser drops white space wherever it stands.
        at = end
    return lines


def _next_header(chunk: str, at: int) -> int:
    mark = chunk.find(">", at)  # One character is found much faster than two.
    if mark >= 0 and chunk[mark - 1] == "\n":
        return mark
    return len(chunk) if mark < 0 else chunk.find("\n>", mark) + 1 or len(chunk)
