"""Opens a URL for reading, in order or at random."""

from __future__ import annotations

import io
from collections.abc import Mapping
from typing import IO, Any

from dnacodecs.files.remote.generic import GenericSource
from dnacodecs.files.remote.location import Location
from dnacodecs.files.remote.sources import RangedSource, RemoteSource

_FIRST_READ = 1 << 16
_LARGEST_READ = 1 << 25


def open_source(url: str, storage_options: Mapping[str, Any] | None) -> RemoteSource:
    location = Location(url, storage_options)
    return RangedSource(location) if location.kind else GenericSource(location)


def open_input(url: str, storage_options: Mapping[str, Any] | None) -> IO[bytes]:
    return _InOrder(open_source(url, storage_options))  # type: ignore[return-value]


class _InOrder(io.RawIOBase):
    """Reads ever larger ranges. One long download would time out while a slow codec works."""

    def __init__(self, source: RemoteSource) -> None:
        self.source = source
        self._held = memoryview(b"")
        self._fetched = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._held and self._fetched < self.source.size:
            size = min(_FIRST_READ + 7 * self._fetched, _LARGEST_READ)
            more = memoryview(bytearray(min(size, self.source.size - self._fetched)))
            self.source.read([(self._fetched, more)])
            self.source.check_unchanged()  # Plain text has no checksums to tell.
            self._held, self._fetched = more, self._fetched + len(more)
        size = min(len(buffer), len(self._held))
        buffer[:size], self._held = self._held[:size], self._held[size:]
        return size

    def close(self) -> None:
        self._held = memoryview(b"")
        self.source.close()
        super().close()
