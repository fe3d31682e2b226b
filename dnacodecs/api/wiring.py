"""Puts a writer or a reader together: with its reference, and a way to read the archive again."""

from __future__ import annotations

import functools
import os
from collections.abc import Generator, Mapping
from typing import IO, TYPE_CHECKING, Any

from dnacodecs.codecs.levels import Method
from dnacodecs.decode.reference_search import ReferenceSearch, reference_path
from dnacodecs.errors import LimitError
from dnacodecs.files.inputs import is_seekable
from dnacodecs.files.local import Output
from dnacodecs.files.paths import Place
from dnacodecs.files.sources import FileSource, regular_file
from dnacodecs.kernels import U8
from dnacodecs.threads.run import Run

if TYPE_CHECKING:
    from dnacodecs.decode.history import Rereader
    from dnacodecs.decode.pipeline import Placer
    from dnacodecs.encode.replay import TextReader
    from dnacodecs.encode.writer import Writer
    from dnacodecs.rlz.dictionary import Dictionary
    from dnacodecs.rlz.scopes import Lookup


def open_writer(
    output: Output,
    method: Method,
    run: Run,
    reference: Place | None = None,
    storage_options: Mapping[str, Any] | None = None,
    earlier: Dictionary | None = None,
    text: TextReader | None = None,
) -> Writer:
    """`earlier` is the loaded space of the archive that is being added to.

    `text` reads again all that the writer will be given, which spares a pipe a temporary file.
    """
    from dnacodecs.encode.member import Member
    from dnacodecs.encode.windows import PlainWindows
    from dnacodecs.encode.writer import Writer

    path, member = reference_path(reference), Member(output.write, run)
    if not (method.links or path or earlier):
        return Writer(member, PlainWindows(member, method, run), method, run)
    from dnacodecs.decode.history import History
    from dnacodecs.encode.replay import Replay
    from dnacodecs.encode.strategy import LinkingWindows

    load = None
    if path:
        from dnacodecs.decode.references import load_reference

        load = functools.partial(load_reference, path, storage_options, run.threads)
    reread = output.rereader()
    history = History(run, reread, Replay(text, method, run) if text and not reread else None)
    windows = LinkingWindows(member, method, run, history, load, earlier)
    return Writer(member, windows, method, run)


def text_reader(file: IO[bytes]) -> TextReader | None:
    """From the file's position on, if it is on disk."""
    plain = regular_file(file)
    # Files such as those of /proc give no size, and other text each time.
    if plain is None or not os.fstat(plain.fileno()).st_size:
        return None
    origin = plain.tell()
    return lambda offset, buffer: os.preadv(plain.fileno(), [buffer], origin + offset)


def decode_file(
    file: IO[bytes],
    run: Run,
    search: Lookup,
    place: Placer | None = None,
    cap: int | None = None,
) -> Generator[U8]:
    """The text of each block of the archive that starts at the file's position."""
    from dnacodecs.decode.sequential import decode_archive

    return decode_archive(file, run, search, _rereader(file), place, cap)


def decode_inside(
    file: Any, name: str, run: Run, search: ReferenceSearch, cap: int | None = None
) -> Generator[U8]:
    """The text of one file of a collection, which `open_input` has opened."""
    from dnacodecs.decode.contents import Contents

    source = getattr(file, "source", None) or FileSource(file, 0, owned=False)
    contents = Contents(source, run.threads, lookup=search)
    start, stop = contents.span(name)
    if cap is not None and stop - start > cap:
        raise LimitError(f"the file holds {stop - start} bytes, and the cap is {cap}")
    for text in contents.texts(start, stop, run):
        yield text
        run.report(len(text))


def _rereader(file: Any) -> Rereader | None:
    if (source := getattr(file, "source", None)) is not None:  # A URL that serves ranges.

        def fetch(offset: int, size: int) -> bytes:
            buffer = bytearray(size)
            source.read([(offset, memoryview(buffer))])
            return bytes(buffer)

        return fetch
    if not is_seekable(file):
        return None
    start = file.tell()

    def reread(offset: int, size: int) -> bytes:
        position, parts = file.tell(), []
        file.seek(start + offset, os.SEEK_SET)
        while size and (part := file.read(size)):
            parts.append(part)
            size -= len(part)
        file.seek(position)
        return b"".join(parts)

    return reread
