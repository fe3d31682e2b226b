"""Runs a model that codes a stream byte by byte, by one kernel for both directions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from dnacodecs.errors import CorruptError
from dnacodecs.kernels import U8
from dnacodecs.kernels.adaptive import Channel
from dnacodecs.kernels.mixing import read, write

__all__ = ["HISTORY", "ByteCoder"]

#: So many zeros stand before the stream, so that a model can look back from its first byte.
HISTORY = 64
_SLICE = 1 << 17


class ByteCoder:
    def __init__(
        self,
        new_state: Callable[[U8], Any],
        code_slice: Callable[[Any, Channel, U8, int, int], None],
    ) -> None:
        self._new_state, self._code_slice = new_state, code_slice

    def encode(self, data: U8) -> bytes | None:
        text = np.zeros(HISTORY + len(data), np.uint8)
        return write(len(data) + 16, lambda channel: self._code(data, text, channel))

    def decode(self, payload: U8, size: int) -> U8:
        text = np.zeros(HISTORY + size, np.uint8)
        if not read(payload.data, lambda channel: self._code(text[HISTORY:], text, channel)):
            raise CorruptError(f"a mixed stream does not hold the {size} bytes that are listed")
        return text[HISTORY:]

    def _code(self, given: U8, text: U8, channel: Channel) -> bool:
        """Both ways, `text` has only what has been coded, so the model cannot see ahead."""
        state = self._new_state(text)
        for start in range(HISTORY, len(text), _SLICE):
            self._code_slice(state, channel, given, start, min(start + _SLICE, len(text)))
            if channel.coder.position > len(channel.coder.data) + 3:
                return False
        return True
