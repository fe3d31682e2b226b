"""A command's standard output: compressed as it comes, or sent to an archive's name by mistake."""

from __future__ import annotations

import contextlib
import os
import sys
import threading
from collections.abc import Callable, Mapping
from typing import Any

import dnacodecs
from dnacodecs_integrations.paths import is_archive, naming
from dnacodecs_integrations.run.process import Failure

_PIECE_SIZE = 1 << 20


class Capture:
    """The archive gets its content only at `keep`."""

    def __init__(self, archive: str, overwrite: bool, method: Mapping[str, Any]) -> None:
        self._archive = archive
        if archive == "-" and sys.stdout.isatty():
            raise dnacodecs.OptionError("an archive is not written to a terminal")
        place = sys.stdout.buffer if archive == "-" else archive
        with naming(archive):
            self._file: Any = dnacodecs.open(place, "wb" if overwrite else "xb", **method)
        self._reading, self.descriptor = os.pipe()
        self._descriptors = [self._reading, self.descriptor]
        self.failure: Failure | None = None
        self._thread: threading.Thread | None = None

    def start(self, stop_command: Callable[[], None]) -> None:
        os.close(self._descriptors.pop())
        self._thread = threading.Thread(target=self._copy, args=[stop_command], daemon=True)
        self._thread.start()

    def finish(self) -> None:
        if self._thread is not None:
            self._thread.join()

    def keep(self) -> None:
        with naming(self._archive):
            self._file.close()

    def discard(self) -> None:
        while self._descriptors:
            os.close(self._descriptors.pop())
        if not self._file.closed:
            self._file.abort()

    def _copy(self, stop_command: Callable[[], None]) -> None:
        try:
            while piece := os.read(self._reading, _PIECE_SIZE):
                self._file.write(piece)
        except BaseException as error:
            self.failure = Failure(self._archive, error)
            stop_command()
            os.close(self._descriptors.pop())


def misnamed_output() -> str | None:
    """The file that standard output goes to, if it has an archive's name and other content."""
    with contextlib.suppress(OSError):
        path = os.readlink("/proc/self/fd/1")
        if is_archive(path) and os.path.isfile(path) and os.path.getsize(path):
            try:
                dnacodecs.Archive(path).close()
            except dnacodecs.DnzError:
                return path
    return None
