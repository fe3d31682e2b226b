"""Reads ranges of a remote object: merged, all at once, and all from one version of it."""

from __future__ import annotations

import asyncio
import functools
import tempfile
from collections.abc import Awaitable, Callable
from typing import IO, Any, TypeVar

from dnacodecs.container.sources import FileSource, Request, Source
from dnacodecs.files.remote.location import MOST_CONNECTIONS, Location, finish
from dnacodecs.files.remote.replies import BadReply, Reply, get

Result = TypeVar("Result")
Span = tuple[int, int]

#: The request that finds the size also brings this much: a small archive, or a first window's head.
_FRONT = 96 << 10
#: Ranges this close, which is one page, go in one request.
_MOST_GAP = 16 << 10
#: A longer range is shared between connections.
_MOST_REQUEST = 8 << 20
_COPY_SIZE = 1 << 20
#: The seconds before each further attempt.
_PAUSES = (0.1, 0.5, 2.0)
_REPLACED = "it was replaced while it was open: open it again"
_VERSION_FIELDS = ("ETag", "etag", "generation", "mtime", "last_modified", "modified", "created")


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


class RangedSource(RemoteSource):
    """On a web server or S3, where every reply says which version it comes from."""

    def __init__(self, location: Location) -> None:
        super().__init__(location)
        self._version: str | None = None
        #: All of the object, if the server ignores ranges.
        self._download: FileSource | None = None
        with location.explaining():
            finish(_persisting(self._open))

    def read(self, requests: list[Request]) -> None:
        self._download.read(requests) if self._download else super().read(requests)

    def close(self) -> None:
        if self._download:
            self._download.close()

    async def _open(self) -> None:
        async with get(self._location, 0, _FRONT) as reply:
            if reply.start is None:
                self._download = FileSource(await _downloaded(reply), 0, owned=True)
                self.size = self._download.size
            else:
                self.size, self._version = reply.size or 0, reply.version
                self._front = await _body(reply, 0, min(self.size, _FRONT))

    def _fetch(self, spans: list[Span]) -> list[bytes]:
        return finish(self._fetch_together(spans))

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
        async with get(self._location, start, stop) as reply:
            if reply.version != self._version or reply.size not in (self.size, None):
                raise OSError(_REPLACED)
            return await _body(reply, start, stop)


async def _persisting(attempt: Callable[[], Awaitable[Result]]) -> Result:
    pauses = list(_PAUSES)
    while True:
        try:
            return await attempt()
        except BadReply as error:
            if not pauses:
                raise OSError(f"{error} (tried {len(_PAUSES) + 1} times)") from None
        await asyncio.sleep(pauses.pop(0))


async def _body(reply: Reply, start: int, stop: int) -> bytes:
    """The start of this range, at least a byte of it unless it is empty."""
    if reply.start != start:
        raise BadReply(f"the server did not send bytes {start}-{stop}, but others")
    parts, missing = [], stop - start
    while missing and (data := await reply.read(missing)):
        parts.append(data)
        missing -= len(data)
    if missing and not parts:
        raise BadReply(f"the server sent none of bytes {start}-{stop}")
    return b"".join(parts)


async def _downloaded(reply: Reply) -> IO[bytes]:
    file = tempfile.TemporaryFile()  # noqa: SIM115
    try:
        while data := await reply.read(_COPY_SIZE):
            file.write(data)
        if reply.size not in (file.tell(), None):
            raise BadReply(f"the server sent {file.tell()} bytes of {reply.size}")
        file.flush()
    except BaseException:
        file.close()
        raise
    return file


class GenericSource(RemoteSource):
    """On any other file system. An archive's checksums tell if it has been replaced."""

    def __init__(self, location: Location) -> None:
        super().__init__(location)
        with location.explaining():
            self._identity = self._identify()
        self.size = self._identity[0]

    def check_unchanged(self) -> None:
        with self._location.explaining():
            if self._identify() != self._identity:
                raise OSError(_REPLACED)

    def _identify(self) -> list[Any]:
        filesystem, path = self._location.filesystem, self._location.path
        filesystem.invalidate_cache()
        facts = filesystem.info(path)
        if facts["type"] == "directory" or facts.get("size") is None:
            raise OSError("it is not a file of known size")
        return [facts["size"], *map(facts.get, _VERSION_FIELDS)]

    def _fetch(self, spans: list[Span]) -> list[bytes]:
        filesystem, path = self._location.filesystem, self._location.path
        if filesystem.async_impl:
            starts, stops = map(list, zip(*spans, strict=True))
            replies = filesystem.cat_ranges([path] * len(spans), starts, stops)
        else:
            replies = [filesystem.cat_file(path, start=start, end=stop) for start, stop in spans]
        for (start, stop), data in zip(spans, replies, strict=True):
            if isinstance(data, Exception):
                raise data
            if len(data) != stop - start:
                self.check_unchanged()
                raise OSError(f"the store sent {len(data)} bytes for the range {start}-{stop}")
        return replies
