"""`dnz pack --rm`: removes the inputs, but only once every one is known to be in the collection."""

from __future__ import annotations

import contextlib
import io
import os
from collections.abc import Generator, Iterator
from typing import IO

from dnacodecs.access.needs import references_of
from dnacodecs.api.collections.bundles import TextReader, entries_of
from dnacodecs.api.collections.filling import content_of
from dnacodecs.api.collections.inputs import Entry, Input
from dnacodecs.api.collections.unpacking import Unpacking
from dnacodecs.engine.workers import Run
from dnacodecs.errors import DnzError, OptionError
from dnacodecs.files import naming, system
from dnacodecs.files.remarks import Remark, listening, remark
from dnacodecs.tools.removal import identity_of, refuse_fleeting_reference, sync_to_disk

_STEP = 1 << 22


@contextlib.contextmanager
def removing_packed(
    inputs: list[Input], output: str, raw: bool, threads: int | None, reference: str | None
) -> Iterator[None]:
    """Around the packing of `inputs`. Folders stay, without the files that were packed."""
    if naming.is_url(output):
        raise OptionError("inputs are removed only for a local output")
    refuse_fleeting_reference(reference)
    before = [identity_of(given.path) for given in inputs]
    for given, identity in zip(inputs, before, strict=True):
        label = naming.without_secrets(given.path)
        if identity is None:
            raise OptionError(f"{label}: only a local, regular file can be removed")
        if reference is not None and naming.is_same_file(reference, given.path):
            raise OptionError(f"{label} is the reference too, and is needed to read the output")
    yield
    if naming.regular_status(output) is None:
        raise DnzError("the inputs were kept, since the output is not a regular file")
    sync_to_disk(output)
    with Run(threads) as run, contextlib.closing(Unpacking(output, run, None, reference)) as packed:
        _compare(entries_of(inputs, run, raw, None, reference), packed, run)
        needed = {wanted.name for wanted in references_of(packed.contents.store)}
    sought = needed - {naming.bare_name(reference or "")}
    for given, identity in zip(inputs, before, strict=True):
        if identity_of(given.path) != identity:
            raise DnzError(f"the inputs were kept, since {given.path} has changed meanwhile")
        if _may_be_reference(given.path, sought):
            raise DnzError(f"the inputs were kept, since {given.path} may be the reference")
    for given in inputs:
        with contextlib.suppress(FileNotFoundError):  # It was named twice, through a link.
            system.remove(given.path)
    if needed:
        kept = naming.without_secrets(reference) if reference else " and ".join(sorted(needed))
        problem = f"keep {kept}, without which {output} cannot be read"
        remark(Remark.NOTICE, f"the inputs were removed: {problem}")


def _may_be_reference(path: str, names: set[str]) -> bool:
    """An append finds the reference by its name, in any form."""

    def stem(name: str) -> str:
        return naming.without_suffix(name) or naming.archive_name(name, suffix="")

    return stem(os.path.basename(path)) in map(stem, names)


def _compare(files: Generator[Entry], packed: Unpacking, run: Run) -> None:
    def refuse_doubtful(kind: Remark, message: str) -> None:
        if kind is not Remark.NOTICE:
            doubts.append(message)

    doubts: list[str] = []
    contents = packed.contents
    with (
        listening(refuse_doubtful),
        contextlib.closing(files),
    ):
        stored: IO[bytes] | None = None
        for entry in files:
            if doubts:  # They are of what was left out before this file.
                break
            if stored is None:  # The files that were added are the last, and in this order.
                first = contents.numbers.get(entry.name, 0)
                added = list(contents.numbers)[first:]
                names, stored = iter(added), io.BufferedReader(TextReader(packed.texts(added)))
            with content_of(entry, run) as content:
                start, stop = contents.span(entry.name)
                is_same = next(names, None) == entry.name and _is_same(
                    content, stored, stop - start
                )
            if doubts:
                raise DnzError(f"the inputs were kept because of {entry.label}: {doubts[0]}")
            if not is_same:
                problem = f"{entry.label} differs from its copy: has it changed meanwhile?"
                raise DnzError(f"the inputs were kept, since {problem}")
    if doubts:
        raise DnzError(f"the inputs were kept, since {doubts[0]}")


def _is_same(original: IO[bytes], stored: IO[bytes], size: int) -> bool:
    while data := original.read(min(size + 1, _STEP)):
        size -= len(data)
        if size < 0 or stored.read(len(data)) != data:
            return False
    return not size
