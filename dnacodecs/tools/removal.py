"""Removes an input, but only once its output is known to stand for it."""

from __future__ import annotations

import contextlib
import io
import os
import pathlib
from collections.abc import Iterator

from dnacodecs.access.contents import is_collection
from dnacodecs.access.searching import ReferenceSearch
from dnacodecs.api.whole import writes_bgzf
from dnacodecs.api.wiring import decode_file
from dnacodecs.engine.workers import Run
from dnacodecs.errors import DnzError, OptionError
from dnacodecs.files import system
from dnacodecs.files.naming import (
    has_wrapper_suffix,
    is_same_file,
    is_url,
    regular_status,
    without_secrets,
)
from dnacodecs.files.remarks import Remark, overhearing, remark
from dnacodecs.files.unwrapping import unwrapped, wrapper_of


@contextlib.contextmanager
def removing(
    source: str,
    output: str,
    is_archive: bool,
    raw: bool,
    threads: int | None,
    reference: str | None = None,
) -> Iterator[None]:
    """Around the conversion of `source`, which `is_archive` or is the text, to `output`."""
    if not is_url(source):
        os.stat(source)  # A missing file gets its own error.
    before = identity_of(source)
    if before is None or is_url(output):
        raise OptionError("only a local, regular file can be removed, for a local output")
    if reference is not None and is_same_file(reference, source):
        raise OptionError("it is the reference too, so the output could not be read without it")
    refuse_fleeting_reference(reference)
    if not (is_archive or raw):
        _refuse_hidden_wrapper(source)
    if is_archive and is_collection(source):
        raise OptionError("it is a collection, whose names would be lost: use dnz unpack")
    with overhearing() as remarks:
        yield
    _refuse_doubtful(remarks)
    if regular_status(output) is None:
        raise DnzError("it was kept, since the output is not a regular file")
    sync_to_disk(output)
    archive, text = (source, output) if is_archive else (output, source)
    with overhearing() as remarks:
        is_same = _holds(archive, text, raw or is_archive, threads, reference)
        if not is_same and is_archive and writes_bgzf(source, output):
            is_same = _holds(archive, text, False, threads, reference)
    _refuse_doubtful(remarks)
    if not is_same or identity_of(source) != before:
        raise DnzError(f"it was kept, since it differs from {output}: has it changed meanwhile?")
    system.remove(source)
    if reference is not None and not is_archive:
        needed = without_secrets(reference)
        remark(
            Remark.NOTICE, f"it was removed: keep {needed}, without which {output} cannot be read"
        )


def refuse_fleeting_reference(reference: str | None) -> None:
    """The comparison reads it a second time."""
    if reference is not None and not is_url(reference) and pathlib.Path(reference).is_fifo():
        raise OptionError("--rm needs a reference that is a file, and not a pipe")


def _refuse_doubtful(remarks: list[tuple[Remark, str]]) -> None:
    for kind, message in remarks:
        if kind is not Remark.NOTICE:
            raise DnzError(f"it was kept, since {message}")


def _refuse_hidden_wrapper(source: str) -> None:
    """x.bam would come back under its own name with other bytes."""
    with open(source, "rb") as file:
        kind = wrapper_of(file.read(16))
    if kind and not has_wrapper_suffix(source):
        raise OptionError(
            f"it is compressed with {kind}, so only the content inside would come back: "
            "use --raw to store the file itself, or leave out --rm"
        )


def identity_of(path: str) -> tuple[int, ...] | None:
    status = regular_status(path)
    return status and (status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns)


def sync_to_disk(path: str) -> None:
    """Put a file and its name on the disk, and drop it from memory so that the disk is compared."""
    path = os.path.realpath(path)
    with (
        contextlib.nullcontext() if os.name == "posix" else system.writable(path),
        open(path, "rb" if os.name == "posix" else "rb+") as file,
    ):
        system.sync(file.fileno())
        if hasattr(os, "posix_fadvise"):
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    if os.name == "posix":
        folder = os.open(os.path.dirname(path), os.O_RDONLY)
        try:
            system.sync(folder)
        finally:
            os.close(folder)


def _holds(archive: str, text: str, raw: bool, threads: int | None, reference: str | None) -> bool:
    with (
        open(archive, "rb") as stored,
        open(text, "rb", buffering=0) as file,
        Run(threads) as run,
        io.BufferedReader(file if raw else unwrapped(file, run.submit, run.threads)) as original,  # type: ignore[arg-type, type-var]
    ):
        blocks = decode_file(stored, run, ReferenceSearch(archive, reference, None, run.threads))
        is_same = all(original.read(len(block)) == block.tobytes() for block in blocks)
        return is_same and not original.read(1)
