"""The windows that have gone by, kept within reach in case a later one depends on them."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from dnacodecs.codecs.calls import decoder_for
from dnacodecs.codecs.contract import Codec
from dnacodecs.container.window import PAYLOAD, Window
from dnacodecs.decode.windows import InMemory, decode_window
from dnacodecs.errors import CorruptError, LimitError
from dnacodecs.kernels import U8
from dnacodecs.kernels.packing import empty_packed
from dnacodecs.rlz.scopes import feeds_dictionary
from dnacodecs.threads.pool import Task, run_now
from dnacodecs.threads.queue import SMALL_TASK
from dnacodecs.threads.run import Run
from dnacodecs.threads.spool import Kept, Spool

if TYPE_CHECKING:
    from dnacodecs.container.window import Coded
    from dnacodecs.encode.replay import Replay

#: Gives so many bytes from an offset of the archive.
Rereader = Callable[[int, int], bytes]

#: The share of the memory budget for the bases of codecs that are slow to decode.
_DECODED_SHARE = 8


class History:
    """Without a way to read the archive or its text again, it keeps bodies in a spool."""

    def __init__(self, run: Run, reread: Rereader | None, replay: Replay | None = None) -> None:
        self.windows: list[Window] = []
        self._run, self._reread, self._replay = run, reread, replay
        self._spool = Spool()
        self._kept: dict[int, Task[Kept[U8]]] = {}
        self._decoded: dict[int, U8] = {}
        self._decoded_bytes = 0

    def close(self) -> None:
        self._spool, self._kept = Spool(), {}

    @property
    def failure(self) -> OSError | None:
        """Why the bodies from some point on could not be kept."""
        if self._kept:
            next(reversed(self._kept.values())).wait()
        return self._spool.failure

    def note(self, window: Window, body: U8, packed: U8 | None) -> None:
        self.windows.append(window)
        if self._replay or window.links or not feeds_dictionary(window):
            return
        self.keep(body)
        has_room = self._decoded_bytes < self._run.memory // _DECODED_SHARE
        if packed is not None and has_room and _is_slow(window):
            self._decoded[len(self.windows) - 1] = packed
            self._decoded_bytes += len(packed)

    def keep(self, body: U8) -> None:
        """The latest window's, or its front. Most are never needed, so a failure stops nothing."""
        if self._reread is None and self.failure is None:
            submit = self._run.submit if len(body) > SMALL_TASK else run_now
            self._kept[len(self.windows) - 1] = submit(self._spool.keep, body, len(body))

    def coded(self, at: int) -> Coded:
        """As `decoded`, for a writer, which asks for windows once and in order."""
        return self._replay.coded(self.windows, at) if self._replay else self.decoded(at)

    def decoded(self, at: int) -> InMemory:
        window = self.windows[at]
        body = self._body(at, window.chunk.body_size)
        window.chunk.check_body(body)
        packed = self._decoded.pop(at, None)
        if packed is None:
            packed = decode_window(window, window.part(body, PAYLOAD), self._run, reports=False)
        return InMemory(window, body, packed)

    def front(self, at: int) -> InMemory:
        """A window up to its payload: the names and the alignments, but no bases."""
        window = self.windows[at]
        return InMemory(window, self._body(at, window.extents[PAYLOAD][0]), empty_packed(0))

    def _body(self, at: int, size: int) -> U8:
        window = self.windows[at]
        if self._reread is not None:
            body = np.frombuffer(self._reread(window.chunk.body_offset, size), np.uint8)
            if len(body) != size:
                raise CorruptError(f"the archive has shrunk: {window.place} is no longer whole")
            return body
        if at not in self._kept:
            raise LimitError(
                "the archive depends on its earlier windows, which could not be kept in a "
                f"temporary file ({self.failure}): give it as a file, or set TMPDIR"
            )
        return self._kept[at].result().get()


def _is_slow(window: Window) -> bool:
    """A codec that offers no regions is taken to be one that models every base."""
    if not window.bases:
        return False
    codec = decoder_for(window.codec_name, window.codec_version)
    return type(codec).range_decoder is Codec.range_decoder
