"""A command's standard output, compressed as it comes."""

from __future__ import annotations

import contextlib
import functools
import gzip
import os
import sys
import threading
import zlib
from collections.abc import Mapping
from typing import Any

import dnacodecs
from dnacodecs.paths import is_archive
from dnacodecs_integrations.checks import naming
from dnacodecs_integrations.run.process import Service

_PIECE_SIZE = 1 << 20
_MAGIC = b"\x89DNZ"


class Capture(Service):
    """The archive gets its content only at `keep`."""

    def __init__(
        self, archive: str, overwrite: bool, gunzips: bool, method: Mapping[str, Any]
    ) -> None:
        self._archive, self._gunzips = archive, gunzips
        if archive == "-" and sys.stdout.isatty():
            raise dnacodecs.OptionError("an archive is not written to a terminal")
        self._open = functools.partial(
            dnacodecs.open,
            sys.stdout.buffer if archive == "-" else archive,
            "wb" if overwrite else "xb",
            **method,
        )
        with naming(archive):  # A name that is taken is refused before the command starts.
            self._file: Any = None if archive == "-" else self._open()
        self._reading, self.descriptor = os.pipe()
        self._descriptors = [self._reading, self.descriptor]
        self._thread: threading.Thread | None = None

    def start(self, command: Any) -> None:
        super().start(command)
        os.close(self._descriptors.pop())
        self._thread = threading.Thread(target=self._copy, daemon=True)
        self._thread.start()

    def finish(self) -> None:
        if self._thread is not None:
            self._thread.join()

    def keep(self) -> None:
        with naming(self._archive):
            self._file.flush() if self._file is sys.stdout.buffer else self._file.close()

    def discard(self) -> None:
        while self._descriptors:
            os.close(self._descriptors.pop())
        if self._file not in (None, sys.stdout.buffer) and not self._file.closed:
            self._file.abort()

    def _copy(self) -> None:
        try:
            with open(self._reading, "rb", closefd=False) as pipe:
                is_gzip = self._gunzips and pipe.peek(1).startswith(b"\x1f")
                text: Any = gzip.GzipFile(fileobj=pipe) if is_gzip else pipe
                piece = text.read(len(_MAGIC))
                if self._file is None:  # What is an archive already is not compressed again.
                    self._file = sys.stdout.buffer if piece == _MAGIC else self._open()
                while piece:
                    self._file.write(piece)
                    piece = text.read1(_PIECE_SIZE)
        except BaseException as error:
            if isinstance(error, EOFError | zlib.error | gzip.BadGzipFile):
                error = dnacodecs.CorruptError(f"the command's gzip is damaged ({error})")
            self._fail(self._archive, error)
            os.close(self._descriptors.pop())


def archive_on_stdout() -> str | None:
    """The file with an archive's name that the shell has sent standard output to, if any."""
    with contextlib.suppress(OSError):
        if is_archive(path := os.readlink("/proc/self/fd/1")) and os.path.isfile(path):
            return path
    return None
