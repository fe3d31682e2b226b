"""A window's stored parts and coded bases: all in memory, or read and decoded on demand."""

from __future__ import annotations

import weakref
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from dnacodecs.codecs.calls import WindowJob, decode_bases, decoder_for
from dnacodecs.codecs.contract import RangeDecoder
from dnacodecs.container.indexed import Body, Directory, read_body_part
from dnacodecs.container.window import PAYLOAD, Window, blaming
from dnacodecs.decode.cache import ENTRY_SIZE, Cache
from dnacodecs.errors import CorruptError, PluginError
from dnacodecs.files.sources import Source
from dnacodecs.kernels import U8
from dnacodecs.kernels.packing import PADDING, empty_packed
from dnacodecs.threads.run import Run

# What a region costs, and each base in it, in units of a base in a decode of the whole window.
_REGION_COST = 1 << 17
_BASE_COST = 40
_TABLES_SIZE = 1 << 20
#: A window that left the cache before it gave this share of its bases was decoded in vain.
_LEAST_SHARE = 8


def decode_window(window: Window, payload: U8, run: Run, reports: bool = True) -> U8:
    """A window's coded bases, packed. A linked window's progress is reported by its blocks."""
    job = WindowJob(run, window.bases, window.size if reports and not window.links else 0)
    arguments = window.codec_name, window.codec_version, payload, window.bases
    with blaming(window):
        if not window.bases:
            packed = empty_packed(0)
        elif run.executor:
            packed = run.call_executor(decode_bases, *arguments)
        else:
            packed = decode_bases(*arguments, job)
    job.finish()
    return packed


def read_payload(source: Source, window: Window) -> U8:
    return read_body_part(source, window.chunk, *window.extents[PAYLOAD])


class InMemory(NamedTuple):
    """A window with its body, checked, and its codec's bases."""

    window: Window
    body: U8
    packed: U8

    def load(self, keys: Iterable[tuple[int, int]]) -> U8:
        return self.body

    def parts(self, keys: Sequence[tuple[int, int]]) -> list[U8]:
        return [self.window.part(self.body, key) for key in keys]

    def read(self, start: int, stop: int) -> tuple[U8, int]:
        return self.packed, start


class OnDemand:
    """A window of which only what is asked for is read. The cache decides how long that is kept."""

    def __init__(self, directory: Directory, at: int, threads: int, cache: Cache) -> None:
        self.window, self._preview = directory.windows[at], directory.previews[at]
        self._source, self._threads, self._key = directory.source, threads, ("window", at)
        self._cache: Cache = weakref.proxy(cache)  # It holds blocks that hold this.
        #: How many bases it has given since it was last decoded whole.
        self._served = self.window.bases

    @property
    def packed(self) -> U8 | None:
        packed = (self._cache.get(self._key) or self._loaded()).packed
        return self._decoded_for_regions() if packed is None else packed

    def load(self, keys: Iterable[tuple[int, int]]) -> U8:
        """The body, with these parts read in one go and checked."""
        loaded = self._loaded()
        loaded.body.load([self.window.extents[key] for key in keys])
        self._charge(loaded)
        return loaded.body.data

    def parts(self, keys: Sequence[tuple[int, int]]) -> list[U8]:
        body = self.load(keys)
        return [self.window.part(body, key) for key in keys]

    def read(self, start: int, stop: int) -> tuple[U8, int]:
        loaded = self._loaded()
        if loaded.packed is None and (packed := self._decoded_for_regions()) is not None:
            return packed, start
        was_whole, found = loaded.packed is not None, loaded.read(start, stop)
        if loaded.packed is not None:
            self._served = self._served * was_whole + stop - start
        if loaded.size() != loaded.charged:
            self._charge(loaded)
        return found

    def _decoded_for_regions(self) -> U8 | None:
        handle = self._cache.get(("tables", self.window.chunk.offset))
        return handle.packed if handle else None

    def _loaded(self) -> _Loaded:
        loaded: _Loaded | None = self._cache.get(self._key)
        if loaded is None:
            body = Body(self._source, self.window.chunk, self._preview)
            loaded = _Loaded(self.window, body, self._threads, room=self._cache.limit // 2)
            # With many readers far apart, each block would have its window decoded anew.
            if self._served * _LEAST_SHARE < self.window.bases:
                loaded.put_off_decoding(2 * self.window.bases // _LEAST_SHARE)
            self._charge(loaded)
        return loaded

    def _charge(self, loaded: _Loaded) -> None:
        loaded.charged = loaded.size()
        self._cache.put(self._key, loaded, loaded.charged + ENTRY_SIZE)


WindowParts = InMemory | OnDemand


class StoredPayload:
    def __init__(self, body: Body, start: int, stop: int) -> None:
        self._body, self.data = body, body.data[start:stop]
        self.loaded, self.origin, self.page_bits = body.loaded, start, body.page_bits

    def load(self, ranges: Iterable[tuple[int, int]]) -> None:
        self._body.load([(self.origin + start, self.origin + stop) for start, stop in ranges])


class _Loaded:
    """A window's bases are decoded a region at a time, until decoding them all is cheaper."""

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
        if self.body.is_remote:  # Much of it is here already.
            self._payload.load([(0, self.window.payload_size)])
            payload = self._payload.data
        else:
            payload = read_payload(self.body.source, self.window)
        with Run(self._threads) as run:
            self.packed = decode_window(self.window, payload, run)
        self._ranges = None
