"""`dnacodecs.open`: archives as ordinary file objects."""

from __future__ import annotations

import atexit
import contextlib
import io
import os
import sys
import weakref
from collections.abc import Callable, Generator, Mapping
from typing import IO, TYPE_CHECKING, Any

from dnacodecs.access.searching import ReferenceSearch
from dnacodecs.api.wiring import decode_file, open_writer
from dnacodecs.codecs.levels import choose_method
from dnacodecs.container.indexed import check_appendable
from dnacodecs.container.sources import FileSource, Source
from dnacodecs.engine.workers import Run
from dnacodecs.errors import DnzError, OptionError
from dnacodecs.files.inputs import is_seekable, open_input
from dnacodecs.files.local import Output
from dnacodecs.files.naming import Place, as_bytes, is_same_file, is_url, path_of, split_inside
from dnacodecs.files.outputs import open_output
from dnacodecs.kernels import U8

if TYPE_CHECKING:
    from dnacodecs.access.store import Store
    from dnacodecs.engine.writer import Writer

_BUFFER_SIZE = 1 << 16


class _Reading(io.RawIOBase):
    """Decodes ahead on all threads until the first real seek, and goes by the index after it."""

    mode = "rb"

    def __init__(
        self, place: Place, threads: int | None, storage_options: Any, reference: Place | None
    ) -> None:
        self._resources = contextlib.ExitStack()
        self._blocks: Generator[U8] | None = None
        self._run = Run(threads)
        self.name = getattr(place, "name", "") if path_of(place) is None else os.fspath(place)  # type: ignore[arg-type]
        self._url = self.name if is_url(path_of(place) or "") else None
        self._process = os.getpid()
        place, self._inside = split_inside(place)
        self._file = self._resources.enter_context(open_input(place, storage_options))
        self._start = self._file.tell() if self._url is None and is_seekable(self._file) else None
        self._search = ReferenceSearch(place, reference, storage_options, self._run.threads)
        if self._inside is None:
            self._blocks = decode_file(self._file, self._run, self._search)
        else:
            from dnacodecs.access.contents import Contents

            self._contents = Contents(self._source(), self._run.threads, lookup=self._search)
            self._blocks = self._contents.texts(*self._contents.span(self._inside), self._run)
        self._store: Store | None = None
        self._failure: BaseException | None = None
        self._block, self._block_start, self._position = memoryview(b""), 0, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self._url is not None or self._start is not None

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:
            offset += self._indexed().size
        elif whence == os.SEEK_CUR:
            offset += self._position
        if offset < 0:
            raise OptionError(f"cannot seek to {offset}, before the start")
        if not 0 <= offset - self._block_start <= len(self._block):
            self._indexed()
        self._position = offset
        return offset

    def readinto(self, buffer: Any) -> int:
        text = self._take(len(buffer))
        buffer[: len(text)] = text
        return len(text)

    def readall(self) -> bytes:
        text = io.BytesIO()
        while text.write(self._take(sys.maxsize)):
            pass
        return text.getvalue()

    def close(self) -> None:
        self._stop_decoding()
        self._resources.close()
        self._block, self._store = memoryview(b""), None
        vars(self).pop("_contents", None)
        super().close()

    def _take(self, most: int) -> memoryview:
        if not 0 <= self._position - self._block_start < len(self._block):
            self._block_start, self._block = self._next_block()
        at = self._position - self._block_start
        text = self._block[at : at + min(most, len(self._block))]
        self._position += len(text)
        return text

    def _next_block(self) -> tuple[int, memoryview]:
        if self._blocks is None or os.getpid() != self._process:  # Threads do not survive a fork.
            start, text = self._indexed().text_at(self._position)
            return start, text.data
        if self._failure is not None:  # A failed generator would look like the end of the file.
            raise self._failure
        try:
            return self._position, memoryview(next(self._blocks, b""))  # type: ignore[arg-type]
        except BaseException as error:
            self._failure = error if isinstance(error, Exception) else DnzError("was interrupted")
            raise

    def _indexed(self) -> Store:
        from dnacodecs.access.store import Store

        if self._store is None:
            if not self.seekable():
                raise io.UnsupportedOperation("the archive is on a pipe, which cannot seek")
            self._stop_decoding()
            if self._inside is None:
                self._store = Store(self._source(), self._run.threads, lookup=self._search)
            else:
                self._store = self._contents.store_of(self._inside)
        return self._store

    def _source(self) -> Source:
        if self._start is None:  # Opening the URL again might find another object there.
            return self._file.source  # type: ignore[attr-defined]
        return FileSource(self._file, self._start, owned=False)

    def _stop_decoding(self) -> None:
        if self._blocks is not None and os.getpid() == self._process:
            self._run.close()
            self._blocks.close()
        self._blocks = None


