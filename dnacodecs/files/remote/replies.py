"""One ranged GET, to a web server or to S3, with what its headers say about the object."""

from __future__ import annotations

import contextlib
import re
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import AbstractAsyncContextManager
from typing import NamedTuple

from dnacodecs.files.remote.location import Location, s3_error_code

_CONNECT_SECONDS = 30
_SILENCE_SECONDS = 60
_BUSY_STATUSES = (408, 429, 500, 502, 503, 504)


class BadReply(Exception):
    """A failure that asking again may cure."""


class Reply(NamedTuple):
    #: Where the body starts in the object. None means that the server ignored the range.
    start: int | None
    #: The size of the whole object, if the server gave it.
    size: int | None
    version: str | None
    #: Gives up to so many more bytes of the body, and none at its end.
    read: Callable[[int], Awaitable[bytes]]


async def _nothing(size: int) -> bytes:
    return b""


#: The answer to a range that starts past the end.
_PAST_THE_END = Reply(0, 0, None, _nothing)


def get(location: Location, start: int, stop: int) -> AbstractAsyncContextManager[Reply]:
    send = _get_from_s3 if location.kind == "s3" else _get_from_web
    return send(location, f"bytes={start}-{stop - 1}")


def _reply(status: int, headers: Mapping[str, str], read: Callable[..., Awaitable[bytes]]) -> Reply:
    version = headers.get("etag") or headers.get("last-modified")
    if status != 206:
        length = headers.get("content-length")
        return Reply(None, None if length is None else int(length), version, read)
    found = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", headers.get("content-range", ""))
    if not found:
        raise BadReply("the server sent a range without saying which, or of how many bytes")
    return Reply(int(found[1]), int(found[2]), version, read)


@contextlib.asynccontextmanager
async def _get_from_web(location: Location, span: str) -> AsyncIterator[Reply]:
    import aiohttp

    web = location.filesystem
    options = {"auto_decompress": False, **web.kwargs}  # Ranges count the bytes as stored.
    options["headers"] = {
        "Accept-Encoding": "identity",
        **options.get("headers", {}),
        "Range": span,
    }
    if "timeout" not in web.client_kwargs:  # The default limits a whole download, however large.
        patience = aiohttp.ClientTimeout(sock_connect=_CONNECT_SECONDS, sock_read=_SILENCE_SECONDS)
        options.setdefault("timeout", patience)
    session = await web.set_session()
    try:
        async with session.get(web.encode_url(location.url), **options) as response:
            status = response.status
            if status == 416:
                yield _PAST_THE_END
            elif status in (200, 206):
                yield _reply(status, response.headers, response.content.read)
            else:
                raise _refusal(status)(f"the server answered {status} {response.reason}")
    except aiohttp.ClientConnectorError as error:
        raise BadReply(str(error)) from None
    except TimeoutError:
        raise BadReply("the server did not answer in time") from None
    except (aiohttp.ClientConnectionError, aiohttp.ClientPayloadError):
        raise BadReply("the connection was dropped") from None


def _refusal(status: int) -> type[Exception]:
    if status in _BUSY_STATUSES:
        return BadReply
    if status in (404, 410):
        return FileNotFoundError
    return PermissionError if status in (401, 403) else OSError


@contextlib.asynccontextmanager
async def _get_from_s3(location: Location, span: str) -> AsyncIterator[Reply]:
    s3 = location.filesystem
    bucket, key, version = s3.split_path(location.path)
    if not key:
        raise OSError("it names a bucket, not an object")
    options = s3.req_kw | ({"VersionId": version} if version else {})
    try:
        # botocore repeats a request that fails, but not one whose body breaks off.
        answer = await s3._call_s3("get_object", Bucket=bucket, Key=key, Range=span, **options)
    except OSError as error:
        if s3_error_code(error) != "InvalidRange":
            raise
        yield _PAST_THE_END
        return

    async def read(size: int) -> bytes:
        try:
            return await answer["Body"].read(size)
        except Exception:  # Its class depends on the versions of three libraries.
            raise BadReply("the connection was dropped") from None

    try:
        facts = answer["ResponseMetadata"]
        yield _reply(facts["HTTPStatusCode"], facts["HTTPHeaders"], read)
    finally:
        answer["Body"].close()
