"""One GET, to a web server or to S3, with what its headers say about the object."""

from __future__ import annotations

import contextlib
import email.utils
import functools
import re
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import AbstractAsyncContextManager
from typing import Any, NamedTuple

from dnacodecs.files.remote.location import Location, s3_error_code
from dnacodecs.files.remote.web import request_options, url_as_written

Span = tuple[int, int]

_BUSY_STATUSES = (408, 429, 500, 502, 503, 504)


class BadReply(Exception):
    """A failure that asking again may cure, after at least `pause` seconds."""

    def __init__(self, problem: str, pause: float = 0) -> None:
        super().__init__(problem)
        self.pause = pause


class RangeRefused(OSError):
    """Status 416. `size` is that of the object, if the server gave it."""

    def __init__(self, content_range: str = "") -> None:
        super().__init__("the server answered 416: it refuses the range")
        found = re.fullmatch(r"(?i)bytes \*/(\d+)", content_range.strip())
        self.size = int(found[1]) if found else None


class Version(NamedTuple):
    """What tells one content of a URL from the next. A reply may have either part, or neither."""

    tag: str | None = None
    modified: str | None = None

    def contradicts(self, other: Version) -> bool:
        if self.tag and other.tag:
            # A cache or a compressing proxy weakens a tag, and leaves the rest of it.
            if self.tag.removeprefix("W/") != other.tag.removeprefix("W/"):
                return True
            if not self.tag.startswith("W/") and not other.tag.startswith("W/"):
                return False
        return bool(self.modified and other.modified and self.modified != other.modified)


class Reply(NamedTuple):
    #: Where the body starts in the object. None means that it is all of the object.
    start: int | None
    #: The size of the whole object, if the server gave it.
    size: int | None
    version: Version
    #: The Content-Encoding, in lower case. Sizes and ranges count the bytes so encoded.
    coding: str
    #: Gives up to so many more bytes of the body, and none at its end.
    read: Callable[[int], Awaitable[bytes]]


def get(location: Location, span: Span | None = None) -> AbstractAsyncContextManager[Reply]:
    send = _get_from_s3 if location.kind == "s3" else _get_from_web
    return send(location, {"Range": f"bytes={span[0]}-{span[1] - 1}"} if span else {})


def _reply(status: int, headers: Mapping[str, str], read: Callable[..., Awaitable[bytes]]) -> Reply:
    version = Version(headers.get("etag"), headers.get("last-modified"))
    coding = headers.get("content-encoding", "").lower().replace("identity", "").strip()
    if status != 206:
        length = headers.get("content-length")
        return Reply(None, None if length is None else int(length), version, coding, read)
    found = re.fullmatch(r"(?i)bytes (\d+)-\d+/(\d+|\*)", headers.get("content-range", "").strip())
    if not found:
        raise BadReply("the server sent a range without saying which")
    return Reply(int(found[1]), None if found[2] == "*" else int(found[2]), version, coding, read)


async def _read_body(body: Any, stream: Any, size: int) -> bytes:
    """`stream` is the reader of aiohttp that lies under `body`."""
    try:
        return await body.read(size)
    except Exception as error:  # Its class depends on the versions of three libraries.
        # After a failure, aiohttp's public methods withhold the bytes that came before it.
        with contextlib.suppress(Exception):
            if received := stream._read_nowait(size):
                return received
        raise _broken(error) from None


def _broken(error: Exception) -> BadReply:
    if isinstance(error, TimeoutError):
        return BadReply("the server did not answer in time")
    return BadReply("the connection was dropped")


@contextlib.asynccontextmanager
async def _get_from_web(location: Location, headers: dict[str, str]) -> AsyncIterator[Reply]:
    import aiohttp

    web = location.filesystem
    session = await web.set_session()
    try:
        response = await session.get(url_as_written(location.url), **request_options(web, headers))
    except aiohttp.ClientConnectorError as error:
        raise BadReply(str(error)) from None
    except (TimeoutError, aiohttp.ClientConnectionError, aiohttp.ClientPayloadError) as error:
        raise _broken(error) from None
    async with response:
        if response.status not in (200, 206):
            raise _refusal(response.status, response.reason, response.headers)
        read = functools.partial(_read_body, response.content, response.content)
        yield _reply(response.status, response.headers, read)


def _refusal(status: int, reason: str, headers: Mapping[str, str]) -> Exception:
    problem = f"the server answered {status} {reason}"
    if status == 416:
        return RangeRefused(headers.get("content-range", ""))
    if status in _BUSY_STATUSES:
        return BadReply(problem, _seconds_to_wait(headers))
    if status in (404, 410):
        return FileNotFoundError(problem)
    return PermissionError(problem) if status in (401, 403, 407) else OSError(problem)


def _seconds_to_wait(headers: Mapping[str, str]) -> float:
    """Retry-After is a count of seconds, or a date by the server's clock."""
    asked = headers.get("retry-after", "").strip()
    if asked.isdecimal():
        return float(asked)
    then, now = _timestamp(asked), _timestamp(headers.get("date", "")) or time.time()
    return max(then - now, 0) if then else 0


def _timestamp(date: str) -> float | None:
    with contextlib.suppress(ValueError, OverflowError):
        if parts := email.utils.parsedate_tz(date):
            return email.utils.mktime_tz(parts)
    return None


@contextlib.asynccontextmanager
async def _get_from_s3(location: Location, headers: dict[str, str]) -> AsyncIterator[Reply]:
    s3 = location.filesystem
    bucket, key, version = s3.split_path(location.path)
    if not key:
        raise OSError("it names a bucket, not an object")
    options = s3.req_kw | headers | ({"VersionId": version} if version else {})
    try:
        # botocore repeats a request that fails, but not one whose body breaks off.
        answer = await s3._call_s3("get_object", Bucket=bucket, Key=key, **options)
    except OSError as error:
        if s3_error_code(error) in ("InvalidRange", "416"):
            raise RangeRefused from None
        raise
    body, facts = answer["Body"], answer["ResponseMetadata"]
    stream = getattr(getattr(body, "_raw_stream", body), "content", None)
    read = functools.partial(_read_body, body, stream)
    try:
        yield _reply(facts["HTTPStatusCode"], facts["HTTPHeaders"], read)
    finally:
        body.close()