class _Writing(io.BufferedIOBase):
    """Closing it completes the archive. After any failure it cannot be completed."""

    mode = "wb"

    def __init__(self, output: Output, name: Any, run: Run, start: Callable[[], Writer]) -> None:
        self.name, self._output, self._run = name, output, run
        self._position, self._process, self._has_failed = 0, os.getpid(), True
        try:
            self._writer = start()
        except BaseException:
            self.abort()
            raise
        self._has_failed = False

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def write(self, data: Any) -> int:
        if self.closed:
            raise ValueError("write to a closed file")
        view = as_bytes(data)
        if self._has_failed or os.getpid() != self._process:
            raise DnzError("the archive cannot be written after a failed write or a fork")
        self._has_failed = True
        self._writer.write(view)
        self._has_failed = False
        self._position += len(view)
        return len(view)

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.close() if kind is None else self.abort()

    def __del__(self) -> None:
        _close_forgotten(self)

    def abort(self) -> None:
        """Close without completing the archive. A path is left as it was."""
        if not self.closed:
            super().close()
            if os.getpid() == self._process:
                self._run.close()
                self._output.release()

    def close(self) -> None:
        try:
            if not self.closed and os.getpid() == self._process:
                if self._has_failed:
                    raise DnzError("the archive was not completed, since a write failed")
                self._writer.finish()
                self._output.commit()
        finally:
            self.abort()


class _TextWriting(io.TextIOWrapper):
    buffer: Any

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.close() if kind is None else self.abort()

    def __del__(self) -> None:
        _close_forgotten(self)

    def abort(self) -> None:
        """Close without completing the archive. A path is left as it was."""
        self.buffer.abort()


def _close_forgotten(file: _Writing | _TextWriting) -> None:
    """Complete a file that was never closed, as gzip does, unless the program is crashing."""
    with contextlib.suppress(ValueError):  # Its buffer was detached.
        if not file.closed:
            crashed = hasattr(sys, "last_value") and not hasattr(sys, "ps1")
            file.abort() if crashed else file.close()


_unclosed: weakref.WeakSet[_Writing | _TextWriting] = weakref.WeakSet()


@atexit.register
def _close_all_forgotten() -> None:
    for file in list(_unclosed):
        _close_forgotten(file)


def open(
    file: Place,
    mode: str = "rb",
    level: int = 3,
    encoding: str | None = None,
    errors: str | None = None,
    newline: str | None = None,
    *,
    codec: str | None = None,
    options: Mapping[str, object] | None = None,
    threads: int | None = None,
    verify: bool | None = None,
    memory: int | None = None,
    storage_options: Mapping[str, Any] | None = None,
    reference: Place | None = None,
) -> IO[Any]:
    """Open an archive, as `gzip.open` does: `mode` is r, w, x or a, and b (the default) or t.

    A file open for reading can seek. A path open for writing gets its content when it is closed;
    after `abort()`, or an exception in its `with` block, it is left as it was.
    """
    action, is_text = mode.replace("b", "", 1).replace("t", "", 1), "t" in mode
    if action not in ("r", "w", "x", "a") or (is_text and "b" in mode):
        raise OptionError(f"mode must be r, w, x or a, and then b or t, not {mode!r}")
    if not is_text and (encoding, errors, newline) != (None, None, None):
        raise OptionError("encoding, errors and newline are for text mode only")
    if is_text:  # Bad arguments are refused before a file is made.
        encoding = io.TextIOWrapper(
            io.BytesIO(), io.text_encoding(encoding), errors, newline
        ).encoding
    if action == "r":
        binary = io.BufferedReader(
            _Reading(file, threads, storage_options, reference), _BUFFER_SIZE
        )
        if not is_text:
            return binary
        text = io.TextIOWrapper(binary, encoding, errors, newline)
        text._CHUNK_SIZE = _BUFFER_SIZE  # type: ignore[attr-defined]
        return text
    method, run = choose_method(level, codec, options, verify), Run(threads, memory)
    name = getattr(file, "name", "") if path_of(file) is None else os.fspath(file)  # type: ignore[arg-type]
    append = check_appendable if action == "a" else None
    if reference is not None and is_same_file(reference, file):
        raise OptionError("the output is the same file as the reference")
    output = open_output(file, action != "x", storage_options, append=append)
    writing: Any = _Writing(
        output, name, run, lambda: open_writer(output, method, run, reference, storage_options)
    )
    if is_text:
        writing = _TextWriting(writing, encoding, errors, newline)
    _unclosed.add(writing)
    return writing
