"""Puts a reader together: with its reference, and a way to read the archive again."""

from __future__ import annotations

import os
from collections.abc import Generator
from typing import IO, TYPE_CHECKING, Any

from dnacodecs.decode.reference_search import ReferenceSearch
from dnacodecs.errors import LimitError
from dnacodecs.files.inputs import is_seekable
from dnacodecs.files.sources import FileSource
from dnacodecs.kernels import U8
from dnacodecs.threads.run import Run

if TYPE_CHECKING:
    from dnacodecs.decode.history import Rereader
    from dnacodecs.decode.pipeline import Placer
    from dnacodecs.rlz.scopes import Lookup


def decode_file(
    file: IO[bytes],
    run: Run,
    search: Lookup,
    place: Placer | None = None,
    cap: int | None = None,
) -> Generator[U8]:
    """The text of each block of the archive that starts at the file's position."""
    from dnacodecs.decode.sequential import decode_archive

    return decode_archive(file, run, search, _rereader(file), place, cap)


def decode_inside(
    file: Any, name: str, run: Run, search: ReferenceSearch, cap: int | None = None
) -> Generator[U8]:
    """The text of one file of a collection, which `open_input` has opened."""
    from dnacodecs.decode.contents import Contents

    source = getattr(file, "source", None) or FileSource(file, 0, owned=False)
    contents = Contents(source, run.threads, lookup=search)
    start, stop = contents.span(name)
    if cap is not None and stop - start > cap:
        raise LimitError(f"the file holds {stop - start} bytes, and the cap is {cap}")
    for text in contents.texts(start, stop, run):
        yield text
        run.report(len(text))


def _rereader(file: Any) -> Rereader | None:
    if (source := getattr(file, "source", None)) is not None:  # A URL that serves ranges.

        def fetch(offset: int, size: int) -> bytes:
            buffer = bytearray(size)
            source.read([(offset, memoryview(buffer))])
            return bytes(buffer)

        return fetch
    if not is_seekable(file):
        return None
    start = file.tell()

    def reread(offset: int, size: int) -> bytes:
        position, parts = file.tell(), []
        file.seek(start + offset, os.SEEK_SET)
        while size and (part := file.read(size)):
            parts.append(part)
            size -= len(part)
        file.seek(position)
        return b"".join(parts)

    return reread
