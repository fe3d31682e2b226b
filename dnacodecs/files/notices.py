"""What there is to say about a file that is converted all the same."""

from __future__ import annotations

import contextlib
import enum
import sys
import warnings
from collections.abc import Callable, Iterator
from contextvars import ContextVar

from dnacodecs.errors import InputWarning


class Remark(enum.Enum):
    #: Nothing is wrong, but the result may not be what was meant.
    NOTICE = enum.auto()
    #: The input is sound, but holds bytes that the output does not stand for.
    UNUSED = enum.auto()
    #: The input may be damaged.
    WARNING = enum.auto()


#: How the warning about an archive that was mended ends. It starts with the archive's name.
MENDED = "is damaged, and was mended in memory from its parity: dnz repair mends the file"
_NOT_CALLERS = "dnacodecs", "contextlib"

Listener = Callable[[Remark, str], object]
# `warnings.catch_warnings` would mix up files that are converted on several threads.
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextlib.contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Take this thread's remarks, in place of Python's warnings."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextlib.contextmanager
def overhearing() -> Iterator[list[tuple[Remark, str]]]:
    """Collect this thread's remarks, which any listener still gets."""
    heard, listener = [], _listener.get()

    def hear(kind: Remark, message: str) -> None:
        heard.append((kind, message))
        if listener:
            listener(kind, message)

    with listening(hear):
        yield heard


def remark(kind: Remark, message: str, subject: str | None = None) -> None:
    if listener := _listener.get():
        listener(kind, message)
    elif kind is Remark.WARNING:
        frame, level = sys._getframe(), 1
        while frame.f_back and frame.f_globals.get("__name__", "").startswith(_NOT_CALLERS):
            frame, level = frame.f_back, level + 1
        warnings.warn(f"{subject}: {message}" if subject else message, InputWarning, level)
