"""Reads ranges of a remote object: merged, all at once, and all from one version of it."""

from __future__ import annotations

import asyncio
import contextlib
import ftplib
import functools
import tempfile
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping
from typing import IO, Any, TypeVar

from dnacodecs.files.paths import bare_name
from dnacodecs.files.readers import BlockReader
from dnacodecs.files.remote.location import MOST_CONNECTIONS, Location, finish
from dnacodecs.files.remote.replies import BadReply, NoRange, Reply, Span, Version, get
from dnacodecs.files.sources import FileSource, Request, Source

Result = TypeVar("Result")

#: The request that finds the size also brings this much: a small archive, or a first window's head.
_FRONT = 96 << 10
#: Ranges this close, which is one page, go in one request.
_MOST_GAP = 16 << 10
#: A longer range is shared between connections.
_MOST_REQUEST = 8 << 20
#: The seconds before each further attempt.
_PAUSES = (0.1, 0.5, 2.0)
#: A server that asks for more seconds than this is not waited for.
_LONGEST_PAUSE = 300
REPLACED = "it was replaced while it was open: open it again"
_FIRST_READ, _LARGEST_READ = 1 << 16, 1 << 25
_VERSION_FIELDS = (
    *("ETag", "etag", "generation", "created"),
    *("mtime", "last_modified", "modified", "modify", "modificationTime"),
)
#: What a closed connection raises. FTP's 421 and 426 are among its temporary errors.
_DROPPED = (ConnectionError, EOFError, TimeoutError, ftplib.error_temp)


def open_source(url: str, storage_options: Mapping[str, Any] | None) -> RemoteSource:
    location = Location(url, storage_options)
    source = RangedSource(location) if location.kind else GenericSource(location)
    source.name = bare_name(url)
    return source


def open_input(url: str, storage_options: Mapping[str, Any] | None) -> IO[bytes]:
    source = open_source(url, storage_options)
    file: Any = BlockReader(_in_order(source), source.close)
    file.source = source
    return file


def _in_order(source: RemoteSource) -> Iterator[memoryview]:
    """Ever larger ranges. One long download would time out while a slow codec works."""
    done = 0
    while size := min(_FIRST_READ + 7 * done, _LARGEST_READ, source.size - done):
        source.read([(done, block := memoryview(bytearray(size)))])
        source.check_unchanged()  # Plain text has no checksums to tell.
        done += size
        yield block


class Patience:
    """Counts the failures of one request."""

    def __init__(self) -> None:
        self._pauses = list(_PAUSES)

    def pause_after(self, failure: BadReply) -> float:
        """The seconds before the next attempt. Raises if there is to be none."""
        if failure.pause > _LONGEST_PAUSE:
            raise OSError(f"{failure}, and asks for a wait of {failure.pause:.0f} s") from None
        if not self._pauses:
            raise OSError(f"{failure} (tried {len(_PAUSES) + 1} times)") from None
        return max(self._pauses.pop(0), failure.pause)


class RemoteSource(Source):
    is_remote = True

    def __init__(self, location: Location) -> None:
        self._location = location
        self._front = b""

    def read(self, requests: list[Request]) -> None:
        known, missing = len(self._front), []
        for offset, buffer in requests:
            held = memoryview(self._front)[offset : offset + len(buffer)]
            buffer[: len(held)] = held
            if len(held) < len(buffer):
                missing.append((max(offset, known), buffer[len(held) :]))
        if not missing:
            return
        groups = _merged(missing)
        with self._location.explaining():
            replies = self._fetch([span for span, _ in groups])
        for ((start, _), group), data in zip(groups, replies, strict=True):
            for offset, buffer in group:
                buffer[:] = memoryview(data)[offset - start : offset - start + len(buffer)]

    def check_unchanged(self) -> None:
        """Raise if what was read may come from two versions, where `read` itself cannot tell."""

    def _fetch(self, spans: list[Span]) -> list[bytes]:
        raise NotImplementedError


