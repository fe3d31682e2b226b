"""The command's process: started as a shell would, given our signals, and waited for."""

from __future__ import annotations

import contextlib
import errno
import functools
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

WRITTEN_INPUT = (
    "it exists, so it was taken as an input, but the command writes to it: remove it first"
)
_NOT_RUNNABLE, _NOT_FOUND = 126, 127
_FROM_KEYBOARD = ("SIGINT", "SIGQUIT")
_PASSED_ON = (*_FROM_KEYBOARD, "SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2")
#: Above the descriptors that scripts choose for themselves.
_HIGH_DESCRIPTOR = 100


class Service:
    """Works beside the command, and stops it on a failure. `finish` comes even if it never ran."""

    #: The first error, and the archive that it is about.
    failure: tuple[str, BaseException] | None = None
    _command: subprocess.Popen[bytes] | None = None

    def start(self, command: subprocess.Popen[bytes]) -> None:
        self._command = command
        if self.failure:
            command.terminate()

    def finish(self) -> None:
        raise NotImplementedError

    def _fail(self, archive: str, error: BaseException) -> None:
        if self.failure is None:
            self.failure = archive, error
            if self._command:  # It might take a failed read for the end of the file.
                self._command.terminate()


class NotStarted(Exception):
    def __init__(self, error: OSError) -> None:
        super().__init__(error.strerror)
        self.status = _NOT_FOUND if isinstance(error, FileNotFoundError) else _NOT_RUNNABLE


def run_child(
    words: list[str],
    services: Sequence[Service],
    stdout: int | None,
    on_change: Callable[[int | None], None],
    before: Callable[[], None] | None,
) -> int:
    """Its `returncode`. `on_change` gets its process ID when it starts, and None when it ends."""
    child: subprocess.Popen[bytes] | None = None
    early: list[int] = []

    def pass_on(number: int) -> None:
        if child is None:
            early.append(number)
        # The terminal has sent a key's signal to the child too, and a second may cut its clean-up.
        elif signal.Signals(number).name not in _FROM_KEYBOARD or not _is_in_foreground():
            child.send_signal(number)

    with _catching(pass_on):
        try:
            child = _start(words, stdout, before)
        except OSError as error:
            raise NotStarted(error) from None
        try:
            on_change(child.pid)
            for number in early:
                child.send_signal(number)
            for service in services:
                service.start(child)
            return child.wait()
        finally:
            child.kill()
            on_change(None)


class Descendants:
    """Processes that the command leaves running, as `tee >(...)` does. They inherit a pipe."""

    def __init__(self) -> None:
        import fcntl

        self._reading, writing = os.pipe()
        self._descriptors = [self._reading, fcntl.fcntl(writing, fcntl.F_DUPFD, _HIGH_DESCRIPTOR)]
        os.close(writing)

    def wait(self, outputs: Sequence[str], when_slow: Callable[[], None]) -> None:
        """Until they have ended, and no process that closed the pipe still writes an output."""
        import select

        os.close(self._descriptors.pop())
        pipe = select.poll()
        pipe.register(self._reading)
        if not pipe.poll(5000):
            when_slow()
            pipe.poll()
        while any(map(_has_writer, outputs)):
            time.sleep(0.05)

    def close(self) -> None:
        while self._descriptors:
            os.close(self._descriptors.pop())


def _has_writer(path: str) -> bool:
    """Linux refuses a read lease on a file that anyone has open for writing."""
    if sys.platform != "linux" or not os.path.isfile(path):
        return False
    import fcntl

    with contextlib.suppress(OSError), open(path, "rb") as file:
        fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # A broken lease's SIGIO would end us.
        try:
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        except BlockingIOError:
            return _is_in_use(os.fstat(file.fileno()))
    return False


def _is_in_use(file: os.stat_result) -> bool:
    """NFS refuses leases for reasons of its own, so another process must be seen to have it."""
    import glob

    for link in glob.iglob("/proc/[0-9]*/fd/*"):
        with contextlib.suppress(OSError):
            if os.lstat(link).st_mode & 0o200 and os.path.samestat(os.stat(link), file):
                return True
    return False


def _start(
    words: list[str], stdout: int | None, before: Callable[[], None] | None
) -> subprocess.Popen[bytes]:
    # Inherited descriptors, such as those of <(...) and of Make, are the command's too.
    start: Callable[..., Any] = functools.partial(
        subprocess.Popen,
        close_fds=False,
        stdout=stdout,
        env=_callers_environment(),
        preexec_fn=before,
    )
    try:
        return start(words)
    except OSError as error:
        if error.errno != errno.ENOEXEC:
            raise
    script = ["/bin/sh", "--", shutil.which(words[0]) or words[0], *words[1:]]  # As execvp does.
    return start(script)


def _callers_environment() -> dict[str, str]:
    """In the C locale Python sets LC_CTYPE for itself (PEP 538)."""
    environment = dict(os.environ)
    if environment.get("LC_CTYPE") in ("C.UTF-8", "C.utf8", "UTF-8"):
        with contextlib.suppress(OSError), open("/proc/self/environ", "rb") as file:
            given = [os.fsdecode(line).partition("=") for line in file.read().split(b"\0")]
            del environment["LC_CTYPE"]
            environment |= {name: value for name, _, value in given if name == "LC_CTYPE"}
    return environment


@contextlib.contextmanager
def _catching(handle: Callable[[int], None]) -> Iterator[None]:
    names = _PASSED_ON if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    with contextlib.ExitStack() as stack:
        for number in numbers:
            if signal.getsignal(number) not in (signal.SIG_IGN, None):  # As under nohup.
                previous = signal.signal(number, lambda caught, _: handle(caught))
                stack.callback(signal.signal, number, previous)
        yield


def _is_in_foreground() -> bool:
    if os.name != "posix":
        return True
    with contextlib.suppress(OSError), open("/dev/tty", "rb", buffering=0) as terminal:
        return os.tcgetpgrp(terminal.fileno()) == os.getpgrp()
    return False
