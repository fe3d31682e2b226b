"""Makes a fork wait while another thread loads a module or a kernel for dnacodecs.

Both happen at first use. A child would inherit half of the work, and locks that nobody releases.
"""

import _imp
import _thread
import os
import sys
import time
from types import FrameType

#: Held while a kernel is loaded or compiled.
loading = _thread.RLock()  # type: ignore[attr-defined]

#: The thread that is forking, once for each hook that it has passed.
_holders: list[int] = []
#: An import may be waiting for the very thread that forks, so the wait for it has an end.
_PATIENCE_SECONDS = 30


def _is_importing(frame: FrameType | None) -> bool:
    """Whether a thread is importing a module of ours, or one that our code asked for."""
    is_importing = is_ours = False
    while frame is not None:
        module = str(frame.f_globals.get("__name__"))
        if module in ("importlib._bootstrap", "_frozen_importlib"):
            is_importing = True
            if frame.f_code.co_name == "_find_and_load":
                is_ours |= str(frame.f_locals.get("name")).startswith("dnacodecs")
        elif is_importing:
            is_ours |= module.startswith("dnacodecs")
        frame = frame.f_back
    return is_ours


def _hold() -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        loading.acquire()
        _imp.acquire_lock()  # No import starts without it.
        _holders.append(_thread.get_ident())
        others = sys._current_frames()
        del others[_thread.get_ident()]
        if not any(map(_is_importing, others.values())) or time.monotonic() > deadline:
            return
        _release()
        time.sleep(0.002)


def _release() -> None:
    if _thread.get_ident() in _holders:  # A hook may have been registered during the wait.
        _holders.pop()
        _imp.release_lock()
        loading.release()


def guard() -> None:
    """Have forks wait here first, before any hook that is registered so far takes its lock."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=_hold, after_in_parent=_release, after_in_child=_release)


_has_logging = False


def guard_before_logging() -> None:
    """Call this before importing what logs: it cannot go on while a fork holds `logging`'s lock."""
    global _has_logging
    if not _has_logging:
        import logging  # noqa: F401

        guard()
        _has_logging = True
