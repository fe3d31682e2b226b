"""Reads the text inside gzip, BGZF, bzip2, xz and zstd input, recognised by its first bytes."""

from __future__ import annotations

import contextlib
import io
import os
import threading
from collections.abc import Callable, Iterator
from typing import IO, Any

import numpy as np

from dnacodecs.errors import DnzError
from dnacodecs.files.ahead import Ahead
from dnacodecs.files.bgzf import Batch, Pending, Submit
from dnacodecs.files.lookahead import Lookahead
from dnacodecs.files.members import Members, wrapper_ahead
from dnacodecs.files.notices import listening, remark
from dnacodecs.files.paths import Place, has_wrapper_suffix, path_of, shown, without_suffix

#: What htslib and its kin keep beside a BGZF file, with offsets into its very bytes.
_INDEX_SUFFIXES = (".tbi", ".csi", ".gzi", ".bai", ".gbi", ".px2")
#: BAM, BCF and two of those indexes are BGZF whatever their names, and of no use inflated.
_BINARY_MAGIC = (b"BAM\1", b"BCF\2", b"TBI\1", b"CSI\1")
#: It takes this much of bzip2 to see the first byte.
_LARGEST_BLOCK = 1 << 20
# Pieces of about 1 MiB that are held ahead of the reader: this many, and two for each thread.
_LEAST_AHEAD, _MOST_AHEAD = 6, 96


class _Unwrapped(io.RawIOBase):
    def __init__(
        self, source: Lookahead, members: Members, submit: Submit | None, threads: int
    ) -> None:
        self._name = shown(source.name) if isinstance(source.name, str) else None
        self._members, self._text = members, np.empty(0, np.uint8)
        self._failure: BaseException | None = None
        self._pieces: Iterator[bytes | Pending]
        # No thread can be started while the interpreter exits.
        if submit is None or threads < 2 or not threading.main_thread().is_alive():
            self._pieces = (p.inflate() if isinstance(p, Batch) else p for p in self._members)
        else:
            started = (submit(p.inflate) if isinstance(p, Batch) else p for p in self._members)
            self._pieces = Ahead(started, source, min(_LEAST_AHEAD + 2 * threads, _MOST_AHEAD))

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if self._failure is not None:  # A failed generator would look like the end of the file.
            raise self._failure
        try:
            if not self._has_text():
                return 0
        except BaseException as error:
            self._failure = error if isinstance(error, Exception) else DnzError("was interrupted")
            raise
        size = min(len(buffer), len(self._text))
        np.frombuffer(buffer, np.uint8)[:size] = self._text[:size]  # NumPy lets other threads run.
        self._text = self._text[size:]
        return size

    def close(self) -> None:
        if isinstance(pieces := getattr(self, "_pieces", None), Ahead):
            pieces.close()
        super().close()

    def _has_text(self) -> bool:
        while not len(self._text):
            piece = next(self._pieces, None)
            if piece is None:
                while self._members.remarks:
                    remark(*self._members.remarks.pop(0), self._name)
                return False
            text = piece.result() if hasattr(piece, "result") else piece
            self._text = np.frombuffer(text, np.uint8)
        return True


def unwrapped(
    file: IO[bytes], submit: Submit | None = None, threads: int = 1, is_padded: bool = False
) -> IO[bytes]:
    """The file's content, decompressed if it is compressed. It does not own the file.

    With `submit` and several threads the work goes on ahead of the reader, BGZF in those threads,
    and the result must be closed before they stop. Remarks are made when the end is read.
    `is_padded` says that zeros may follow the last member, since the content marks its own end.
    """
    source = Lookahead(file)
    kind = wrapper_ahead(source)
    return _Unwrapped(source, Members(source, kind, is_padded), submit, threads) if kind else source  # type: ignore[return-value]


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