def _merged(requests: list[Request]) -> list[tuple[Span, list[Request]]]:
    groups: list[tuple[Span, list[Request]]] = []
    for offset, buffer in sorted(requests, key=lambda request: request[0]):
        if groups and offset - groups[-1][0][1] <= _MOST_GAP:
            (start, stop), group = groups.pop()
        else:
            start, stop, group = offset, offset, []
        group.append((offset, buffer))
        groups.append(((start, max(stop, offset + len(buffer))), group))
    return groups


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


class RangedSource(RemoteSource):
    """On a web server or S3, where every reply says which version it comes from."""

    def __init__(self, location: Location) -> None:
        super().__init__(location)
        self._version: Version | None = None
        #: All of the object, once a range of it could not be had.
        self._download: FileSource | None = None
        with location.explaining():
            try:
                finish(_persisting(self._open))
            except NoRange:  # As for an empty object.
                finish(_persisting(self._get_whole))

    def read(self, requests: list[Request]) -> None:
        self._download.read(requests) if self._download else super().read(requests)

    def close(self) -> None:
        if self._download:
            self._download.close()

    async def _open(self) -> None:
        async with get(self._location, (0, _FRONT)) as reply:
            if reply.start is None:
                await self._keep(reply)
            elif reply.size is None:
                raise NoRange
            else:
                self._front = await _body(reply, 0, min(reply.size, _FRONT))
                self.size, self._version = reply.size, reply.version

    async def _get_whole(self) -> None:
        async with get(self._location) as reply:
            self._check(reply.size, reply.version)
            await self._keep(reply)

    async def _keep(self, reply: Reply) -> None:
        if reply.start is not None:
            raise BadReply("the server sent a range when it was asked for the whole")
        with contextlib.ExitStack() as unless_whole:
            file = unless_whole.enter_context(tempfile.TemporaryFile())
            while data := await reply.read(1 << 20):
                file.write(data)
            self._check(file.tell(), reply.version)
            unless_whole.pop_all()
        self.size, self._download = file.tell(), FileSource(file, 0, owned=True)

    def _fetch(self, spans: list[Span]) -> list[bytes]:
        try:
            return finish(self._fetch_together(spans))
        except NoRange:  # As from a cache that has lost the object.
            finish(_persisting(self._get_whole))
        return [self.read_at(start, stop - start) for start, stop in spans]

    async def _fetch_together(self, spans: list[Span]) -> list[bytes]:
        turns = asyncio.Semaphore(MOST_CONNECTIONS)

        async def fetch(start: int, stop: int) -> bytes:
            parts = []
            async with turns:
                while start < stop:  # A server may send less than it was asked for.
                    parts.append(await _persisting(functools.partial(self._get, start, stop)))
                    start += len(parts[-1])
            return b"".join(parts)

        try:
            async with asyncio.TaskGroup() as group:
                tasks = [
                    [
                        group.create_task(fetch(at, min(at + _MOST_REQUEST, stop)))
                        for at in range(start, stop, _MOST_REQUEST)
                    ]
                    for start, stop in spans
                ]
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None
        return [b"".join(task.result() for task in shared) for shared in tasks]

    async def _get(self, start: int, stop: int) -> bytes:
        async with get(self._location, (start, stop)) as reply:
            self._check(reply.size, reply.version)
            if reply.start is None:
                raise NoRange
            return await _body(reply, start, stop)

    def _check(self, size: int | None, version: Version) -> None:
        if self._version and (size not in (self.size, None) or version.contradicts(self._version)):
            raise OSError(REPLACED)


async def _persisting(attempt: Callable[[], Awaitable[Result]]) -> Result:
    patience = Patience()
    while True:
        try:
            return await attempt()
        except BadReply as failure:
            await asyncio.sleep(patience.pause_after(failure))


async def _body(reply: Reply, start: int, stop: int) -> bytes:
    """As much of this range as is sent, and at least a byte of it unless it is empty."""
    if reply.start != start:
        raise BadReply(f"the server did not send bytes {start}-{stop}, but others")
    parts, missing = [], stop - start
    while missing and (data := await reply.read(missing)):
        parts.append(data)
        missing -= len(data)
    if missing and not parts:
        raise BadReply(f"the server sent none of bytes {start}-{stop}")
    return b"".join(parts)
