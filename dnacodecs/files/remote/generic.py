"""Reads ranges from any file system of fsspec other than the web and S3."""

from __future__ import annotations

import ftplib
import functools
import time
from collections.abc import Callable
from typing import Any, TypeVar

from dnacodecs.files.remote.location import Location
from dnacodecs.files.remote.replies import BadReply, Span
from dnacodecs.files.remote.sources import REPLACED, Patience, RemoteSource

Result = TypeVar("Result")

_VERSION_FIELDS = (
    *("ETag", "etag", "generation", "created"),
    *("mtime", "last_modified", "modified", "modify", "modificationTime"),
)
#: What a closed connection raises. FTP's 421 and 426 are among its temporary errors.
_DROPPED = (ConnectionError, EOFError, TimeoutError, ftplib.error_temp)


class GenericSource(RemoteSource):
    """Replies name no version here. An archive's checksums tell if it has been replaced."""

    def __init__(self, location: Location) -> None:
        super().__init__(location)
        with location.explaining():
            self._identity = self._persisting(self._identify)
        self.size = self._identity[0]

    def check_unchanged(self) -> None:
        with self._location.explaining():
            if self._persisting(self._identify) != self._identity:
                raise OSError(REPLACED)

    def _persisting(self, attempt: Callable[[], Result]) -> Result:
        patience = Patience()
        while True:
            try:
                return attempt()
            except _DROPPED as error:
                problem = BadReply(str(error) or "the connection was dropped")
            time.sleep(patience.pause_after(problem))
            self._location.disconnect()

    def _identify(self) -> list[Any]:
        facts = self._location.facts(self._location.path)
        if facts["type"] == "directory" or facts.get("size") is None:
            raise OSError("it is not a file of known size")
        return [facts["size"], *map(facts.get, _VERSION_FIELDS)]

    def _fetch(self, spans: list[Span]) -> list[bytes]:
        if self._location.filesystem.async_impl:
            replies = self._persisting(functools.partial(self._fetch_together, spans))
        else:
            replies = [self._persisting(functools.partial(self._get, *span)) for span in spans]
        for (start, stop), data in zip(spans, replies, strict=True):
            if len(data) != stop - start:
                self.check_unchanged()
                raise OSError(f"the store sent {len(data)} bytes for the range {start}-{stop}")
        return replies

    def _get(self, start: int, stop: int) -> bytes:
        return self._location.filesystem.cat_file(self._location.path, start=start, end=stop)

    def _fetch_together(self, spans: list[Span]) -> list[bytes]:
        starts, stops = map(list, zip(*spans, strict=True))
        paths = [self._location.path] * len(spans)
        replies = self._location.filesystem.cat_ranges(paths, starts, stops)
        for data in replies:
            if isinstance(data, Exception):
                raise data
        return replies
