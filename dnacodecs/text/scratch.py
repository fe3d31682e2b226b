"""Working buffers that a thread reuses, since touching fresh memory costs more than the work."""

from __future__ import annotations

import threading

import numpy as np

from dnacodecs.kernels import U8
from dnacodecs.text.block import SLACK

_LARGEST_KEPT = 1 << 24
_buffers = threading.local()


def scratch(purpose: str, size: int) -> U8:
    """`size + SLACK` bytes, which are this thread's until it next asks for this purpose."""
    size += SLACK
    buffer = vars(_buffers).get(purpose)
    if buffer is None or len(buffer) < size:
        buffer = np.empty(size + size // 64, np.uint8)
        if size <= _LARGEST_KEPT:
            vars(_buffers)[purpose] = buffer
    return buffer[:size]
