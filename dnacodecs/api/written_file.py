"""An archive that is open for writing, and what becomes of one that is never closed."""

from __future__ import annotations

import atexit
import contextlib
import io
import opcode
import os
import sys
import threading
import weakref
from collections.abc import Callable
from types import FrameType
from typing import TYPE_CHECKING, Any

from dnacodecs.errors import DnzError
from dnacodecs.files.local import Output
from dnacodecs.files.paths import (
    as_bytes,
    path_of,
    shown,
)
from dnacodecs.threads.run import Run

if TYPE_CHECKING:
    from dnacodecs.encode.writer import Writer

_RETURNS = {code for name, code in opcode.opmap.items() if name.startswith("RETURN_")}


class ArchiveWriter(io.BufferedIOBase):
    """Closing it completes the archive. After any failure it cannot be completed."""

    mode = "wb"

    def __init__(self, output: Output, name: Any, run: Run, start: Callable[[], Writer]) -> None:
        self.name, self._output, self._run = name, output, run
        self.replaces, self.program = output.replaces, _program()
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

    def __exit__(self, kind: object, error: BaseException | None, *_: object) -> None:
        _leave(self, error)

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


class TextWriter(io.TextIOWrapper):
    buffer: Any

    def __exit__(self, kind: object, error: BaseException | None, *_: object) -> None:
        _leave(self, error)

    def __del__(self) -> None:
        _close_forgotten(self)

    def abort(self) -> None:
        """Close without completing the archive. A path is left as it was."""
        self.buffer.abort()


def _leave(file: ArchiveWriter | TextWriter, error: BaseException | None) -> None:
    """End a `with` block."""
    if error is None or (isinstance(error, SystemExit) and error.code in (None, 0)):
        file.close()
    elif isinstance(error, GeneratorExit):  # Its generator was closed, or else forgotten.
        _close_forgotten(file)
    else:
        file.abort()


def _close_forgotten(file: ArchiveWriter | TextWriter) -> None:
    """Complete a file that was never closed, as gzip does, unless the program may have failed."""
    with contextlib.suppress(ValueError):  # Its buffer was detached.
        if file.closed:
            return
        binary = file if isinstance(file, ArchiveWriter) else file.buffer
        is_scripted = not hasattr(sys, "ps1")
        if is_scripted and hasattr(sys, "last_value"):
            file.abort()
        elif is_scripted and binary.replaces and _was_left(binary.program):
            file.abort()
            sys.stdout = _Unflushable(sys.stdout, shown(path_of(file.name) or ""))  # type: ignore[assignment]
        else:
            file.close()


def _program() -> FrameType | None:
    """The outermost frame that the main thread is running."""
    frame = sys._current_frames().get(threading.main_thread().ident or 0)
    while frame and frame.f_back:
        frame = frame.f_back
    return frame


def _was_left(program: FrameType | None) -> bool:
    """Whether a program has ended by `sys.exit`. Python tells nobody with which status."""
    if program is None or program is _program():
        return False
    return program.f_code.co_code[program.f_lasti] not in _RETURNS


class _Unflushable:
    """A failure to flush standard output is the one way to fail a program that is exiting."""

    def __init__(self, stream: Any, path: str) -> None:
        self._stream, self._path = stream, path

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def __repr__(self) -> str:
        return f"<the unclosed archive {self._path}>"

    def flush(self) -> None:
        self._stream.flush()
        raise DnzError(f"{self._path} was left as it was: the program exited without closing it")


unclosed: weakref.WeakSet[ArchiveWriter | TextWriter] = weakref.WeakSet()


@atexit.register
def _close_all_forgotten() -> None:
    for file in list(unclosed):
        _close_forgotten(file)
