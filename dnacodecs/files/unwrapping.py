"""Reads the text inside gzip, BGZF, bzip2, xz and zstd input, recognised by its first bytes."""

from __future__ import annotations

import io
import threading
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from dnacodecs.errors import DnzError
from dnacodecs.files.ahead import Ahead
from dnacodecs.files.bgzf import Batch, Pending, Submit
from dnacodecs.files.lookahead import Lookahead
from dnacodecs.files.members import Members, wrapper_ahead, wrapper_of
from dnacodecs.files.naming import without_secrets
from dnacodecs.files.remarks import remark

__all__ = ["unwrapped", "wrapper_of"]

# Pieces of about 1 MiB that are held ahead of the reader: this many, and two for each thread.
_LEAST_AHEAD, _MOST_AHEAD = 6, 96


class _Unwrapped(io.RawIOBase):
    def __init__(self, source: Lookahead, kind: str, submit: Submit | None, threads: int) -> None:
        name = getattr(source.file, "name", None)
        self._name = without_secrets(name) if isinstance(name, str) else None
        self._members, self._text = Members(source, kind), np.empty(0, np.uint8)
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


def unwrapped(file: IO[bytes], submit: Submit | None = None, threads: int = 1) -> IO[bytes]:
    """The file's content, decompressed if it is compressed. It does not own the file.

    With `submit` and several threads the work goes on ahead of the reader, BGZF in those threads,
    and the result must be closed before they stop. Remarks are made when the end is read.
    """
    source = Lookahead(file)
    kind = wrapper_ahead(source)
    return _Unwrapped(source, kind, submit, threads) if kind else source  # type: ignore[return-value]
