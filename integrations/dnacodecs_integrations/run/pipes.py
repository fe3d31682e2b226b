"""Decodes an archive into a named pipe, from its start each time that the pipe is opened."""

from __future__ import annotations

import errno
import itertools
import os
import select
import stat
import threading
from collections.abc import Callable, Mapping
from typing import Any

import dnacodecs
from dnacodecs_integrations.run.process import WRITTEN_INPUT, Failure

_PIECE_SIZE = 1 << 20
_POLL_SECONDS = 0.02


class Feeder:
    """Two pipes take turns under the name, and a reader is let in only on the one that is away.

    So a program that opens the name again, however soon, never finds the pipe that it already has.
    """

    def __init__(self, archive: str, path: str, spare: str, reading: Mapping[str, Any]) -> None:
        """`spare` starts the names of the pipes, on the same disk."""
        self._archive, self._path, self._reading = archive, path, reading
        self._names = (f"{spare}.{number}" for number in itertools.count())
        self.failure: Failure | None = None
        self._is_over = threading.Event()
        self._running: list[threading.Thread] = []
        self._shown, self._away = self._new_pipe(), self._new_pipe()
        os.link(self._shown, path)

    def start(self, stop_command: Callable[[], None]) -> None:
        self._stop_command = stop_command
        self._run(self._admit_readers)

    def finish(self) -> None:
        self._is_over.set()
        for thread in self._running:  # The first starts the others.
            thread.join()
        if self._is_in_place():
            os.remove(self._path)
        elif os.path.lexists(self._path):
            self.failure = self.failure or Failure(
                self._archive, dnacodecs.OptionError(WRITTEN_INPUT)
            )

    def _new_pipe(self) -> str:
        os.mkfifo(name := next(self._names), 0o600)
        return name

    def _is_in_place(self) -> bool:
        return os.path.lexists(self._path) and stat.S_ISFIFO(os.lstat(self._path).st_mode)

    def _run(self, job: Callable[[], None], descriptor: int | None = None) -> None:
        def guarded() -> None:
            try:
                job()
            except BrokenPipeError:  # The reader has seen enough.
                pass
            except BaseException as error:
                self.failure = self.failure or Failure(self._archive, error)
                self._stop_command()  # Before the pipe closes, which looks like a clean end.
            finally:
                if descriptor is not None:
                    os.close(descriptor)

        thread = threading.Thread(target=guarded, daemon=True)
        thread.start()
        self._running.append(thread)

    def _admit_readers(self) -> None:
        while not self._is_over.wait(_POLL_SECONDS):
            # The command may have removed the name, or put a file of its own there.
            if self._is_in_place():
                os.link(self._away, step := next(self._names))
                os.replace(step, self._path)
            self._shown, self._away = self._away, self._shown
            self._admit_reader()

    def _admit_reader(self) -> None:
        try:
            descriptor = os.open(self._away, os.O_WRONLY | os.O_NONBLOCK)
        except OSError as error:
            if error.errno != errno.ENXIO:
                raise
            if _has_writer(self._away):
                raise dnacodecs.OptionError(WRITTEN_INPUT) from None
            return
        os.remove(self._away)
        self._away = self._new_pipe()
        self._run(lambda: self._feed(descriptor), descriptor)

    def _feed(self, descriptor: int) -> None:
        room = select.poll()
        room.register(descriptor, select.POLLOUT)
        with dnacodecs.open(self._archive, **self._reading) as text:
            while piece := memoryview(text.read(_PIECE_SIZE)):
                while piece:
                    try:
                        piece = piece[os.write(descriptor, piece) :]
                    except BlockingIOError:
                        if not room.poll(1000 * _POLL_SECONDS) and self._is_over.is_set():
                            return


def _has_writer(pipe: str) -> bool:
    descriptor = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    try:
        return bool(os.read(descriptor, 1))
    except BlockingIOError:
        return True
    finally:
        os.close(descriptor)
