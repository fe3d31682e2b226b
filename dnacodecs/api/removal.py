"""`--rm`: removes a job's inputs, but only once its output is known to stand for every one."""

from __future__ import annotations

import contextlib
import io
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import IO, Any

from dnacodecs.api.collections.bundles import entries_of
from dnacodecs.api.collections.inputs import Input
from dnacodecs.api.collections.intake import content_of
from dnacodecs.api.collections.unpack import Unpacking
from dnacodecs.api.guard import Guard
from dnacodecs.api.whole import writes_bgzf
from dnacodecs.decode.contents import is_collection
from dnacodecs.decode.reference_search import ReferenceSearch
from dnacodecs.decode.sequential import decode_file
from dnacodecs.errors import DnzError, OptionError
from dnacodecs.files import paths, system
from dnacodecs.files.compressed import has_index, keeps_bytes, unwrapped
from dnacodecs.files.lookahead import Lookahead
from dnacodecs.files.members import wrapper_ahead
from dnacodecs.files.notices import Remark, listening, overhearing, remark
from dnacodecs.files.readers import BlockReader
from dnacodecs.threads.run import Run

_STEP = 1 << 22


class Removal:
    """Each `of_` method gives a context manager, to go around the job that writes the output."""

    def __init__(
        self, inputs: list[str], output: str, threads: int | None, reference: str | None
    ) -> None:
        self._paths = [paths.path_of(path) or path for path in inputs]
        self._output, self._threads = paths.path_of(output) or output, threads
        self._reference = reference and paths.path_of(reference)
        self._kept = "it was kept" if len(inputs) == 1 else "the inputs were kept"

    def of_file(self, raw: bool) -> AbstractContextManager[None]:
        """One file is compressed."""
        [path] = self._paths
        if paths.regular_status(path):
            with open(path, "rb") as file:
                ahead = Lookahead(file)
                raw = raw or keeps_bytes(ahead, path, self._output)
                kind = None if raw else wrapper_ahead(ahead)
            if kind and (has_index(path) or not paths.has_wrapper_suffix(path)):
                raise OptionError(
                    f"it is compressed with {kind}, so only the content inside would come back: "
                    "use --raw to store the file itself, or leave out --rm"
                )
        return self._around(lambda run: None if self._holds(self._output, path, raw, run) else path)

    def of_archive(self) -> AbstractContextManager[None]:
        """One archive is decompressed."""
        [path], output = self._paths, self._output
        if is_collection(path):
            raise OptionError("it is a collection, whose names would be lost: use dnz unpack")

        def differing(run: Run) -> str | None:
            forms = (True, False) if writes_bgzf(path, output) else (True,)
            return None if any(self._holds(path, output, raw, run) for raw in forms) else path

        return self._around(differing)

    def of_packed(self, inputs: list[Input], raw: bool) -> AbstractContextManager[None]:
        """Files are packed. Folders stay, without them."""

        def differing(run: Run) -> str | None:
            with (
                contextlib.closing(Unpacking(self._output, run, None, self._reference)) as packed,
                contextlib.closing(entries_of(inputs, run, raw, None, self._reference)) as entries,
            ):
                contents, stored = packed.contents, None
                for entry in entries:
                    if stored is None:  # The files that were added are the last, in this order.
                        added = list(contents.numbers)[contents.numbers.get(entry.name, 0) :]
                        names, stored = (
                            iter(added),
                            io.BufferedReader(BlockReader(packed.texts(added))),
                        )
                    start, stop = contents.span(entry.name)
                    with content_of(entry, run) as content:
                        if next(names, None) != entry.name or not _is_next(
                            content, stored, stop - start
                        ):
                            return entry.label
            return None

        return self._around(differing)

    @contextlib.contextmanager
    def _around(self, differing: Callable[[Run], str | None]) -> Iterator[None]:
        """`differing` names an input that the output does not hold, if there is one."""
        guard = Guard(self._paths, self._reference)
        before = self._check_removable(guard)
        with overhearing() as remarks:
            yield
        self._refuse_doubtful(remarks)
        if paths.regular_status(self._output) is None:
            raise DnzError(f"{self._kept}, since the output is not a regular file")
        system.sync_to_disk(self._output)
        with listening(lambda *said: remarks.append(said)), Run(self._threads) as run:
            changed = differing(run)
        self._refuse_doubtful(remarks)
        for path, identity in zip(self._paths, before, strict=True):
            changed = changed or (path if _identity_of(path) != identity else None)
        if changed:
            problem = f"{changed} differs from its copy in {self._output}"
            raise DnzError(f"{self._kept}, since {problem}: has it changed meanwhile?")
        guard.check_stored(self._output)
        for path in self._paths:
            with contextlib.suppress(FileNotFoundError):  # It was named twice, through a link.
                system.remove(path)
        if needed := {wanted.name for wanted in guard.needed_by(self._output)}:
            kept = paths.shown(self._reference or " and ".join(sorted(needed)))
            problem = f"keep {kept}, without which {self._output} cannot be read"
            remark(Remark.NOTICE, f"{self._kept.replace('kept', 'removed')}: {problem}")

    def _check_removable(self, guard: Guard) -> list[tuple[int, ...] | None]:
        if paths.is_url(self._output):
            raise OptionError("inputs are removed only for a local output")
        reference = self._reference
        is_there = reference and not paths.is_url(reference) and os.path.exists(reference)
        if is_there and not paths.regular_status(reference):  # The comparison reads it again.
            raise OptionError("--rm needs a reference that is a file, and not a pipe")
        guard.check_stored("")
        for path in self._paths:
            if paths.is_url(path) or (os.stat(path) and not paths.regular_status(path)):
                raise OptionError(
                    f"only a local, regular file can be removed, not {paths.shown(path)}"
                )
        return list(map(_identity_of, self._paths))

    def _refuse_doubtful(self, remarks: list[tuple[Remark, str]]) -> None:
        for kind, message in remarks:
            if kind is not Remark.NOTICE:
                raise DnzError(f"{self._kept}, since {message}")

    def _holds(self, archive: str, text: str, raw: bool, run: Run) -> bool:
        search = ReferenceSearch(archive, self._reference, None, run.threads)
        with (
            open(archive, "rb") as stored,
            open(text, "rb", buffering=0) as file,
            contextlib.closing(decode_file(stored, run, search)) as blocks,
            file if raw else unwrapped(file, run.submit, run.threads) as content,
        ):
            original: Any = io.BufferedReader(content)  # type: ignore[arg-type, type-var]
            is_same = all(original.read(len(block)) == block.tobytes() for block in blocks)
            return is_same and not original.read(1)


def _identity_of(path: str) -> tuple[int, ...] | None:
    status = paths.regular_status(path)
    return status and (status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns)


def _is_next(original: IO[bytes], stored: IO[bytes], size: int) -> bool:
    """Whether all of a file is the next `size` bytes of what is stored."""
    while data := original.read(min(size + 1, _STEP)):
        size -= len(data)
        if size < 0 or stored.read(len(data)) != data:
            return False
    return not size
