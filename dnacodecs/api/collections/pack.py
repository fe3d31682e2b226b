"""`pack`: many files into one archive, each stored by how it differs from those before."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from dnacodecs.api.collections.append import Earlier
from dnacodecs.api.collections.arrangement import Arrangement, keep_private, linking, write_files
from dnacodecs.api.collections.bundles import Files
from dnacodecs.api.collections.inputs import Input, blaming, list_inputs
from dnacodecs.api.collections.names import Claims
from dnacodecs.api.guard import Guard, check_names_kept
from dnacodecs.codecs.levels import Method, choose_method
from dnacodecs.container.entries import FILE, Entry
from dnacodecs.container.retry import share_at
from dnacodecs.decode.reference_search import ReferenceSearch
from dnacodecs.encode import open_writer
from dnacodecs.errors import OptionError
from dnacodecs.files import paths
from dnacodecs.files.inputs import open_source
from dnacodecs.files.paths import Place
from dnacodecs.threads.run import Progress, Run

if TYPE_CHECKING:
    from concurrent.futures import Executor


def pack(
    files: Place | Iterable[Place],
    dst: Place,
    level: int = 3,
    codec: str | None = None,
    options: Mapping[str, object] | None = None,
    threads: int | None = None,
    *,
    append: bool = False,
    overwrite: bool = False,
    raw: bool = False,
    models: Mapping[str, str] | None = None,
    exact: bool | None = None,
    replace: bool = False,
    parity: float | str | None = None,
    verify: bool | None = None,
    memory: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    storage_options: Mapping[str, Any] | None = None,
    reference: Place | None = None,
) -> Any:
    """Make a collection, and return `dst`. The other arguments are those of `compress_file`.

    Args:
        files: Paths, URLs or open binary files. A folder, a zip, a tar or a collection stands
            for the files in it. Each keeps its own name, less a suffix such as ".gz" or ".dnz".
        append: Add to the collection at `dst`, if there is one. All are added, or none.
        replace: With `append`, let a file take the place of one of its name.
        parity: By default "auto", or in an append as much as the collection has.
        raw: Store each file as it is, under its full name, even if it is compressed or a zip.
    """
    method = choose_method(level, codec, options, verify, models, parity)
    is_one = isinstance(files, str | bytes | os.PathLike) or hasattr(files, "read")
    inputs = list_inputs([files] if is_one else files, dst, raw)  # type: ignore[arg-type]
    with Run(threads, memory, executor, progress) as run:
        packing = Packing(dst, append, overwrite, raw, exact, replace, storage_options, reference)
        packing.write(inputs, method, run)
    return dst


@dataclass
class Packing:
    dst: Place
    append: bool = False
    overwrite: bool = False
    raw: bool = False
    exact: bool | None = None
    replace: bool = False
    storage_options: Mapping[str, Any] | None = None
    reference: Place | None = None
    #: How many entries are done.
    count: int = 0

    def __post_init__(self) -> None:
        self._path = paths.path_of(self.dst) or ""
        self._old: list[Entry] = []
        if self.append and (not self._path or paths.is_url(self._path)):
            raise OptionError("only a collection at a local path can be appended to")
        if self.replace and not self.append:
            raise OptionError("files are replaced only by an append")

    def files(self, run: Run) -> Files:
        return Files(run, self.raw, self.exact, self.storage_options, self.reference, self._old)

    def write(self, inputs: list[Input], method: Method, run: Run, is_moving: bool = False) -> None:
        """`is_moving` says that the inputs are then to be removed."""
        read = [given.path for given in inputs if given.kind == FILE]
        guard = Guard(read, self.reference, self.storage_options)
        folders = {given.folder for given in inputs if given.folder}
        at_stake = [] if self.append else guard.names_at_stake(self._path, folders, is_moving)
        guard.check_outputs([self.dst])
        guard.check_stored(self.dst if self.append else "")
        with contextlib.ExitStack() as stack:
            earlier = self._earlier(stack, run)
            self._old = list(earlier.contents.listing.entries.values()) if earlier.contents else []
            files = stack.enter_context(self.files(run))
            method = method.protected(self.append and share_at(self._path))
            if self.replace and earlier.contents:
                from dnacodecs.api.collections.repack import Repacking

                repacking = Repacking(self._path, None, True, self.storage_options, self.reference)
                if repacking.replace(earlier.contents, files, inputs, method, run, self._count):
                    return
            claims, known = Claims(self._old), files.plain(inputs)
            for given in filter(known.__contains__, inputs):  # Better now than after hours of work.
                claims.claim(*known[given][:2])
            if inputs and len(known) == len(inputs):
                check_names_kept(self._path, at_stake, claims)
            check = earlier.check if self.append else None
            output = stack.enter_context(
                guard.open(self.dst, self.overwrite, append=check, replace_link=not check)
            )
            keep_private(output, inputs)
            method, sources = linking(method), None
            if method.links or self.reference is not None:
                with blaming(paths.shown(self._path)):
                    sources = earlier.sources(self.reference is not None)
            writer = open_writer(output, method, run, self.reference, self.storage_options, sources)
            member = Arrangement(writer, run, method.level, earlier.contents, self._count)
            if contents := earlier.contents:
                for entry in {entry.text: entry for entry in contents.files.values()}.values():
                    member.duplicates.note(files.in_collection(contents, entry, self._path), entry)
            write_files(stack.enter_context(contextlib.closing(files.of(inputs))), member, output)
            check_names_kept(self._path, at_stake, member.claims)

    def _count(self) -> None:
        self.count += 1

    def _earlier(self, stack: contextlib.ExitStack, run: Run) -> Earlier:
        search = ReferenceSearch(self.dst, self.reference, self.storage_options, run.threads)
        path = self._path
        if not self.append or not os.path.exists(path):
            return Earlier(None, run, search)
        with blaming(path):
            source = stack.enter_context(contextlib.closing(open_source(path)))
            return Earlier(source, run, search)
