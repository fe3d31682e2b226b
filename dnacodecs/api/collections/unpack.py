"""Writes a collection's files: all of them from front to back, or a few by the index."""

from __future__ import annotations

import contextlib
import functools
import io
import os
import stat
import threading
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from typing import Any

from dnacodecs.api.collections.names import fault_of, folders_of
from dnacodecs.api.guard import Guard
from dnacodecs.decode.contents import Contents
from dnacodecs.decode.reference_search import ReferenceSearch
from dnacodecs.decode.sequential import WriteAt, decode_file
from dnacodecs.errors import LimitError, OptionError
from dnacodecs.files import paths
from dnacodecs.files.inputs import SourceFile, open_source
from dnacodecs.files.local import Output, exists_error, open_local
from dnacodecs.files.paths import Place
from dnacodecs.kernels import U8
from dnacodecs.threads.run import Run

_READ_SIZE = 1 << 18


class Folder:
    """Makes files under names that came from an archive, and none outside itself."""

    def __init__(self, path: str, overwrite: bool = False, archive: Place | None = None) -> None:
        """The files take the mode and time of `archive`."""
        self._path, self._overwrite, self._archive = path, overwrite, archive
        self._made: set[str] = set()
        #: Names that some file systems would not tell apart, and those of them that were opened.
        self._alike: dict[str, list[str]] = {}

    def check(self, names: Sequence[str]) -> None:
        """Raise now for whatever is in the way."""
        for name in names:
            if fault := fault_of(name):
                raise OptionError(f"the name {name!r} {fault}: dnz unpack -c prints such a file")
        folders = {folder for name in names for folder in folders_of(name)}
        if clashes := folders.intersection(names):
            raise OptionError(f"{min(clashes)!r} is both a file and a folder: unpack them apart")
        for folder in sorted(folders):
            self._check_folder(folder)
        for name in names:
            self._check_file(name)
        counts = Counter(map(paths.folded, names))
        self._alike = {folded: [] for folded, count in counts.items() if count > 1}

    def path_of(self, name: str) -> str:
        return os.path.join(self._path, name)

    def open(self, name: str) -> Output:
        for folder in ["", *folders_of(name)]:
            if folder not in self._made:
                os.makedirs(os.path.join(self._path, folder), exist_ok=True)
                self._check_folder(folder)
                self._made.add(folder)
        path = os.path.join(self._path, name)
        return open_local(path, self._overwrite, self._archive, replace_link=True)

    def commit(self, name: str, output: Output) -> None:
        others = self._alike.get(paths.folded(name), [])
        with output:
            for other in others:
                if paths.are_one_entry(self.path_of(name), self.path_of(other)):
                    raise OptionError(
                        f"this file system takes {name!r} for {other!r}: unpack it elsewhere"
                    )
        others.append(name)

    def _check_folder(self, folder: str) -> None:
        path = os.path.join(self._path, folder)
        if folder and os.path.lexists(path) and not stat.S_ISDIR(os.lstat(path).st_mode):
            kind = "a symbolic link" if os.path.islink(path) else "a file"
            raise OptionError(f"{path} is {kind}, where the collection has a folder")

    def _check_file(self, name: str) -> None:
        path = os.path.join(self._path, name)
        try:
            mode = os.lstat(path).st_mode
        except FileNotFoundError:
            return
        if not (stat.S_ISREG(mode) or stat.S_ISLNK(mode)):
            raise OptionError(f"{path} is in the way, and is not a regular file")
        if not self._overwrite:
            raise exists_error(path)


