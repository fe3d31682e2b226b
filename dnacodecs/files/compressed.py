"""Reads the text inside gzip, BGZF, bzip2, xz and zstd input, recognised by its first bytes."""

from __future__ import annotations

import contextlib
import io
import os
import threading
from collections.abc import Callable, Iterator
from typing import IO, Any

from dnacodecs.errors import DnzError
from dnacodecs.files.ahead import Ahead
from dnacodecs.files.bgzf import Batch, Submit
from dnacodecs.files.lookahead import Lookahead
from dnacodecs.files.members import Members, wrapper_ahead
from dnacodecs.files.notices import listening, remark
from dnacodecs.files.paths import Place, has_wrapper_suffix, path_of, shown, without_suffix
from dnacodecs.files.readers import BlockReader

#: What htslib and its kin keep beside a BGZF file, with offsets into its very bytes.
_INDEX_SUFFIXES = (".tbi", ".csi", ".gzi", ".bai", ".gbi", ".px2")
#: BAM, BCF and two of those indexes are BGZF whatever their names, and of no use inflated.
_BINARY_MAGIC = (b"BAM\1", b"BCF\2", b"TBI\1", b"CSI\1")
#: It takes this much of bzip2 to see the first byte.
_LARGEST_BLOCK = 1 << 20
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
    if submit is None or threads < 2 or not threading.main_thread().is_alive():
        pieces = (p.inflate() if isinstance(p, Batch) else p for p in members)
        return BlockReader(_texts(pieces, members, source.name))  # type: ignore[return-value]
    started = (submit(p.inflate) if isinstance(p, Batch) else p for p in members)
    ahead = Ahead(started, source, min(_LEAST_AHEAD + 2 * threads, _MOST_AHEAD))
    return BlockReader(_texts(ahead, members, source.name), ahead.close)  # type: ignore[return-value]


def has_index(place: Place, exists: Callable[[str], bool] = os.path.isfile) -> bool:
    """Whether this is a compressed file with an index that serves only these very bytes."""
    path = path_of(place) or ""
    return has_wrapper_suffix(path) and any(exists(path + end) for end in _INDEX_SUFFIXES)


def keeps_bytes(file: Lookahead, source: Place, archive: Place) -> bool:
    """Whether something depends on a compressed input's bytes, so that its content will not do."""
    if not wrapper_ahead(file):
        return False
    name, stored = (os.path.basename(shown(path_of(place) or "")) for place in (source, archive))
    keeps_name = bool(name) and without_suffix(stored) == name
    if has_wrapper_suffix(name):
        return keeps_name and has_index(source)
    front = b""
    with contextlib.suppress(DnzError), listening(lambda *said: None):
        size = _LARGEST_BLOCK if keeps_name else 1 << 16
        front = unwrapped(io.BytesIO(file.peek(size))).read(4)
    return front in _BINARY_MAGIC or (keeps_name and not front.startswith((b">", b"@")))
