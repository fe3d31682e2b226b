"""One GET, to a web server or to S3, with what its headers say about the object."""

from __future__ import annotations

import contextlib
import re
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import AbstractAsyncContextManager
from typing import Any, NamedTuple

from dnacodecs.files.paths import has_gzip_suffix, shown
from dnacodecs.files.remote.location import Location, s3_error_code, url_as_written

Span = tuple[int, int]

_BUSY_STATUSES = (408, 429, 500, 502, 503, 504)
_CODINGS = r"gzip|deflate|compress|br|zstd"
_CONNECT_SECONDS, _SILENCE_SECONDS = 30, 60


class BadReply(Exception):
    """A failure that asking again may cure, after at least `pause` seconds."""

    def __init__(self, problem: str, pause: float = 0) -> None:
        super().__init__(problem)
        self.pause = pause


class NoRange(OSError):
    """The server refuses a range, or sends the whole in its place."""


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
    #: Gives up to so many more bytes of the body, and none at its end.
    read: Callable[[int], Awaitable[bytes]]


def get(location: Location, span: Span | None = None) -> AbstractAsyncContextManager[Reply]:
    send = _get_from_s3 if location.kind == "s3" else _get_from_web
    return send(location, {"Range": f"bytes={span[0]}-{span[1] - 1}"} if span else {})


def _reply(location: Location, status: int, headers: Mapping[str, str], body: Any) -> Reply:
    version, read = Version(headers.get("etag"), headers.get("last-modified")), _reader(body)
    # Stores pass on any label that an uploader gave, such as "utf-8". Many servers call x.gz
    # encoded, and send it as it is stored: one that encodes as it sends gives no ranges.
    coding = re.search(_CODINGS, headers.get("content-encoding", "").lower())
    is_stored_gzip = status == 206 and has_gzip_suffix(shown(location.url))
    if coding and not (coding[0] == "gzip" and is_stored_gzip):
        raise OSError(f"it comes with Content-Encoding {coding[0]}: use curl --compressed")
    if status != 206:
        length = headers.get("content-length")
        return Reply(None, None if length is None else int(length), version, read)
    found = re.fullmatch(r"(?i)bytes (\d+)-\d+/(\d+|\*)", headers.get("content-range", "").strip())
    if not found:
        raise BadReply("the server sent a range without saying which")
    return Reply(int(found[1]), None if found[2] == "*" else int(found[2]), version, read)


def _reader(body: Any) -> Callable[[int], Awaitable[bytes]]:
    async def read(size: int) -> bytes:
        try:
            return await body.read(size)
        except Exception as error:  # Its class depends on the versions of three libraries.
            raise _broken(error) from None

    return read


def _broken(error: Exception) -> BadReply:
    if isinstance(error, TimeoutError):
        return BadReply("the server did not answer in time")
    return BadReply("the connection was dropped")


@contextlib.asynccontextmanager
async def _get_from_web(location: Location, headers: dict[str, str]) -> AsyncIterator[Reply]:
    import aiohttp

    web = location.filesystem
    session = await web.set_session()
    options = {"auto_decompress": False, **web.kwargs}  # Ranges count the bytes as stored.
    options["headers"] = {"Accept-Encoding": "identity", **options.get("headers", {}), **headers}
    if "timeout" not in web.client_kwargs:  # The default limits a whole download, however large.
        patience = aiohttp.ClientTimeout(sock_connect=_CONNECT_SECONDS, sock_read=_SILENCE_SECONDS)
        options.setdefault("timeout", patience)
    try:
        response = await session.get(url_as_written(location.url), **options)
    except aiohttp.ClientConnectorError as error:
        raise BadReply(str(error)) from None
    except (TimeoutError, aiohttp.ClientConnectionError, aiohttp.ClientPayloadError) as error:
        raise _broken(error) from None
    async with response:
        if response.status not in (200, 206):
            raise _refusal(response.status, response.reason, response.headers)
        yield _reply(location, response.status, response.headers, response.content)


def _refusal(status: int, reason: str, headers: Mapping[str, str]) -> Exception:
    problem = f"the server answered {status} {reason}"
    if status == 416:
        return NoRange(problem)
    if status in _BUSY_STATUSES:
        seconds = headers.get("retry-after", "").strip()
        return BadReply(problem, float(seconds) if seconds.isdecimal() else 0)
    if status in (404, 410):
        return FileNotFoundError(problem)
    return PermissionError(problem) if status in (401, 403, 407) else OSError(problem)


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
            raise NoRange("the store refuses the range") from None
        raise
    body, facts = answer["Body"], answer["ResponseMetadata"]
    try:
        yield _reply(location, facts["HTTPStatusCode"], facts["HTTPHeaders"], body)
    finally:
        body.close()
