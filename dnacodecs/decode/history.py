"""The plain windows that have gone by, kept within reach in case a later one links to them."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import IO, TYPE_CHECKING

import numpy as np

from dnacodecs.codecs.calls import decoder_for
from dnacodecs.codecs.contract import Codec
from dnacodecs.container.window import PAYLOAD, Window
from dnacodecs.decode.pipeline import Decoded, decode_window
from dnacodecs.errors import CorruptError, LimitError
from dnacodecs.kernels import U8
from dnacodecs.rlz.scopes import feeds_dictionary
from dnacodecs.threads.pool import Task
from dnacodecs.threads.run import Run

if TYPE_CHECKING:
    from dnacodecs.container.window import Coded
    from dnacodecs.encode.replay import Replay

#: Gives so many bytes from an offset of the archive.
Rereader = Callable[[int, int], bytes]

_KEPT_IN_MEMORY = 1 << 22
#: The share of the memory budget for the bases of codecs that are slow to decode.
_DECODED_SHARE = 8


class History:
    """Without a way to read the archive or its text again, it keeps bodies in a temporary file."""

    def __init__(self, run: Run, reread: Rereader | None, replay: Replay | None = None) -> None:
        self.windows: list[Window] = []
        self._run, self._reread, self._replay = run, reread, replay
        self._spool: IO[bytes] | None = None
        self._spooled: dict[int, int] = {}
        self._held: dict[int, U8] = {}
        self._decoded: dict[int, U8] = {}
        self._decoded_bytes = 0
        self._spooling: Task[None] | None = None
        self._failure: OSError | None = None

    def close(self) -> None:
        if self._spooling and not self._spooling.cancel():
            self._spooling.wait()
        self._spooling = None
        self._close_spool()

    @property
    def failure(self) -> OSError | None:
        """Why the bodies from some point on could not be kept."""
        if self._spooling:
            self._spooling.result()
        return self._failure

    def note(self, window: Window, body: U8, packed: U8 | None) -> None:
        at = len(self.windows)
        self.windows.append(window)
        if self._replay or window.links or not feeds_dictionary(window):
            return
        if self._reread is None:
            self._keep(at, body)
        has_room = self._decoded_bytes < self._run.memory // _DECODED_SHARE
        if packed is not None and has_room and _is_slow(window):
            self._decoded[at] = packed
            self._decoded_bytes += len(packed)

    def coded(self, at: int) -> Coded:
        """As `decoded`, for a writer, which asks for windows once and in order."""
        return self._replay.coded(self.windows, at) if self._replay else self.decoded(at)

    def decoded(self, at: int) -> Decoded:
        window = self.windows[at]
        body = self._body(at)
        if len(body) != window.chunk.body_size:
            raise CorruptError(f"the archive has shrunk: {window.place} is no longer whole")
        window.chunk.check_body(body)
        packed = self._decoded.pop(at, None)
        if packed is None:
            packed = decode_window(window, window.part(body, PAYLOAD), self._run, reports=False)
        return Decoded(window, body, packed)

    def _keep(self, at: int, body: U8) -> None:
        if sum(map(len, self._held.values())) + len(body) <= _KEPT_IN_MEMORY and at < 64:
            self._held[at] = body
        elif self.failure is None:
            self._spooling = self._run.submit(self._write_spool, at, body)

    def _write_spool(self, at: int, body: U8) -> None:
        import tempfile

        try:
            self._spool = self._spool or tempfile.TemporaryFile()  # noqa: SIM115
            offset = self._spool.seek(0, 2)
            self._spool.write(body.data)
            self._spool.flush()
            self._spooled[at] = offset
        except OSError as error:  # Most archives never look back, so this is no reason to stop.
            self._failure = error
            self._close_spool()

    def _close_spool(self) -> None:
        if self._spool is not None:
            with contextlib.suppress(OSError):
                self._spool.close()

    def _body(self, at: int) -> U8:
        chunk = self.windows[at].chunk
        if self._reread is not None:
            return np.frombuffer(self._reread(chunk.body_offset, chunk.body_size), np.uint8)
        if at in self._held:
            return self._held[at]
        if self.failure is not None or self._spool is None:
            raise LimitError(
                "the archive copies from its earlier windows, which could not be kept in a "
                f"temporary file ({self.failure}): give it as a file, or set TMPDIR"
            )
        self._spool.seek(self._spooled[at])
        return np.frombuffer(self._spool.read(chunk.body_size), np.uint8)


def _is_slow(window: Window) -> bool:
    """A codec that offers no regions is taken to be one that models every base."""
    if not window.bases:
        return False
    codec = decoder_for(window.codec_name, window.codec_version)
    return type(codec).range_decoder is Codec.range_decoder
