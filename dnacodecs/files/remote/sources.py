"""Reads ranges of a remote object: merged, all at once, and all from one version of it."""

from __future__ import annotations

import asyncio
import contextlib
import functools
from collections.abc import Awaitable, Callable
from typing import TypeVar

from dnacodecs.files.remote.downloads import download, is_encoded
from dnacodecs.files.remote.location import MOST_CONNECTIONS, Location, finish
from dnacodecs.files.remote.replies import BadReply, RangeRefused, Reply, Span, Version, get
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


class RangedSource(RemoteSource):
    """On a web server or S3, where every reply says which version it comes from."""

    def __init__(self, location: Location) -> None:
        super().__init__(location)
        self._name = location.url.partition("?")[0]
        self._version, self._coding = Version(), ""
        #: All of the object, once the server has sent that in place of a range.
        self._download: FileSource | None = None
        with location.explaining():
            finish(_persisting(self._open))

    def read(self, requests: list[Request]) -> None:
        self._download.read(requests) if self._download else super().read(requests)

    def close(self) -> None:
        if self._download:
            self._download.close()

    async def _open(self) -> None:
        try:
            is_open = await self._open_by_range(_FRONT)
        except RangeRefused as refusal:
            # Only a stated size of 0 shows an empty object. Some refuse a range past the end.
            self.size, is_open = 0, refusal.size == 0
            if refusal.size and refusal.size < _FRONT:
                with contextlib.suppress(RangeRefused):
                    is_open = await self._open_by_range(refusal.size)
        if not is_open:
            async with get(self._location) as reply:
                if self._front and reply.version.contradicts(self._version):
                    raise OSError(REPLACED)
                if (
                    self._front
                    and reply.size
                    and (reply.start, reply.coding) == (None, self._coding)
                ):
                    self.size = reply.size  # The range lacked only this.
                else:
                    await self._open_by_download(reply)

    async def _open_by_range(self, stop: int) -> bool:
        """Whether the reply to this range told all that is needed."""
        self._front = b""
        async with get(self._location, (0, stop)) as reply:
            if reply.start is None:
                await self._open_by_download(reply)
                return True
            front = await _body(reply, 0, stop if reply.size is None else min(reply.size, stop))
            if is_encoded(reply.coding, front, self._name):
                return False
            self._front, self._version, self._coding = front, reply.version, reply.coding
            self.size = reply.size or 0
            return reply.size is not None

    async def _open_by_download(self, reply: Reply) -> None:
        self._download = await download(reply, self._name)
        self.size = self._download.size

    def _fetch(self, spans: list[Span]) -> list[bytes]:
        return finish(self._fetch_together(spans))

    async def _fetch_together(self, spans: list[Span]) -> list[bytes]:
        turns, downloading = asyncio.Semaphore(MOST_CONNECTIONS), asyncio.Lock()

        async def fetch(start: int, stop: int) -> bytes:
            parts = []
            async with turns:
                while start < stop:  # A server may send less than it was asked for.
                    attempt = functools.partial(self._get, start, stop, downloading)
                    parts.append(await _persisting(attempt))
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

    async def _get(self, start: int, stop: int, downloading: asyncio.Lock) -> bytes:
        if self._download is None:
            try:
                async with get(self._location, (start, stop)) as reply:
                    self._check(reply)
                    if reply.start is not None and reply.coding == self._coding:
                        return await _body(reply, start, stop)
                    async with downloading:
                        self._download = self._download or await self._download_after(reply)
            except RangeRefused as refusal:
                if refusal.size == self.size:
                    raise
                if refusal.size is None:
                    raise OSError(f"{refusal}, so perhaps {REPLACED}") from None
                raise OSError(REPLACED) from None
        data = bytearray(stop - start)
        self._download.read([(start, memoryview(data))])
        return bytes(data)

    async def _download_after(self, reply: Reply) -> FileSource:
        """The server has stopped sending plain ranges, as a cache may that has lost the object."""
        if reply.start is None:
            whole = await download(reply, self._name)
        else:
            async with get(self._location) as reply:
                self._check(reply)
                whole = await download(reply, self._name)
        if whole.size != self.size:
            whole.close()
            raise OSError(REPLACED)
        return whole

    def _check(self, reply: Reply) -> None:
        is_resized = reply.coding == self._coding and reply.size not in (self.size, None)
        if is_resized or reply.version.contradicts(self._version):
            raise OSError(REPLACED)


async def _persisting(attempt: Callable[[], Awaitable[Result]]) -> Result:
    patience = Patience()
    while True:
        try:
            return await attempt()
        except BadReply as failure:
            await asyncio.sleep(patience.pause_after(failure))


async def _body(reply: Reply, start: int, stop: int) -> bytes:
    """As much of this range as arrives, and at least a byte of it unless it is empty."""
    if reply.start != start:
        raise BadReply(f"the server did not send bytes {start}-{stop}, but others")
    parts, missing = [], stop - start
    try:
        while missing and (data := await reply.read(missing)):
            parts.append(data)
            missing -= len(data)
    except BadReply:
        if not parts:
            raise
    if missing and not parts:
        raise BadReply(f"the server sent none of bytes {start}-{stop}")
    return b"".join(parts)