class Unpacking:
    """An open collection. As a context manager it closes."""

    def __init__(
        self,
        archive: Place,
        run: Run,
        storage_options: Mapping[str, Any] | None = None,
        reference: Place | None = None,
    ) -> None:
        self._run, self._source = run, open_source(archive, storage_options)
        self.guard = Guard([archive], reference, storage_options)
        search = ReferenceSearch(archive, reference, storage_options, run.threads)
        self._search = functools.lru_cache(1)(search)
        #: How many files are done.
        self.count = 0
        try:
            self.contents = Contents(self._source, run.threads, lookup=self._search)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._source.close()

    def size_of(self, names: Sequence[str], cap: int | None = None) -> int:
        size = sum(stop - start for start, stop in map(self.contents.span, names))
        if cap is not None and size > cap:
            raise LimitError(f"the files hold {size} bytes, and the cap is {cap}")
        return size

    def texts(self, names: Sequence[str]) -> Generator[U8]:
        """These files, joined."""
        self._find_references(names)
        if self._is_all(names):
            yield from self._decode_all(None)
            self.count = len(names)
            return
        for name in names:
            for text in self.contents.texts(*self.contents.span(name), self._run):
                yield text
                self._run.report(len(text))
            self.count += 1

    def interleaved(self, first: str, second: str) -> Generator[U8]:
        """The reads of two files of mates, by turns."""
        from dnacodecs.formats.pairs import interleaved

        yield from interleaved((self.texts([first]), self.texts([second])), (first, second))

    def write(self, names: Sequence[str], folder: Folder) -> None:
        """Each file appears whole or not at all."""
        names = sorted(set(names), key=lambda name: (self.contents.span(name), name))
        folder.check(names)
        self.guard.check_outputs(map(folder.path_of, names))
        self._find_references(names)
        if len(names) == len(self.contents.numbers):
            self._write_all(folder)
            return
        for name in names:
            output = folder.open(name)
            try:
                for text in self.contents.texts(*self.contents.span(name), self._run):
                    output.write(text.data)
                    self._run.report(len(text))
                folder.commit(name, output)
            finally:
                output.release()
            self.count += 1

    def _is_all(self, names: Sequence[str]) -> bool:
        return list(names) == list(self.contents.numbers)

    def _find_references(self, names: Sequence[str]) -> None:
        """Later files may need one that the first do not, and nothing is written without it."""
        store, seen = self.contents.store, set[int]()
        for start, stop in map(self.contents.span, names):
            blocks = range(
                bisect_right(store.text_starts, start) - 1, bisect_left(store.text_starts, stop)
            )
            seen.update(store.locate(block).window for block in blocks if start < stop)
        for links in (store.windows[at].links for at in sorted(seen)):
            if links and links.scope.reference:
                self._search(links.scope.reference)

    def _decode_all(self, place: WriteAt | None) -> Iterator[U8]:
        file: Any = io.BufferedReader(SourceFile(self._source, self.contents.end), _READ_SIZE)
        return decode_file(file, self._run, self._search, place)

    def _write_all(self, folder: Folder) -> None:
        def count() -> None:
            self.count += 1

        with contextlib.closing(_Scatter(self.contents, folder, count)) as scatter:
            offset = 0
            for text in self._decode_all(scatter.put if hasattr(os, "pwrite") else None):
                scatter.put(offset, text.data)
                offset += len(text)
            scatter.finish()


class _Scatter:
    """Takes the joined text, in any order and from any thread, to the files that it belongs to."""

    def __init__(self, contents: Contents, folder: Folder, on_file: Callable[[], None]) -> None:
        self._names, self._bounds = list(contents.numbers), contents.bounds
        self._folder, self._on_file = folder, on_file
        self._lock, self._is_closed = threading.Condition(), False
        self._outputs: dict[int, Output] = {}
        self._missing: dict[int, int] = {}
        self._writers = 0

    def put(self, offset: int, data: memoryview) -> None:
        with self._lock:
            if self._is_closed:
                return
            self._writers += 1
        try:
            while len(data):
                number = bisect_right(self._bounds, offset) - 1
                size = min(len(data), self._bounds[number + 1] - offset)
                self._put_part(number, offset - self._bounds[number], data[:size])
                offset, data = offset + size, data[size:]
        finally:
            with self._lock:
                self._writers -= 1
                self._lock.notify_all()

    def finish(self) -> None:
        for number, name in enumerate(self._names):
            if self._bounds[number] == self._bounds[number + 1]:
                self._folder.commit(name, self._folder.open(name))
                self._on_file()

    def close(self) -> None:
        """After a failure other threads may still be writing, and their descriptors must last."""
        with self._lock:
            self._is_closed = True
            self._lock.wait_for(lambda: not self._writers)
            for output in self._outputs.values():
                output.release()

    def _put_part(self, number: int, offset: int, data: memoryview) -> None:
        with self._lock:
            if number not in self._outputs:
                self._outputs[number] = self._folder.open(self._names[number])
                self._missing[number] = self._bounds[number + 1] - self._bounds[number]
            output = self._outputs[number]
        place = output.placer()
        place(offset, data) if place else output.write(data)
        with self._lock:
            self._missing[number] -= len(data)
            if not self._missing[number]:
                del self._missing[number]
                self._folder.commit(self._names[number], self._outputs.pop(number))
                self._on_file()
