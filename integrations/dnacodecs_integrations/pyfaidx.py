"""Lets pyfaidx open archives. Its own code does the reading, on the original text."""

from __future__ import annotations

import builtins
import contextlib
import functools
import io
import os
from collections.abc import Iterator
from typing import IO, Any

import dnacodecs
from dnacodecs.paths import holds_text, shown

_BUFFER_SIZE = 1024


class _Text(io.BufferedReader):
    def __init__(self, path: Any) -> None:
        self.archive = dnacodecs.Archive(path)
        self.archive.check_joined()
        super().__init__(self.archive.as_file(), _BUFFER_SIZE)
        #: Stands for the .fai file, which is neither read nor written.
        self.index: str | None = None

    def close(self) -> None:
        super().close()
        self.archive.close()


def adapt(pyfaidx: Any) -> None:
    faidx = pyfaidx.Faidx
    if hasattr(faidx._open_fai, "__wrapped__"):
        return
    their_build, their_open = faidx.build_index, faidx._open_fai

    def open_file(file: Any, mode: str = "r", *arguments: Any, **named: Any) -> IO[Any]:
        is_named = isinstance(file, str | os.PathLike) and mode in ("rb", "r+b")
        if not is_named or not holds_text(file):
            return builtins.open(file, mode, *arguments, **named)
        if mode != "rb":
            raise dnacodecs.OptionError(
                f"{shown(os.fspath(file))} is an archive, which cannot be mutable"
            )
        return _Text(file)

    @functools.wraps(their_build)
    def build_index(self: Any) -> None:
        text = _text_with_own_index(self)
        if text is not None:
            text.index = _regular_index(text.archive)
        if text is None or text.index is None:
            their_build(self)

    @functools.wraps(their_open)
    def open_index(self: Any, mode: str) -> Any:
        text = _text_with_own_index(self)
        if text is None:
            return their_open(self, mode)
        if "w" in mode:
            return _collecting(text)
        if text.index is None:
            build_index(self)
        return io.StringIO(text.index)

    pyfaidx.open, faidx.build_index, faidx._open_fai = open_file, build_index, open_index


def _text_with_own_index(faidx: Any) -> _Text | None:
    """An index that the caller has named is an ordinary file."""
    text = faidx.file
    return text if isinstance(text, _Text) and faidx.indexname == faidx.filename + ".fai" else None


@contextlib.contextmanager
def _collecting(text: _Text) -> Iterator[IO[str]]:
    yield (index := io.StringIO())
    text.index = index.getvalue()


def _regular_index(archive: dnacodecs.Archive) -> str | None:
    """The index without decoding a base, if the text is so regular that pyfaidx would agree.

    It differs from samtools on empty records, repeated names, blank lines and white space.
    """
    try:
        index = b"".join(archive.fai()).decode("ascii")
    except (dnacodecs.NoRecordsError, UnicodeDecodeError):
        return None
    rows, end = index.split("\n")[:-1], 0
    if archive.format != "fasta" or not rows or len(rows) != len(archive):
        return None
    for row, header in zip(rows, archive.headers, strict=True):
        name, *numbers = row.split("\t")
        length, offset, letters, width = map(int, numbers)
        is_plain = header.isascii() and header.split()[:1] == [name]
        if not (is_plain and letters and width == letters + 1 and offset == end + len(header) + 2):
            return None
        end = offset + length - (-length // letters)
    return index if end == archive.size and archive.read(end - 1) == b"\n" else None
