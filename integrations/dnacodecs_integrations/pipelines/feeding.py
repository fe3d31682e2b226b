"""Decodes an archive into a named pipe, and fails rather than hangs if the pipe is misused."""

from __future__ import annotations

import contextlib
import errno
import os
import select
import threading
from collections.abc import Callable

import dnacodecs

_PIECE_SIZE = 1 << 20
_POLL_SECONDS = 0.02


class Feeder:
    def __init__(self, archive: str, pipe: str, threads: int | None) -> None:
        self.archive, self._pipe, self._threads = archive, pipe, threads
        self.failure: BaseException | None = None
        self._is_over = threading.Event()
        self._running: list[threading.Thread] = []
        os.mkfifo(pipe, 0o600)

    def start(self, stop_reader: Callable[[], None]) -> None:
        self._stop_reader = stop_reader
        self._run(self._feed)

    def finish(self) -> None:
        self._is_over.set()
        for thread in self._running:  # One may start another.
            thread.join()

    def _run(self, job: Callable[[contextlib.ExitStack], None]) -> None:
        def guarded() -> None:
            with contextlib.ExitStack() as descriptors:
                try:
                    job(descriptors)
                except BrokenPipeError:  # The reader has seen enough.
                    pass
                except BaseException as error:
                    self.failure = self.failure or error
                    self._stop_reader()  # Before the pipe closes, which looks like a clean end.

        thread = threading.Thread(target=guarded, daemon=True)
        thread.start()
        self._running.append(thread)

    def _feed(self, descriptors: contextlib.ExitStack) -> None:
        descriptor = self._await_reader(descriptors)
        if descriptor is None:
            return
        # A fresh pipe takes the name, so that a second reader can be told from the first.
        os.mkfifo(self._pipe + ".next", 0o600)
        os.replace(self._pipe + ".next", self._pipe)
        self._run(self._refuse_second_reader)
        room = select.poll()
        room.register(descriptor, select.POLLOUT)
        with dnacodecs.open(self.archive, threads=self._threads) as text:
            while piece := memoryview(text.read(_PIECE_SIZE)):
                while piece:
                    try:
                        piece = piece[os.write(descriptor, piece) :]
                    except BlockingIOError:
                        if not room.poll(1000 * _POLL_SECONDS) and self._is_over.is_set():
                            return

    def _refuse_second_reader(self, descriptors: contextlib.ExitStack) -> None:
        if self._await_reader(descriptors) is not None:
            raise dnacodecs.OptionError("the command opened it twice: run it without --stream")

    def _await_reader(self, descriptors: contextlib.ExitStack) -> int | None:
        """The pipe's writing end, or None if the command ends without opening it."""
        while True:
            try:
                descriptor = os.open(self._pipe, os.O_WRONLY | os.O_NONBLOCK)
            except OSError as error:
                if error.errno not in (errno.ENXIO, errno.ENOENT):
                    raise
            else:
                descriptors.callback(os.close, descriptor)
                return descriptor
            if self._has_writer():
                raise dnacodecs.OptionError(
                    "it exists, so it was taken as an input, but the command writes to it: "
                    "remove it first"
                )
            if self._is_over.wait(_POLL_SECONDS):
                return None

    def _has_writer(self) -> bool:
        try:
            descriptor = os.open(self._pipe, os.O_RDONLY | os.O_NONBLOCK)
        except FileNotFoundError:
            return False
        try:
            return bool(os.read(descriptor, 1))
        except BlockingIOError:
            return True
        finally:
            os.close(descriptor)
