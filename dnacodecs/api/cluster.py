"""Hands a whole sample to a worker, since against a reference the search is most of the work."""

from __future__ import annotations

import io
import os
import threading
from collections.abc import Mapping
from typing import Any, NamedTuple

from dnacodecs.codecs.levels import Method
from dnacodecs.encode import open_writer
from dnacodecs.files import paths
from dnacodecs.files.compressed import unwrapped
from dnacodecs.files.inputs import open_input
from dnacodecs.files.local import Output
from dnacodecs.files.lookahead import Lookahead
from dnacodecs.files.notices import Remark, listening, remark
from dnacodecs.threads.run import Run

#: Held by a file that could not be shipped: many at once would each load the reference here.
LOCAL_TURN = threading.Lock()


class _Seen(NamedTuple):
    """A URL, or a path with what tells its file from another machine's of the same name."""

    path: str
    stamp: tuple[int, int] | None


class _Made(NamedTuple):
    archive: bytes
    text_size: int
    remarks: list[tuple[Remark, str]]


def compress_on_worker(
    src: paths.Place,
    reference: paths.Place,
    output: Output,
    method: Method,
    run: Run,
    storage_options: Mapping[str, Any] | None,
) -> bool:
    """Whether it was done: the worker must see both files, and the sample must be FASTA."""
    source, genome = _seen(paths.path_of(src)), _seen(paths.path_of(reference))
    if source is None or genome is None:
        return False
    made = run.call_executor(_compress_here, source, genome, method, storage_options)
    if made is None:
        return False
    for kind, message in made.remarks:
        remark(kind, message, paths.shown(source.path))
    output.write(made.archive)
    run.report(made.text_size)
    return True


def _seen(path: str | None) -> _Seen | None:
    if path is None or path.startswith("memory://"):
        return None
    if paths.is_url(path):
        return _Seen(path, None)
    status = paths.regular_status(path)
    if status is None or os.path.realpath(path).startswith(("/dev/", "/proc/")):
        return None
    return _Seen(os.path.abspath(path), (status.st_size, status.st_mtime_ns))


def _compress_here(
    source: _Seen, genome: _Seen, method: Method, storage_options: Mapping[str, Any] | None
) -> _Made | None:
    if (_seen(source.path), _seen(genome.path)) != (source, genome):
        return None
    archive, done = io.BytesIO(), list[int]()
    remarks: list[tuple[Remark, str]] = []
    with (
        listening(lambda *said: remarks.append(said)),
        open_input(source.path, storage_options) as file,
        Run(1, progress=done.append) as run,
        unwrapped(file, run.submit, run.threads) as content,
    ):
        text: Any = Lookahead(content)
        if bytes(text.peek(1)) != b">":  # An archive of reads is too large to send back whole.
            return None
        writer = open_writer(Output(archive), method, run, genome.path, storage_options)
        writer.copy_from(text)
        writer.finish()
    return _Made(archive.getvalue(), sum(done), remarks)
