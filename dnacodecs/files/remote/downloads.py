"""All of an object in a temporary file, for when ranges of it cannot be had."""

from __future__ import annotations

import asyncio
import contextlib
import gzip
import re
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from typing import IO

from dnacodecs.files.remote.replies import BadReply, Reply
from dnacodecs.files.sources import FileSource

_COPY_SIZE = 1 << 20
_GZIP_MAGIC = b"\x1f\x8b"
#: Enough of a gzip stream to get past any usual header, and to its first bytes.
_FRONT = 1 << 16


def is_encoded(coding: str, front: bytes, name: str) -> bool:
    """Whether a body that starts so is not yet the file that was asked for.

    Stores pass on any Content-Encoding that an uploader gave, such as "utf-8" or "aws-chunked".
    """
    if "gzip" not in coding:
        return bool(re.search(r"\b(deflate|br|compress)\b", coding))
    if not _GZIP_MAGIC.startswith(front[:2]):
        return False
    if not re.search(r"(?i)\.(t?gz|bgzf?)$", name):
        return True
    # Many servers label x.fa.gz so and send it as it is. Only gzip within gzip was their doing.
    with contextlib.suppress(zlib.error):
        return zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(front, 2) == _GZIP_MAGIC
    return False


async def download(reply: Reply, name: str) -> FileSource:
    if reply.start is not None:
        raise BadReply("the server sent a range when it was asked for the whole")
    with _kept_unless_failed() as file:
        while data := await reply.read(_COPY_SIZE):
            file.write(data)
        if reply.size not in (file.tell(), None):
            raise BadReply(f"the server sent {file.tell()} bytes of {reply.size}")
        file.seek(0)
        if not is_encoded(reply.coding, file.read(_FRONT), name):
            return FileSource(file, 0, owned=True)
    with file:
        return await asyncio.to_thread(_decoded, file, reply.coding)


def _decoded(encoded: IO[bytes], coding: str) -> FileSource:
    encoded.seek(0)
    with _kept_unless_failed() as file:
        try:
            if "gzip" in coding:
                shutil.copyfileobj(gzip.GzipFile(fileobj=encoded, mode="rb"), file, _COPY_SIZE)
            elif "deflate" in coding:
                _inflate(encoded, file)
            else:
                raise OSError(f"the server insists on Content-Encoding {coding}, which is unknown")
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise BadReply(f"the server's {coding} encoding is damaged: {error}") from None
        file.flush()
        return FileSource(file, 0, owned=True)


def _inflate(encoded: IO[bytes], file: IO[bytes]) -> None:
    inflater = zlib.decompressobj()
    while data := encoded.read(_FRONT):
        file.write(inflater.decompress(data))
    if not inflater.eof or inflater.unused_data:
        raise EOFError("it does not end where the body does")


@contextlib.contextmanager
def _kept_unless_failed() -> Iterator[IO[bytes]]:
    with contextlib.ExitStack() as closing:
        yield closing.enter_context(tempfile.TemporaryFile())
        closing.pop_all()
