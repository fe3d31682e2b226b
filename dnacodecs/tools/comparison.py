"""Measures codecs and levels on a user's own data, beside the general-purpose compressors."""

from __future__ import annotations

import gzip
import io
import lzma
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from dnacodecs.access.summary import summarise
from dnacodecs.api.whole import compress, decompress
from dnacodecs.errors import DnzError
from dnacodecs.files.inputs import open_input
from dnacodecs.files.unwrapping import unwrapped
from dnacodecs.jit.native import compiled_count
from dnacodecs.streams import zstd

_SHORTEST_TIMING = 0.2


class Contender(NamedTuple):
    label: str
    compress: Callable[[bytes], bytes]
    decompress: Callable[[bytes], bytes]


class Result(NamedTuple):
    file: str
    method: str
    original_bytes: int
    compressed_bytes: int
    #: None where the file has no sequence.
    bits_per_base: float | None
    compress_seconds: float
    decompress_seconds: float


def ours(label: str, threads: int | None, **method: Any) -> Contender:
    return Contender(
        label, partial(compress, threads=threads, **method), partial(decompress, threads=threads)
    )


def general_purpose() -> list[Contender]:
    """At their default levels, on one thread."""
    return [
        Contender("gzip -6", partial(gzip.compress, compresslevel=6), gzip.decompress),
        Contender("xz -6", lzma.compress, lzma.decompress),
        Contender("zstd -3", zstd.library().compress, zstd.library().decompress),
    ]


def _timed(function: Callable[[bytes], bytes], data: bytes) -> tuple[bytes, float]:
    """The best of a few runs if they are short. A run that compiled a kernel does not count."""
    times: list[float] = []
    while len(times) < 5 and sum(times) < _SHORTEST_TIMING:
        compiled, start = compiled_count(), time.perf_counter()
        result = function(data)
        if compiled_count() == compiled:
            times.append(time.perf_counter() - start)
    return result, min(times)


def compare(file: str, contenders: list[Contender]) -> Iterator[Result]:
    """In memory, on the text inside the file if it is compressed."""
    with open_input(file) as opened:
        data = unwrapped(opened).read()
    bases = summarise(io.BytesIO(compress(data, level=1)))["bases"]
    for contender in contenders:
        archive, compress_seconds = _timed(contender.compress, data)
        restored, decompress_seconds = _timed(contender.decompress, archive)
        if restored != data:
            raise DnzError(f"{contender.label} did not give the file back")
        bits = 8 * len(archive) / bases if bases else None
        sizes = len(data), len(archive)
        yield Result(file, contender.label, *sizes, bits, compress_seconds, decompress_seconds)
