"""Decodes archives into named pipes, from the start each time that one is opened."""

from __future__ import annotations

import contextlib
import ctypes
import errno
import itertools
import os
import select
import stat
import struct
import sys
import threading
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import dnacodecs
from dnacodecs_integrations.run.process import WRITTEN_INPUT, Service
from dnacodecs_integrations.run.workspace import PlainFile

_POLL_SECONDS = 0.02
_SHARED = "it was opened twice at once, which splits a pipe: leave out --stream, or name it twice"
_IN_CLOSE_NOWRITE, _IN_OPEN = 0x10, 0x20
_EVENT = struct.Struct("iIII")


class _Opens:
    """Counts the readers of pipes with inotify, since a pipe's writer cannot."""

    def __init__(self) -> None:
        self._libc = ctypes.CDLL(None) if sys.platform == "linux" else None
        self._events = self._libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC) if self._libc else -1
        if self._events < 0:
            raise dnacodecs.UnsupportedError("there is no inotify")
        self._counts = Counter[tuple[int, int]]()

    def watch(self, path: str) -> int:
        """Watch a pipe's folder too: equal events are merged unless another comes between."""
        assert self._libc
        mask = _IN_OPEN | _IN_CLOSE_NOWRITE
        watch = self._libc.inotify_add_watch(self._events, os.fsencode(path), mask)
        if watch < 0:
            raise OSError(errno.ENOSPC, "inotify cannot watch it: leave out --stream")
        return watch

    def update(self) -> None:
        while select.select([self._events], [], [], 0)[0]:
            events, at = os.read(self._events, 1 << 16), 0
            while at < len(events):
                watch, mask, _, name_size = _EVENT.unpack_from(events, at)
                self._counts[watch, mask] += 1
                at += _EVENT.size + name_size

    def restart(self, watch: int) -> None:
        self.update()
        del self._counts[watch, _IN_OPEN], self._counts[watch, _IN_CLOSE_NOWRITE]

    def readers(self, watch: int) -> int:
        """Since `restart`. One of the opens is the writer's."""
        return max(self._counts[watch, _IN_OPEN] - 1, self._counts[watch, _IN_CLOSE_NOWRITE])

    def close(self) -> None:
        os.close(self._events)


class Pipes(Service):
    """Two pipes take turns under each name, and a reader is let in only on the one that is away.

    So a program that opens the name again, however soon, never finds the pipe that it already has.
    Raises `UnsupportedError` where two readers of one pipe would go unnoticed.
    """

    def __init__(self, files: Sequence[PlainFile], spare: str, reading: Mapping[str, Any]) -> None:
        """`spare` is a folder on the same disk."""
        self._opens, self._files, self._reading = _Opens(), files, reading
        self._names = (os.path.join(spare, f"pipe.{number}") for number in itertools.count())
        self._is_over = threading.Event()
        self._running: list[threading.Thread] = []
        self._watches: dict[str, int] = {}
        #: The watch and the archive of each pipe that has been read.
        self._read: list[tuple[int, str]] = []
        #: For each file, the pipe that is shown and the one that is away.
        self._pairs = [[self._new_pipe(), self._new_pipe()] for _ in files]
        for file, (shown, _) in zip(files, self._pairs, strict=True):
            os.link(shown, file.path)
            self._opens.watch(file.folder.path)

    def start(self, command: Any) -> None:
        super().start(command)
        self._running.append(threading.Thread(target=self._admit_readers, daemon=True))
        self._running[0].start()

    def finish(self) -> None:
        self._is_over.set()
        for thread in self._running:  # The first starts the others.
            thread.join()
        self._check_readers()
        self._opens.close()
        for file in self._files:
            if os.path.lexists(file.path) and not _is_pipe(file.path):
                self._fail(file.archive, dnacodecs.OptionError(WRITTEN_INPUT))

    def _new_pipe(self) -> str:
        os.mkfifo(name := next(self._names), 0o600)
        self._watches[name] = self._opens.watch(name)
        return name

    def _check_readers(self) -> None:
        self._opens.update()
        for watch, archive in self._read:
            if self._opens.readers(watch) > 1:
                self._fail(archive, dnacodecs.OptionError(_SHARED))

    def _admit_readers(self) -> None:
        while not self._is_over.wait(_POLL_SECONDS):
            self._check_readers()
            for file, pair in zip(self._files, self._pairs, strict=True):
                try:
                    pair.reverse()
                    # The command may have removed the name, or put a file of its own there.
                    if _is_pipe(file.path):
                        os.link(pair[0], step := next(self._names))
                        os.replace(step, file.path)
                    if self._admit_reader(file, pair[1]):
                        pair[1] = self._new_pipe()
                except BaseException as error:
                    self._fail(file.archive, error)

    def _admit_reader(self, file: PlainFile, pipe: str) -> bool:
        self._opens.restart(self._watches[pipe])
        try:
            descriptor = os.open(pipe, os.O_WRONLY | os.O_NONBLOCK)
        except OSError as error:
            if error.errno != errno.ENXIO:
                raise
            if _has_writer(pipe):
                raise dnacodecs.OptionError(WRITTEN_INPUT) from None
            return False
        # It keeps its name, and so its watch.
        self._read.append((self._watches.pop(pipe), file.archive))
        thread = threading.Thread(target=self._feed, args=[file, descriptor], daemon=True)
        thread.start()
        self._running.append(thread)
        return True

    def _feed(self, file: PlainFile, descriptor: int) -> None:
        room = select.poll()
        room.register(descriptor, select.POLLOUT)
        try:
            with contextlib.closing(file.pieces(self._reading)) as pieces:
                for piece in (memoryview(data) for data in pieces):
                    while piece:
                        try:
                            piece = piece[os.write(descriptor, piece) :]
                        except BlockingIOError:
                            if not room.poll(1000 * _POLL_SECONDS) and self._is_over.is_set():
                                return
        except BrokenPipeError:  # The reader has seen enough.
            pass
        except BaseException as error:
            self._fail(file.archive, error)  # Before the pipe closes, which looks like a clean end.
        finally:
            os.close(descriptor)


def _is_pipe(path: str) -> bool:
    return os.path.lexists(path) and stat.S_ISFIFO(os.lstat(path).st_mode)


def _has_writer(pipe: str) -> bool:
    descriptor = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    try:
        return bool(os.read(descriptor, 1))
    except BlockingIOError:
        return True
    finally:
        os.close(descriptor)
