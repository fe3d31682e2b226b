"""Reads the text inside gzip, BGZF, bzip2, xz and zstd input, recognised by its first bytes."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from typing import IO, Any

from dnacodecs.files.ahead import Ahead
from dnacodecs.files.bgzf import Batch, Submit
from dnacodecs.files.lookahead import Lookahead
from dnacodecs.files.members import Members, wrapper_ahead
from dnacodecs.files.notices import remark
from dnacodecs.files.paths import shown
from dnacodecs.files.readers import BlockReader

# Pieces of about 1 MiB that are held ahead of the reader: this many, and two for each thread.
_LEAST_AHEAD, _MOST_AHEAD = 6, 96


def _texts(pieces: Iterator[Any], members: Members, name: object) -> Iterator[bytes]:
    for piece in pieces:
        yield piece.result() if hasattr(piece, "result") else piece
    for said in members.remarks:
        remark(*said, shown(name) if isinstance(name, str) else None)


def unwrapped(
    file: IO[bytes], submit: Submit | None = None, threads: int = 1, is_padded: bool = False
) -> IO[bytes]:
    """The file's content, decompressed if it is compressed. It does not own the file.

    With `submit` and several threads the work goes on ahead of the reader, BGZF in those threads,
    and the result must be closed before they stop. Remarks are made when the end is read.
    `is_padded` says that zeros may follow the last member, since the content marks its own end.
    """
    source = Lookahead(file)
    if not (kind := wrapper_ahead(source)):
        return source  # type: ignore[return-value]
    members = Members(source, kind, is_padded)
    # No thread can be started while the interpreter exits.
    if submit is None or threads < 2 or sys.is_finalizing():
        pieces = (p.inflate() if isinstance(p, Batch) else p for p in members)
        return BlockReader(_texts(pieces, members, source.name))  # type: ignore[return-value]
    started = (submit(p.inflate) if isinstance(p, Batch) else p for p in members)
    ahead = Ahead(started, source, min(_LEAST_AHEAD + 2 * threads, _MOST_AHEAD))
    return BlockReader(_texts(ahead, members, source.name), ahead.close)  # type: ignore[return-value]
