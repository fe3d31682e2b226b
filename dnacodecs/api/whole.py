"""Whole inputs to whole outputs."""

from __future__ import annotations

import contextlib
import io
from collections.abc import Mapping
from typing import IO, TYPE_CHECKING, Any

from dnacodecs.api.guard import Guard
from dnacodecs.codecs.levels import choose_method
from dnacodecs.container import foreign
from dnacodecs.decode.reference_search import ReferenceSearch
from dnacodecs.decode.sequential import decode_file, decode_inside
from dnacodecs.encode import open_writer, text_reader
from dnacodecs.files import paths
from dnacodecs.files.inputs import open_input
from dnacodecs.files.local import Output
from dnacodecs.files.lookahead import Lookahead
from dnacodecs.files.notices import Remark, remark
from dnacodecs.files.paths import Place
from dnacodecs.threads.resources import whole_number
from dnacodecs.threads.run import Progress, Run

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from dnacodecs.encode.writer import Writer


def compress(
    data: Any,
    level: int = 3,
    codec: str | None = None,
    options: Mapping[str, object] | None = None,
    threads: int | None = None,
    *,
    models: Mapping[str, str] | None = None,
    verify: bool | None = None,
    memory: int | None = None,
    reference: Place | None = None,
) -> bytes:
    """Compress any bytes-like object into an archive.

    Args:
        level: 1 (fastest) to 9 (smallest).
        codec: A codec's name, in place of the level's.
        options: The codec's options, as `dnz codecs` lists them. A model's are `KIND.KEY`.
        threads: By default, every CPU that the process may use. The result does not depend on it.
        models: A model's name for any of "names", "qualities", "residues" and "text".
        verify: Whether to decode and compare what the codec and the models give before writing it.
            By default this is done for those of third parties.
        memory: The bytes that windows being coded at once may take; by default half of all.
        reference: The path or URL of a genome, as FASTA or an archive. Only what differs from it
            is stored, so it is needed to read the result.
    """
    method, archive = choose_method(level, codec, options, verify, models), io.BytesIO()
    with Run(threads, memory) as run:
        writer = open_writer(Output(archive), method, run, reference)
        writer.write(paths.as_bytes(data))
        writer.finish()
    return archive.getvalue()


def decompress(
    blob: Any,
    threads: int | None = None,
    *,
    max_size: int | None = None,
    memory: int | None = None,
    reference: Place | None = None,
) -> bytes:
    """The bytes that an archive holds. Past `max_size` of them it raises `LimitError`."""
    text = io.BytesIO()
    archive = io.BytesIO(blob if isinstance(blob, bytes) else paths.as_bytes(blob))
    decompress_file(archive, text, threads, max_size=max_size, memory=memory, reference=reference)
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
    models: Mapping[str, str] | None = None,
    verify: bool | None = None,
    memory: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    storage_options: Mapping[str, Any] | None = None,
    reference: Place | None = None,
) -> Any:
    """Compress a path, URL or binary file into another, and return `dst`. See also `compress`.

    A path gets its content only once all of it is written, with the input's mode and time.
    Compressed input that may be cut short, or has bytes after its end, gives an `InputWarning`.

    Args:
        dst: By default `src` plus ".dnz", less any suffix such as ".gz".
        overwrite: Whether `dst` may be replaced. Of a symbolic link, the link is replaced.
        raw: Store gzip, bzip2, xz or zstd input as it is, and not the text inside it.
        executor: Where to run the codec. `threads` is then the number of windows in flight.
        progress: Called, from any thread, with each further number of bytes of text done.
        storage_options: For fsspec, where `src` or `dst` is a URL.
    """
    from dnacodecs.files.compressed import has_index, keeps_bytes
    from dnacodecs.files.members import wrapper_ahead

    method = choose_method(level, codec, options, verify, models)
    dst = paths.archive_name(src, raw or has_index(src)) if dst is None else dst
    guard = Guard([src], reference, storage_options)
    if guard.stands_for_reference(dst):
        reference = None
    with (
        open_input(src, storage_options) as opened,
        guard.open(dst, overwrite, like=src, replace_link=True) as output,
        Run(threads, memory, executor, progress) as run,
        contextlib.ExitStack() as turn,
    ):
        text = text_reader(opened)
        file: Any = Lookahead(opened)
        raw, is_shipped = raw or keeps_bytes(file, src, dst), False
        if executor is not None and reference is not None:
            from dnacodecs.api.cluster import LOCAL_TURN, compress_on_worker

            settings = output, method, run, storage_options
            is_shipped = not raw and compress_on_worker(src, reference, *settings)
            if not is_shipped:
                turn.enter_context(LOCAL_TURN)
        if not is_shipped:
            text = None if not raw and wrapper_ahead(file) else text
            writer = open_writer(output, method, run, reference, storage_options, text=text)
            _write_all(file, writer, raw, run)
    if paths.has_wrapper_suffix(name := paths.shown(paths.path_of(dst) or "")):
        remark(Remark.NOTICE, f"{name} is a .dnz archive, which its name does not suggest")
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
    reference: Place | None = None,
) -> Any:
    """The inverse of `compress_file`. By default `dst` is `src` less its ".dnz".

    Another `dst` with a name such as x.gz is written as BGZF. If the archive needs a reference and
    none is given, it is looked for beside `src`, and then in the folders of DNACODECS_REFERENCES.
    """
    cap = None if max_size is None else whole_number("max_size", max_size)
    dst = paths.original_name(src) if dst is None else dst
    archive, inside = paths.split_inside(src)
    with (
        open_input(archive, storage_options) as file,
        Guard([src], reference, storage_options).open(
            dst, overwrite, like=archive, replace_link=True
        ) as output,
        Run(threads, memory, executor, progress) as run,
    ):
        search = ReferenceSearch(archive, reference, storage_options, run.threads)
        is_bgzf = writes_bgzf(src, dst)
        if inside is None:
            texts = decode_file(file, run, search, None if is_bgzf else output.placer(), cap)
        else:
            texts = decode_inside(file, inside, run, search, cap)
        if is_bgzf:
            from dnacodecs.files.bgzf import GzipEnsurer

            blocks = GzipEnsurer(output.write, run)
            for text in texts:
                blocks.write(text.data)
            blocks.finish()
            return dst
        for text in texts:
            output.write(text.data)
    if paths.promises_compression(dst, src):
        problem = "was not compressed: of such names, only those like x.gz are"
        remark(Remark.NOTICE, f"{paths.path_of(dst)} {problem}")
    return dst


def writes_bgzf(archive: Place, output: Place) -> bool:
    name = paths.shown(paths.path_of(output) or "")
    return paths.has_gzip_suffix(name) and paths.promises_compression(output, archive)


def _write_all(file: IO[bytes], writer: Writer, raw: bool, run: Run) -> None:
    from dnacodecs.files.compressed import unwrapped

    if raw:
        writer.copy_from(file)
    else:
        with unwrapped(file, run.submit, run.threads) as content:
            writer.copy_from(_noticing_packed(content))
    writer.finish()


def _noticing_packed(content: IO[bytes]) -> Any:
    ahead = Lookahead(content)
    if kind := foreign.packed_kind(bytes(ahead.peek(foreign.FRONT_SIZE))):
        problem = "it is stored as it is, so it will hardly shrink, and offers no records"
        remark(Remark.NOTICE, f"the content is {kind}: {problem}")
    return ahead
