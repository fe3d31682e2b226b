"""`--rm`: removes a job's inputs, but only once its output is known to stand for every one."""

from __future__ import annotations

import contextlib
import io
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any

from dnacodecs.api.collections.checksums import first_difference
from dnacodecs.api.collections.inputs import Input
from dnacodecs.api.collections.pack import Packing
from dnacodecs.api.collections.unpack import Unpacking
from dnacodecs.api.guard import Guard
from dnacodecs.api.originals import find_file
from dnacodecs.api.whole import writes_bgzf
from dnacodecs.container.entries import SYMLINK
from dnacodecs.container.indexed import read_directory
from dnacodecs.decode.reference_search import ReferenceSearch
from dnacodecs.decode.sequential import decode_file
from dnacodecs.errors import DnzError, OptionError
from dnacodecs.files import paths, system
from dnacodecs.files.compressed import unwrapped
from dnacodecs.files.inputs import open_source
from dnacodecs.files.notices import Remark, listening, overhearing, remark
from dnacodecs.threads.run import Run


class Removal:
    """Each `of_` method gives a context manager, to go around the job that writes the output."""

    def __init__(
        self, inputs: list[str], output: str, threads: int | None, reference: str | None
    ) -> None:
        self._paths = [paths.path_of(path) or path for path in inputs]
        self._output, self._threads = paths.path_of(output) or output, threads
        self._reference = reference and paths.path_of(reference)
        self._links: set[str] = set()
        self._kept = "it was kept" if len(inputs) == 1 else "the inputs were kept"

    def of_file(self, exact: bool) -> AbstractContextManager[None]:
        """One file is compressed. Unless that is `exact`, its text is enough."""
        [path] = self._paths

        def differing(run: Run) -> str | None:
            forms = [False] if exact else [True, False]
            return (
                None if any(self._holds(self._output, path, form, run) for form in forms) else path
            )

        return self._around(differing)

    def of_archive(self, exact: bool | None) -> AbstractContextManager[None]:
        """One archive is decompressed. False says that a recipe may be lost."""
        [path], output = self._paths, self._output
        if paths.regular_status(path):
            with contextlib.closing(open_source(path)) as source:
                directory = read_directory(source)
            if directory.file_tables:
                raise OptionError("it is a collection, whose names would be lost: use dnz unpack")
            if directory.recipes and exact is None:
                problem = "only it can give the compressed file back: use --exact, or --text"
                remark(Remark.WARNING, f"it is kept, since {problem}")
                return contextlib.nullcontext()

        def differing(run: Run) -> str | None:
            forms = [False, True] if writes_bgzf(path, output) else [False]
            is_same = (self._holds(path, output, form, run, bool(exact)) for form in forms)
            return None if any(is_same) else path

        return self._around(differing)

    def of_packed(self, inputs: list[Input], packing: Packing) -> AbstractContextManager[None]:
        """Files are packed. Folders stay, without them."""
        self._links = {given.path for given in inputs if given.kind == SYMLINK}

        def differing(run: Run) -> str | None:
            with (
                Unpacking(self._output, run, None, self._reference) as packed,
                packing.files(run) as files,
                contextlib.closing(files.of(inputs)) as listed,
            ):
                return first_difference(packed, listed, run, rebuilds=True)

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
            changed = changed or (path if self._identity_of(path) != identity else None)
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

    def _check_removable(self, guard: Guard) -> list[object]:
        if paths.is_url(self._output):
            raise OptionError("inputs are removed only for a local output")
        reference = self._reference
        is_there = reference and not paths.is_url(reference) and os.path.exists(reference)
        if is_there and not paths.regular_status(reference):  # The comparison reads it again.
            raise OptionError("--rm needs a reference that is a file, and not a pipe")
        guard.check_stored("")
        for path in self._paths:
            is_link = os.path.islink(path) and path in self._links
            if not is_link and (
                paths.is_url(path) or (os.stat(path) and not paths.regular_status(path))
            ):
                raise OptionError(
                    f"only a local, regular file can be removed, not {paths.shown(path)}"
                )
        for folder in {os.path.dirname(path) or os.curdir for path in self._paths}:
            if not os.access(folder, os.W_OK):
                raise OptionError(f"nothing can be removed from {folder}, which is read-only")
        return list(map(self._identity_of, self._paths))

    def _identity_of(self, path: str) -> object:
        """Of a link, what it holds too, or only that if it is stored as a link."""
        target = os.path.islink(path) and os.readlink(path)
        return target if path in self._links else (target, paths.identity_of(path))

    def _refuse_doubtful(self, remarks: list[tuple[Remark, str]]) -> None:
        for kind, message in remarks:
            if kind is not Remark.NOTICE:
                raise DnzError(f"{self._kept}, since {message}")

    def _holds(self, archive: str, path: str, inflates: bool, run: Run, exact: bool = True) -> bool:
        """Whether the archive gives back the file, or else the text inside that."""
        search = ReferenceSearch(archive, self._reference, None, run.threads)
        with (
            open(archive, "rb") as stored,
            open(path, "rb", buffering=0) as file,
            unwrapped(file, run.submit, run.threads) if inflates else file as content,
        ):
            found = find_file(stored, None, run, search, True, None) if exact else None
            original: Any = io.BufferedReader(content)  # type: ignore[arg-type, type-var]
            blocks = found.data if found else decode_file(stored, run, search)
            with contextlib.closing(blocks):  # type: ignore[type-var]
                is_same = all(original.read(len(block)) == bytes(block) for block in blocks)
            return is_same and not original.read(1)
