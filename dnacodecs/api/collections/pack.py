"""`pack`: many files into one archive, each stored by how it differs from those before."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from dnacodecs.api.collections.append import Earlier
from dnacodecs.api.collections.bundles import entries_of
from dnacodecs.api.collections.inputs import (
    Entry,
    Input,
    blaming,
    is_archive,
    list_inputs,
    plain_entry,
)
from dnacodecs.api.collections.intake import Filler
from dnacodecs.api.collections.names import Claims
from dnacodecs.api.guard import Guard, check_names_kept
from dnacodecs.codecs.levels import Method, choose_method
from dnacodecs.container.file_table import TableWriter
from dnacodecs.decode.reference_search import ReferenceSearch
from dnacodecs.encode import open_writer
from dnacodecs.encode.writer import Writer
from dnacodecs.errors import OptionError
from dnacodecs.files import paths
from dnacodecs.files.inputs import open_source
from dnacodecs.files.paths import Place
from dnacodecs.threads.run import Progress, Run

if TYPE_CHECKING:
    from concurrent.futures import Executor

_Path = str | bytes | os.PathLike[str]


def pack(
    files: _Path | Iterable[_Path],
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
    verify: bool | None = None,
    memory: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    storage_options: Mapping[str, Any] | None = None,
    reference: Place | None = None,
) -> Any:
    """Make a collection, and return `dst`. The other arguments are those of `compress_file`.

    Args:
        files: Paths or URLs. A folder, a zip, a tar or a collection stands for the files in it.
            Each file keeps its own name, less a suffix such as ".gz" or ".dnz".
        append: Add to the collection at `dst`, if there is one. All are added, or none.
        raw: Store each file as it is, under its full name, even if it is compressed or a zip.
    """
    method = choose_method(level, codec, options, verify, models)
    given = [files] if isinstance(files, str | bytes | os.PathLike) else files
    inputs = list_inputs(map(os.fsdecode, given), dst, raw)
    with Run(threads, memory, executor, progress) as run:
        Packing(dst, append, overwrite, raw, storage_options, reference).write(inputs, method, run)
    return dst


class Packing:
    def __init__(
        self,
        dst: Place,
        append: bool = False,
        overwrite: bool = False,
        raw: bool = False,
        storage_options: Mapping[str, Any] | None = None,
        reference: Place | None = None,
    ) -> None:
        self._dst, self._append, self._overwrite, self._raw = dst, append, overwrite, raw
        self._options, self._reference = storage_options, reference
        #: How many files are done.
        self.count = 0
        path = paths.path_of(dst)
        self._path = path or ""
        if append and (path is None or paths.is_url(path)):
            raise OptionError("only a collection at a local path can be appended to")

    def write(self, inputs: list[Input], method: Method, run: Run, is_moving: bool = False) -> None:
        """`is_moving` says that the inputs are then to be removed."""
        guard = Guard([given.path for given in inputs], self._reference, self._options)
        folders = {given.folder for given in inputs if given.folder}
        at_stake = [] if self._append else guard.names_at_stake(self._path, folders, is_moving)
        guard.check_outputs([self._dst])
        guard.check_stored(self._dst if self._append else "")
        with contextlib.ExitStack() as stack:
            earlier = self._earlier(stack, run)
            taken = earlier.contents.numbers if earlier.contents else {}
            self._check_names(inputs, Claims(taken), at_stake)
            check = earlier.check if self._append else None
            output = stack.enter_context(
                guard.open(self._dst, self._overwrite, append=check, replace_link=not check)
            )
            for given in inputs:
                if given.folder and given.status:
                    output.keep_from(given.status.st_mode & given.access, given.status.st_gid)

            def admit(entry: Entry) -> Entry:
                output.keep_from(entry.mode, None)
                return entry

            method, sources = linking(method), None
            if method.links or self._reference is not None:
                with blaming(paths.shown(self._path)):
                    sources = earlier.sources(self._reference is not None)
            writer = open_writer(output, method, run, self._reference, self._options, sources)
            entries = entries_of(inputs, run, self._raw, self._options, self._reference)
            stack.enter_context(contextlib.closing(entries))
            write_files(map(admit, entries), writer, run, claims := Claims(taken), self._count)
            check_names_kept(self._path, at_stake, claims)

    def _count(self, entry: Entry) -> None:
        self.count += 1

    def _earlier(self, stack: contextlib.ExitStack, run: Run) -> Earlier:
        search = ReferenceSearch(self._dst, self._reference, self._options, run.threads)
        path = self._path
        if not self._append or not os.path.exists(path):
            return Earlier(None, run, search)
        with blaming(path):
            source = stack.enter_context(contextlib.closing(open_source(path)))
            return Earlier(source, run, search)

    def _check_names(self, inputs: list[Input], claims: Claims, at_stake: list[str]) -> None:
        """Those that are known already: better now than after hours of work."""
        plain = [one for one in inputs if one.name is not None and not is_archive(one, self._raw)]
        for given in plain:
            claims.claim(*plain_entry(given, self._raw, None)[:2])
        if plain and len(plain) == len(inputs):
            check_names_kept(self._path, at_stake, claims)


def linking(method: Method) -> Method:
    """Files are linked whatever the codec, which is then given what is new."""
    return method._replace(links=method.level > 1)


def write_files(
    entries: Iterable[Entry],
    writer: Writer,
    run: Run,
    claims: Claims,
    on_file: Callable[[Entry], object] = lambda entry: None,
) -> None:
    writer.member.table = table = TableWriter()
    filler, is_empty = Filler(writer, table, run, on_file), True
    for entry in entries:
        claims.claim(entry.name, entry.label)
        filler.add(entry)
        is_empty = False
    if is_empty:
        raise OptionError("there are no files to pack")
    filler.finish()
    writer.finish()
