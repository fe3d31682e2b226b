"""Whole inputs to whole outputs."""

from __future__ import annotations

import io
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from dnacodecs.codecs.levels import choose_method
from dnacodecs.engine.resources import whole_number
from dnacodecs.engine.workers import Progress, Run
from dnacodecs.errors import OptionError
from dnacodecs.files import naming
from dnacodecs.files.inputs import open_input
from dnacodecs.files.naming import Place
from dnacodecs.files.outputs import open_output

if TYPE_CHECKING:
    from concurrent.futures import Executor


def compress(
    data: Any,
    level: int = 3,
    codec: str | None = None,
    options: Mapping[str, object] | None = None,
    threads: int | None = None,
    *,
    verify: bool | None = None,
    memory: int | None = None,
) -> bytes:
    """Compress any bytes-like object into an archive.

    Args:
        level: 1 (fastest) to 9 (smallest).
        codec: A codec's name, in place of the level's.
        options: The codec's options, as `dnz codecs` lists them.
        threads: By default, every CPU that the process may use. The result does not depend on it.
        verify: Whether to decode and compare each window's bases before writing them. By default
            this is done for third-party codecs.
        memory: The bytes that windows being coded at once may take; by default half of all.
    """
    from dnacodecs.engine.writer import Writer

    method, archive = choose_method(level, codec, options, verify), io.BytesIO()
    with Run(threads, memory) as run:
        writer = Writer(archive.write, method, run)
        writer.write(naming.as_bytes(data))
        writer.finish()
    return archive.getvalue()


def decompress(
    blob: Any, threads: int | None = None, *, max_size: int | None = None, memory: int | None = None
) -> bytes:
    """The bytes that an archive holds. Past `max_size` of them it raises `LimitError`."""
    text = io.BytesIO()
    archive = io.BytesIO(blob if isinstance(blob, bytes) else naming.as_bytes(blob))
    decompress_file(archive, text, threads, max_size=max_size, memory=memory)
    return text.getvalue()


def compress_file(
    src: Place,
    dst: Place | None = None,
    level: int = 3,
    codec: str | None = None,
    options: Mapping[str, object] | None = None,
    threads: int | None = None,
    *,
    overwrite: bool = False,
    raw: bool = False,
    verify: bool | None = None,
    memory: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Any:
    """Compress a path, URL or binary file into another, and return `dst`. See also `compress`.

    A path gets its content only once all of it is written, with the input's mode and time.

    Args:
        dst: By default `src` plus ".dnz", less any suffix such as ".gz".
        overwrite: Whether `dst` may be replaced.
        raw: Store gzip, bzip2, xz or zstd input as it is, and not the text inside it.
        executor: Where to run the codec. `threads` is then the number of windows in flight.
        progress: Called, from any thread, with each further number of bytes of text done.
        storage_options: For fsspec, where `src` or `dst` is a URL.
    """
    from dnacodecs.engine.writer import Writer
    from dnacodecs.files.unwrapping import unwrapped

    method = choose_method(level, codec, options, verify)
    dst = naming.archive_name(src, raw) if dst is None else dst
    _refuse_same_file(src, dst)
    with (
        open_input(src, storage_options) as file,
        open_output(dst, overwrite, storage_options, like=src) as output,
        Run(threads, memory, executor, progress) as run,
    ):
        writer = Writer(output.write, method, run)
        writer.copy_from(file if raw else unwrapped(file))
        writer.finish()
    return dst


def decompress_file(
    src: Place,
    dst: Place | None = None,
    threads: int | None = None,
    *,
    overwrite: bool = False,
    max_size: int | None = None,
    memory: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Any:
    """The inverse of `compress_file`. By default `dst` is `src` less its ".dnz"."""
    from dnacodecs.container.sequential import read_windows
    from dnacodecs.engine.reader import capped, decode_text

    cap = None if max_size is None else whole_number("max_size", max_size)
    dst = naming.original_name(src) if dst is None else dst
    _refuse_same_file(src, dst)
    with (
        open_input(src, storage_options) as file,
        open_output(dst, overwrite, storage_options, like=src) as output,
        Run(threads, memory, executor, progress) as run,
    ):
        for text in decode_text(capped(read_windows(file), cap), run, output.placer()):
            output.write(text.data)
    return dst


def _refuse_same_file(src: Place, dst: Place) -> None:
    if naming.is_same_file(src, dst):
        raise OptionError("the output is the same file as the input")
