"""Measures codecs and levels on a user's own data, beside the general-purpose compressors."""

from __future__ import annotations

import gzip
import io
import lzma
import os
import shutil
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from dnacodecs.api.collections import bundles
from dnacodecs.api.collections.arrangement import Arrangement, linking, write_files
from dnacodecs.api.collections.inputs import InputFile, list_inputs
from dnacodecs.api.collections.intake import text_of
from dnacodecs.api.collections.names import Claims
from dnacodecs.api.summary import summarise
from dnacodecs.api.whole import compress, decompress
from dnacodecs.codecs.levels import choose_method
from dnacodecs.container.entries import Entry
from dnacodecs.decode.contents import is_collection
from dnacodecs.encode import open_writer
from dnacodecs.errors import DnzError
from dnacodecs.files.compressed import unwrapped
from dnacodecs.files.inputs import open_input
from dnacodecs.files.local import Output
from dnacodecs.files.paths import split_inside
from dnacodecs.files.readers import BlockReader
from dnacodecs.jit.native import compiled_count
from dnacodecs.kernels import zstd
from dnacodecs.threads.run import Run

_SHORTEST_TIMING = 0.2
Files = dict[str, memoryview]


class Contender(NamedTuple):
    label: str
    compress: Callable[[bytes], bytes]
    decompress: Callable[[bytes], bytes]
    #: Makes a collection. Without it, the files are compressed joined.
    pack: Callable[[Files], bytes] | None = None


class Result(NamedTuple):
    file: str
    method: str
    original_bytes: int
    compressed_bytes: int
    #: None where the file has no sequence.
    bits_per_base: float | None
    compress_seconds: float
    decompress_seconds: float


def ours(label: str, threads: int | None, reference: str | None = None, **method: Any) -> Contender:
    def pack(files: Files) -> bytes:
        archive = io.BytesIO()
        chosen = linking(choose_method(**method))
        listed = (
            InputFile(Entry(name), name, partial(_opened, text), size=len(text))
            for name, text in files.items()
        )
        with Run(threads) as run:
            writer = open_writer(output := Output(archive), chosen, run, reference)
            write_files(listed, Arrangement(writer, run, chosen.level), output)
        return archive.getvalue()

    settings: dict[str, Any] = {"threads": threads, "reference": reference}
    return Contender(
        label, partial(compress, **settings, **method), partial(decompress, **settings), pack
    )


def _opened(text: memoryview) -> Any:
    return BlockReader(iter([text]))


def general_purpose() -> list[Contender]:
    """At their default levels, on one thread."""
    return [
        Contender("gzip -6", partial(gzip.compress, compresslevel=6), gzip.decompress),
        Contender("xz -6", lzma.compress, lzma.decompress),
        Contender("zstd -3", zstd.library().compress, zstd.library().decompress),
    ]


def _timed(function: Callable[[Any], bytes], data: Any) -> tuple[bytes, float]:
    """The best of a few runs if they are short. A run that compiled a kernel does not count."""
    times: list[float] = []
    while len(times) < 5 and sum(times) < _SHORTEST_TIMING:
        compiled, start = compiled_count(), time.perf_counter()
        result = function(data)
        if compiled_count() == compiled:
            times.append(time.perf_counter() - start)
    return result, min(times)


def _read_files(path: str) -> tuple[bytes, Files]:
    """Those of a folder or a collection: joined, and by name."""
    joined, spans, claims = io.BytesIO(), {}, Claims()
    with Run() as run, bundles.Files(run, exact=False) as files:
        for file in files.of(list_inputs([path], os.devnull, False)):
            if file.open:
                claims.claim(file.entry, file.label)
                with text_of(file, run) as content:
                    start = joined.tell()
                    shutil.copyfileobj(content, joined, 1 << 22)
                spans[file.entry.name] = slice(start, joined.tell())
    data = joined.getvalue()
    return data, {name: memoryview(data)[span] for name, span in spans.items()}


def compare(file: str, contenders: list[Contender]) -> Iterator[Result]:
    """In memory, on the text inside the file if it is compressed, or on the files in it."""
    files = None
    if os.path.isdir(file) or is_collection(file) or split_inside(file)[1] is not None:
        data, files = _read_files(file)
    else:
        with open_input(file) as opened:
            data = unwrapped(opened).read()
    bases = summarise(io.BytesIO(compress(data, level=1)))["bases"]
    for contender in contenders:
        if files and contender.pack:
            archive, compress_seconds = _timed(contender.pack, files)
        else:
            archive, compress_seconds = _timed(contender.compress, data)
        restored, decompress_seconds = _timed(contender.decompress, archive)
        if restored != data:
            raise DnzError(f"{contender.label} did not give the file back")
        bits = 8 * len(archive) / bases if bases else None
        sizes = len(data), len(archive)
        yield Result(file, contender.label, *sizes, bits, compress_seconds, decompress_seconds)
