"""The bases of one window: decoded a region at a time until decoding them all is cheaper."""

from __future__ import annotations

from collections.abc import Iterable

from dnacodecs.codecs.calls import decoder_for
from dnacodecs.codecs.contract import RangeDecoder
from dnacodecs.container.indexed import Body
from dnacodecs.container.window import PAYLOAD, Window, blaming
from dnacodecs.decode.pipeline import decode_window
from dnacodecs.errors import CorruptError, PluginError
from dnacodecs.kernels import U8
from dnacodecs.kernels.packing import PADDING
from dnacodecs.threads.run import Run

# What a region costs, and each base in it, in units of a base in a decode of the whole window.
_REGION_COST = 1 << 17
_BASE_COST = 32
_TABLES_SIZE = 1 << 20


class StoredPayload:
    def __init__(self, body: Body, start: int, stop: int) -> None:
        self._body, self.data = body, body.data[start:stop]
        self.loaded, self.origin, self.page_bits = body.loaded, start, body.page_bits

    def load(self, ranges: Iterable[tuple[int, int]]) -> None:
        self._body.load([(self.origin + start, self.origin + stop) for start, stop in ranges])


class WindowBases:
    def __init__(self, window: Window, body: Body, threads: int, room: int) -> None:
        """`room` is how much memory the decoded bases may take unless there is no other way."""
        self.window, self.body, self._threads = window, body, threads
        self.packed: U8 | None = None
        self._payload = StoredPayload(body, *window.extents[PAYLOAD])
        self._ranges: RangeDecoder | None = None
        self._is_opened = False
        #: The size that the cache last counted.
        self.charged = self._spent = 0
        self._may_decode_all = window.bases // 4 + window.payload_size <= room

    def put_off_decoding(self, count: int) -> None:
        """Read so many more bases as regions before all are decoded."""
        self._spent -= _BASE_COST * count

    def size(self) -> int:
        decoded = _TABLES_SIZE * self._is_opened if self.packed is None else len(self.packed)
        return self.body.loaded_bytes + decoded

    def read(self, start: int, stop: int) -> tuple[U8, int]:
        """Packed bases, and where `start` is among them."""
        if self.packed is None:
            # From afar the cost is in the bytes fetched, so regions add up only once most are here.
            self._spent += _REGION_COST + _BASE_COST * (stop - start)
            fetched = self.body.loaded_bytes + (stop - start) // 4
            if self.body.is_remote and 2 * fetched < self.window.payload_size:
                self._spent = 0
            if self._may_decode_all and self._spent > self.window.bases:
                try:
                    self._decode_all()
                except CorruptError:  # The damage may lie outside this region.
                    self._may_decode_all = False
        if self.packed is None:
            found = self._read_range(start, stop)
            if found is not None:
                return found
            self._decode_all()
        assert self.packed is not None
        return self.packed, start

    def _read_range(self, start: int, stop: int) -> tuple[U8, int] | None:
        window = self.window
        try:
            if not self._is_opened:
                codec = decoder_for(window.codec_name, window.codec_version)
                self._ranges = codec.range_decoder(self._payload, window.bases)
                self._is_opened = True
            found = self._ranges.read(start, stop) if self._ranges else None
        except CorruptError:
            with blaming(window):
                raise
        if found and not 0 <= found[1] <= 4 * (len(found[0]) - PADDING) - (stop - start):
            raise PluginError(f"codec {window.codec_name} gave too few bases for a region")
        return found

    def _decode_all(self) -> None:
        self._payload.load([(0, self.window.payload_size)])
        with Run(self._threads) as run:
            self.packed = decode_window(self.window, self._payload.data, run)
        self._ranges = None
