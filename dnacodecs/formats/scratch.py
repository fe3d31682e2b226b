"""Working buffers that a thread reuses, since touching fresh memory costs more than the work."""

from __future__ import annotations

import threading

import numpy as np

from dnacodecs.container.block import SLACK
from dnacodecs.kernels import U8
from dnacodecs.kernels.varint import ByteStream

_LARGEST_KEPT = 3 << 23
_buffers, _streams = threading.local(), threading.local()


def scratch(purpose: str, size: int) -> U8:
    """`size + SLACK` bytes, which are this thread's until it next asks for this purpose."""
    size += SLACK
    buffer = vars(_buffers).get(purpose)
    if buffer is None or len(buffer) < size:
        buffer = np.empty(size + size // 64, np.uint8)
        if size <= _LARGEST_KEPT:
            vars(_buffers)[purpose] = buffer
    return buffer[:size]


def scratch_stream(purpose: str, size: int) -> ByteStream:
    """An empty stream with at least the room of `scratch`, which lasts as long."""
    stream: ByteStream | None = vars(_streams).get(purpose)
    if stream is None or len(stream.data) < size + SLACK:
        stream = ByteStream(scratch(purpose, size + size // 64))
        if len(stream.data) <= _LARGEST_KEPT:
            vars(_streams)[purpose] = stream
    stream.position = 0
    return stream
