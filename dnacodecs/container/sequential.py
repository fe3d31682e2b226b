"""Reads an archive from front to back, as from a pipe, checking every byte."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import IO, Any

import numpy as np

from dnacodecs.container import chunks
from dnacodecs.container.chunks import Chunk
from dnacodecs.container.retry import is_damage, mender_of, mending
from dnacodecs.container.window import Window
from dnacodecs.errors import CorruptError, LimitError, OptionError
from dnacodecs.files.inputs import is_seekable
from dnacodecs.files.readers import SourceFile
from dnacodecs.files.sources import FileSource, Source, read_some
from dnacodecs.kernels import U8

# A declared size is trusted only this far ahead of the bytes that really arrive.
_FIRST_ALLOCATION = 1 << 26
#: Reads and checks the body that comes next in the file, or leaves it and gives None.
BodyReader = Callable[[Chunk], "U8 | None"]


class Reordered(OptionError):
    """The text that follows is not the next of a collection's files, which the index must find."""


class _Input:
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.offset = 0

    def take_up_to(self, size: int) -> U8:
        data, filled = np.empty(min(size, _FIRST_ALLOCATION), np.uint8), 0
        while filled < size:
            if filled == len(data):
                data = np.concatenate([data, np.empty(min(filled, size - filled), np.uint8)])
            count = read_some(self._file, data[filled:].data)
            if not count:
                break
            filled += count
        self.offset += filled
        return data[:filled]

    def take(self, size: int) -> Any:
        data = self.take_up_to(size)
        if len(data) < size:
            raise CorruptError(
                f"the archive is cut short, or damaged: it ends at byte {self.offset}"
            )
        return data.data


def read_windows(
    file: IO[bytes],
    read_body: BodyReader = lambda chunk: None,
    cap: int | None = None,
    as_stored: bool = True,
    start: int = 0,
) -> Iterator[tuple[Window, U8]]:
    """Each window of each member, with its body, checked. Chunks before `start` are passed over.

    `cap` is the most text that the windows may hold.
    """
    source, total = _Input(file), 0
    while (header := source.take_up_to(len(chunks.HEADER)).tobytes()) or not source.offset:
        chunks.check_header(header, source.offset - len(header))
        index = chunks.Index(header)
        while (chunk := chunks.read_prefix(source.take, source.offset)).kind != chunks.INDEX:
            if chunk.kind == chunks.REORDERED and not as_stored:
                raise Reordered(
                    f"from byte {chunk.offset} on, the files are not stored in their order, so the "
                    "archive cannot be read from a pipe: give it as a file, or repack it"
                )
            window = Window(chunk) if chunk.kind in chunks.WINDOWS else None
            total += window.size if window else 0
            if cap is not None and total > cap:
                raise LimitError(f"the archive holds {total} bytes or more, and the cap is {cap}")
            index.add(chunk.prefix_size, chunk.body_size, chunk.check)
            if chunk.offset < start:
                source.offset = file.seek(source.offset + chunk.body_size)
                continue
            body = read_body(chunk)
            if body is None:
                body = np.frombuffer(source.take(chunk.body_size), np.uint8)
                chunk.check_body(body)
            else:
                source.offset += len(body)
            if window:
                yield window, body
        if chunk.head != index.head() or chunk.body_size:
            raise CorruptError(
                f"the index at byte {chunk.offset} does not match the chunks before it: "
                "one is missing, repeated or out of order"
            )
        if source.take(chunks.FOOTER_SIZE) != chunks.footer(chunk.prefix_size):
            raise CorruptError(f"the footer at byte {chunk.body_offset} is damaged")


class ArchiveFile:
    """An archive from a file's position on. Unless that is a pipe, damage is mended."""

    def __init__(self, file: Any) -> None:
        self._file = file
        self._mender: Source | None = None
        self._remote: Source | None = getattr(file, "source", None)  # A URL that serves ranges.
        self.is_pipe = not self._remote and not is_seekable(file)
        self._start = 0 if self._remote or self.is_pipe else file.tell()

    def windows(
        self, read_body: BodyReader, cap: int | None, as_stored: bool
    ) -> Iterator[tuple[Window, U8]]:
        """As `read_windows`."""
        done = 0
        try:
            for window, body in read_windows(self._file, read_body, cap, as_stored):
                done = window.chunk.body_offset
                yield window, body
        except Exception as error:
            if self.is_pipe and isinstance(error, CorruptError) and not chunks.is_foreign(error):
                advice = "if it has parity, it can be mended from a file, but not from a pipe"
                raise CorruptError(f"{error}; {advice}") from None
            if self.is_pipe or not is_damage(error):
                raise
            source = self._remote or FileSource(self._file, self._start, owned=False)
            if not (mender := mender_of(source)):
                raise
            mended: Any = SourceFile(mender)
            self._mender, rest = (
                mender,
                read_windows(mended, cap=cap, as_stored=as_stored, start=done),
            )
            while True:
                with mending(source, error):
                    found = next(rest, None)
                if found is None:
                    return
                yield found

    def reread(self, offset: int, size: int) -> bytes:
        """Bytes that have gone by, unless it is a pipe."""
        if source := self._mender or self._remote:
            return source.read_at(offset, size)
        position, parts = self._file.tell(), []
        self._file.seek(self._start + offset)
        while size and (part := self._file.read(size)):
            parts.append(part)
            size -= len(part)
        self._file.seek(position)
        return b"".join(parts)
