"""Whole inputs to whole outputs."""

from __future__ import annotations

import contextlib
import io
import os
from collections.abc import Mapping
from typing import IO, TYPE_CHECKING, Any

from dnacodecs.api.guard import Guard
from dnacodecs.codecs.levels import choose_method
from dnacodecs.container import foreign
from dnacodecs.decode.reference_search import ReferenceSearch
from dnacodecs.decode.sequential import decode_file
from dnacodecs.encode import open_writer, text_reader
from dnacodecs.errors import OptionError
from dnacodecs.files import paths
from dnacodecs.files.inputs import is_seekable, open_input, seekable_copy
from dnacodecs.files.local import Output
from dnacodecs.files.lookahead import Lookahead
from dnacodecs.files.members import wrapper_ahead
from dnacodecs.files.notices import Remark, remark
from dnacodecs.files.paths import Place
from dnacodecs.files.readers import BlockReader
from dnacodecs.threads.resources import whole_number
from dnacodecs.threads.run import Progress, Run

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from dnacodecs.api.exact import Form
    from dnacodecs.encode.writer import Writer


def compress(
    data: Any,
    level: int = 3,
    codec: str | None = None,
    options: Mapping[str, object] | None = None,
    threads: int | None = None,
    *,
    models: Mapping[str, str] | None = None,
    parity: float | str | None = None,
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
        parity: How many percent to add, so that damage can be mended: 5 or "5%". With "auto",
            1% is added to an archive of 1 MB or more. By default there is none.
        memory: The bytes that windows being coded at once may take; by default half of all.
        reference: The path or URL of a genome, as FASTA or an archive. Only what differs from it
            is stored, so it is needed to read the result.
    """
    method, archive = choose_method(level, codec, options, verify, models, parity), io.BytesIO()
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
    cap, text = None if max_size is None else whole_number("max_size", max_size), io.BytesIO()
    archive = io.BytesIO(blob if isinstance(blob, bytes) else paths.as_bytes(blob))
    with Run(threads, memory) as run:
        search = ReferenceSearch(None, reference, threads=run.threads)
        with contextlib.closing(decode_file(archive, run, search, cap=cap)) as texts:
            text.writelines(block.data for block in texts)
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
    exact: bool | None = None,
    parity: float | str | None = None,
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
        exact: Keep what it takes to give such input back byte for byte. By default this is done if
            it has an index beside it, and False stores only the text.
        executor: Where to run the codec. `threads` is then the number of windows in flight.
        progress: Called, from any thread, with each further number of bytes of text done.
        storage_options: For fsspec, where `src` or `dst` is a URL.
    """
    from dnacodecs.api.exact import Form, choose_form

    method = choose_method(level, codec, options, verify, models, parity)
    with contextlib.ExitStack() as stack:
        enter = stack.enter_context
        opened = enter(open_input(src, storage_options))
        text = text_reader(opened)
        file: Any = Lookahead(opened)
        form = Form.AS_IT_IS if raw else choose_form(file, src, dst, exact)
        if dst is None:
            dst = paths.archive_name(
                src, form is Form.AS_IT_IS and bool(raw or exact or wrapper_ahead(file))
            )
        guard = Guard([src], reference, storage_options)
        reference = None if guard.stands_for_reference(dst) else reference
        output = enter(guard.open(dst, overwrite, like=src, replace_link=True))
        run, is_shipped = enter(Run(threads, memory, executor, progress)), False
        if executor is not None and reference is not None:
            from dnacodecs.api.cluster import LOCAL_TURN, compress_on_worker

            if form is Form.TEXT or not wrapper_ahead(file):
                is_shipped = compress_on_worker(
                    src, reference, output, method, run, storage_options
                )
            if not is_shipped:
                enter(LOCAL_TURN)
        if not is_shipped:
            text = text if form is Form.AS_IT_IS else None
            writer = open_writer(output, method, run, reference, storage_options, text=text)
            _write_all(file, paths.path_of(src), writer, form, run, raw)
    if paths.has_wrapper_suffix(name := paths.shown(paths.path_of(dst) or "")):
        remark(Remark.NOTICE, f"{name} is a .dnz archive, which its name does not suggest")
    return dst


def decompress_file(
    src: Place,
    dst: Place | None = None,
    threads: int | None = None,
    *,
    overwrite: bool = False,
    exact: bool = False,
    max_size: int | None = None,
    memory: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    storage_options: Mapping[str, Any] | None = None,
    reference: Place | None = None,
) -> Any:
    """The inverse of `compress_file`. By default `dst` is `src` less its ".dnz".

    With `exact`, a compressed file that has a recipe comes as it was, and under its own name.
    Another `dst` with a name such as x.gz is written as BGZF. If the archive needs a reference and
    none is given, it is looked for beside `src`, and then in the folders of DNACODECS_REFERENCES.
    """
    cap = None if max_size is None else whole_number("max_size", max_size)
    archive, inside = paths.split_inside(src)
    with contextlib.ExitStack() as stack:
        enter = stack.enter_context
        file: Any = enter(open_input(archive, storage_options))
        run = enter(Run(threads, memory, executor, progress))
        search = ReferenceSearch(archive, reference, storage_options, run.threads)
        found = None
        if exact or inside is not None:
            from dnacodecs.api.originals import find_file

            if not (hasattr(file, "source") or is_seekable(file)):
                file = enter(seekable_copy(file))
            found = find_file(file, inside, run, search, exact, cap)
        if dst is None:
            dst = paths.with_suffix(paths.original_name(src), found.suffix if found else "")
        guard = Guard([src], reference, storage_options)
        output = enter(guard.open(dst, overwrite, like=archive, replace_link=True))
        stack.callback(run.close)  # Its threads write to the output, so they stop first.
        is_bgzf = writes_bgzf(src, dst) and not (found and found.is_rebuilt)
        if exact and is_bgzf:
            raise OptionError("the archive has only the text, and not the bytes of a .gz file")
        if found:
            output.take_attributes(found.mode, found.mtime)
            texts = found.data
        else:
            # Where nothing is kept, only the checks matter.
            settings = None if is_bgzf else output.placer(), cap, dst == os.devnull
            texts = decode_file(file, run, search, *settings)
        if is_bgzf:
            from dnacodecs.files.bgzf import GzipEnsurer

            blocks = GzipEnsurer(output.write, run)
            for text in texts:
                blocks.write(memoryview(text))
            blocks.finish()
            return dst
        for text in texts:
            output.write(text)
    if paths.promises_compression(dst, src) and not (found and found.is_rebuilt):
        problem = "was not compressed: of such names, only those like x.gz are"
        remark(Remark.NOTICE, f"{paths.path_of(dst)} {problem}")
    return dst


def writes_bgzf(archive: Place, output: Place) -> bool:
    name = paths.shown(paths.path_of(output) or "")
    return paths.has_gzip_suffix(name) and paths.promises_compression(output, archive)


def _write_all(
    file: Any, path: str | None, writer: Writer, form: Form, run: Run, raw: bool
) -> None:
    from dnacodecs.api.exact import Form, NewRecipe
    from dnacodecs.files.compressed import unwrapped

    if form is Form.TEXT_AND_RECIPE:
        from dnacodecs.container.recipes import make_chunks
        from dnacodecs.threads.spool import Spool

        recipe = NewRecipe(Spool())
        writer.copy_from(BlockReader(recipe.text_of(file, run)))  # type: ignore[arg-type]
        suffix = ".gz" if path is None else paths.suffix_of(paths.bare_name(path))
        writer.finish(make_chunks(recipe.stored(), suffix))
        return
    if form is Form.TEXT:
        with unwrapped(file, run.submit, run.threads) as content:
            writer.copy_from(_noticing_packed(content))
    else:
        writer.copy_from(file if raw or wrapper_ahead(file) else _noticing_packed(file))
    writer.finish()


def _noticing_packed(content: IO[bytes]) -> Any:
    ahead = Lookahead(content)
    if kind := foreign.packed_kind(bytes(ahead.peek(foreign.FRONT_SIZE))):
        problem = "it is stored as it is, so it will hardly shrink, and offers no records"
        remark(Remark.NOTICE, f"the content is {kind}: {problem}")
    return ahead
