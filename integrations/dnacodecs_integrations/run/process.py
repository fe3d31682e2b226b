"""A child process that gets our signals, and a folder that goes even if we are killed."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

FOLDER_PREFIX = "dnz-run-"
WRITTEN_INPUT = (
    "it exists, so it was taken as an input, but the command writes to it: remove it first"
)
_NOT_RUNNABLE, _NOT_FOUND = 126, 127
_FROM_KEYBOARD = ("SIGINT", "SIGQUIT")
_PASSED_ON = (*_FROM_KEYBOARD, "SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2")
# It wakes when its standard input closes, which happens however we end.
_SWEEPER = "import os, sys; os.read(0, 1); import shutil; shutil.rmtree(sys.argv[1], True)"


class Failure(NamedTuple):
    archive: str
    error: BaseException


class Helper(Protocol):
    """Works beside the command, and stops it on a failure. `finish` comes even if it never ran."""

    failure: Failure | None

    def start(self, stop_command: Callable[[], None]) -> None: ...

    def finish(self) -> None: ...


class NotStarted(Exception):
    def __init__(self, error: OSError) -> None:
        super().__init__(error.strerror)
        self.status = _NOT_FOUND if isinstance(error, FileNotFoundError) else _NOT_RUNNABLE


@contextlib.contextmanager
def private_folder() -> Iterator[str]:
    with tempfile.TemporaryDirectory(prefix=FOLDER_PREFIX, ignore_cleanup_errors=True) as folder:
        sweeper = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _SWEEPER, folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        with sweeper:
            yield os.path.abspath(folder)


def run_child(words: list[str], helpers: Sequence[Helper], stdout: int | None) -> int:
    """Its exit status, or 128 plus the number of the signal that ended it."""
    child: subprocess.Popen[bytes] | None = None
    early: list[int] = []

    def pass_on(number: int) -> None:
        if child is None:
            early.append(number)
        # The terminal has sent a key's signal to the child too, and a second may cut its clean-up.
        elif signal.Signals(number).name not in _FROM_KEYBOARD or not _is_in_foreground():
            child.send_signal(number)

    with _catching(pass_on), contextlib.ExitStack() as afterwards:
        for helper in helpers:
            afterwards.callback(helper.finish)
        try:
            # Inherited descriptors, such as those of <(...) and of Make, are the command's too.
            child = subprocess.Popen(words, close_fds=False, stdout=stdout)
        except OSError as error:
            raise NotStarted(error) from None
        afterwards.callback(child.kill)
        for number in early:
            child.send_signal(number)
        for helper in helpers:
            helper.start(child.terminate)
        status = child.wait()
    return 128 - status if status < 0 else status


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
