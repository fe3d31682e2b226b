"""Text to archive: blocks to windows, and windows to chunks. `open_writer` is the way in."""

from __future__ import annotations

import functools
import os
from collections.abc import Mapping
from typing import IO, TYPE_CHECKING, Any

from dnacodecs.codecs.levels import Method
from dnacodecs.decode.reference_search import reference_path
from dnacodecs.files.local import Output
from dnacodecs.files.paths import Place
from dnacodecs.files.sources import regular_file
from dnacodecs.threads.run import Run

if TYPE_CHECKING:
    from dnacodecs.encode.replay import TextReader
    from dnacodecs.encode.writer import Writer
    from dnacodecs.rlz.dictionary import Dictionary
    from dnacodecs.rlz.scopes import ReadSource

    Earlier = tuple[Dictionary | None, ReadSource | None]


def open_writer(
    output: Output,
    method: Method,
    run: Run,
    reference: Place | None = None,
    storage_options: Mapping[str, Any] | None = None,
    earlier: Earlier | None = None,
    text: TextReader | None = None,
) -> Writer:
    """`earlier` is what the archive that is being added to offers to genomes, and to reads.

    `text` reads again all that the writer will be given, which spares a pipe a temporary file.
    """
    from dnacodecs.encode.member import Member
    from dnacodecs.encode.windows import WindowBuilder
    from dnacodecs.encode.writer import Writer

    path, member = reference_path(reference), Member(output, run, method.parity)
    if not (method.links or path or earlier):
        return Writer(member, WindowBuilder(method, run, member.add_window), method, run)
    from dnacodecs.decode.history import History
    from dnacodecs.encode.replay import Replay
    from dnacodecs.encode.strategy import Strategy
    from dnacodecs.formats.mates import MateFinder

    load = None
    if path:
        from dnacodecs.decode.references import load_reference

        load = functools.partial(load_reference, path, storage_options, run.threads)
    reread = output.rereader()
    history = History(run, reread, Replay(text, method, run) if text and not reread else None)
    windows = Strategy(member, method, run, history, load, *(earlier or ()))
    return Writer(member, windows, method, run, MateFinder())


def text_reader(file: IO[bytes]) -> TextReader | None:
    """From the file's position on, if it is on disk."""
    plain = regular_file(file)
    # Files such as those of /proc give no size, and other text each time.
    if plain is None or not os.fstat(plain.fileno()).st_size:
        return None
    origin = plain.tell()
    return lambda offset, buffer: os.preadv(plain.fileno(), [buffer], origin + offset)
