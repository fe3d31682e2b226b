"""Writes a collection's files: all of them from front to back, or a few by the index."""

from __future__ import annotations

import contextlib
import functools
import io
import os
import threading
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence, Sized
from itertools import pairwise
from typing import Any, Self

import numpy as np

from dnacodecs.api.collections import symlinks
from dnacodecs.api.collections.folder import Folder
from dnacodecs.api.exact import rebuilt
from dnacodecs.api.guard import Guard
from dnacodecs.container.entries import FILE, FOLDER, HARD_LINK, NONE, SYMLINK, Entry
from dnacodecs.decode.contents import Contents
from dnacodecs.decode.reference_search import ReferenceSearch
from dnacodecs.decode.samples import SEQUENCES, Samples, labelled, rank_of
from dnacodecs.decode.sequential import WriteAt, decode_file
from dnacodecs.decode.store import Store
from dnacodecs.errors import LimitError, NoRecordsError
from dnacodecs.files.inputs import open_source
from dnacodecs.files.local import Output
from dnacodecs.files.notices import Remark, remark
from dnacodecs.files.paths import Place
from dnacodecs.files.readers import SourceFile
from dnacodecs.kernels import U8
from dnacodecs.threads.run import Run

_READ_SIZE = 1 << 18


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

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def size_of(self, entries: Sequence[Entry], exact: bool, cap: int | None = None) -> int:
        """That of their text. The cap holds for what is written too."""
        size = sum(map(self.contents.listing.size, entries))
        if cap is not None:
            recipes = filter(None, map(self.contents.recipe_of, entries if exact else ()))
            if (most := max(size, sum(recipe.original()[0] for recipe in recipes))) > cap:
                raise LimitError(f"the files hold {most} bytes, and the cap is {cap}")
        return size

    def joined(self, entries: Sequence[Entry], exact: bool = False) -> Generator[Any]:
        """These files' text, or their own bytes, in this order."""
        entries = [entry for entry in entries if entry.text != NONE]
        self._find_references(entries)
        is_stored_so = all(one.text < other.text for one, other in pairwise(entries))
        for some in [entries] if is_stored_so else ([entry] for entry in entries):
            for _, data in self._each(some, exact):
                yield from data

    def interleaved(self, first: Entry, second: Entry) -> Generator[U8]:
        """The reads of two files of mates, by turns."""
        from dnacodecs.formats.pairs import interleaved

        texts = self.joined([first]), self.joined([second])
        yield from interleaved(texts, (first.name, second.name))

    def with_records(self, entries: Sequence[Entry]) -> list[Entry]:
        files = [entry for entry in entries if self.contents.listing.size(entry)]
        others = dict.fromkeys(e.name for e in files if self._rank(e.name) != SEQUENCES)
        if others:
            more = f" and {len(others) - 1:,} more" * (len(others) > 1)
            problem = f"there is no FASTA or FASTQ to label in {next(iter(others))!r}{more}"
            if all(entry.name in others for entry in files):
                raise NoRecordsError(problem)
            remark(Remark.NOTICE, f"{problem}: left out")
        return [entry for entry in files if entry.name not in others]

    def labelled(self, entries: Sequence[Entry]) -> Iterator[bytes]:
        """These files' text, with each record named `sample#contig`."""

        def files() -> Iterator[tuple[str, Store]]:
            for entry in entries:
                yield self._samples.of(entry.name), self.contents.store_of(entry.name)
                self.count += 1

        self._find_references(entries)
        self.contents.store.memory = self._run.memory
        return labelled(files(), self._run)

    def write_labelled(self, entries: Sequence[Entry], folder: Folder) -> None:
        plain = {
            e.name: Entry(e.name, FILE, e.text, e.mode if e.kind == FILE else NONE) for e in entries
        }
        folder.check(list(plain.values()), self.contents.listing.entries.values())
        self.guard.check_outputs(map(folder.path_of, plain))
        for entry in plain.values():
            folder.write(entry, self.labelled([entry]))
        folder.finish()

    @functools.cached_property
    def _samples(self) -> Samples:
        return Samples(self.contents.files, self._rank)

    def _rank(self, name: str) -> int:
        return rank_of(self.contents.store_of(name))

    def each(
        self, entries: Sequence[Entry], exact: bool
    ) -> Iterator[tuple[list[Entry], Iterable[Any]]]:
        """In the order of storing: the entries that have one text, and its bytes. Take them all."""
        self._find_references(entries)
        return self._each(entries, exact)

    def _each(
        self, entries: Sequence[Entry], exact: bool
    ) -> Iterator[tuple[list[Entry], Iterable[Any]]]:
        groups, contents = _by_text(entries), self.contents
        blocks = _Blocks(self._decode_all(None)) if self._is_all(groups) else None
        for same in groups.values():
            start, stop = contents.listing.span(same[0])
            data: Iterable[Any] = (
                blocks.take(stop - start) if blocks else self._by_index(start, stop)
            )
            if recipe := exact and contents.recipe_of(same[0]):
                data = rebuilt(recipe, data, self._run)
            yield same, data
            self.count += len(same)
        if blocks:
            blocks.finish()

    def _by_index(self, start: int, stop: int) -> Iterator[U8]:
        for text in self.contents.texts(start, stop, self._run):
            yield text
            self._run.report(len(text))

    def write(self, entries: Sequence[Entry], folder: Folder, exact: bool = True) -> None:
        """Unless it is `exact`, a compressed file comes as its text, and under that name."""
        listed = self.contents.listing.entries
        chosen = as_unpacked(entries, listed.values(), exact)
        entries = list(chosen.values())
        folder.check(entries, listed.values())
        self.guard.check_outputs(folder.path_of(entry.name) for entry in entries)
        files = [entry for entry in entries if entry.kind in (FILE, HARD_LINK)]
        # A link that is asked for without the file that it leads to comes as that file.
        tree = {entry.name: entry for entry in entries}
        links = [entry for entry in entries if entry.kind == SYMLINK]
        alone = {e.name for e in links if e.text != NONE and not symlinks.followed(e, tree)}
        files += [link._replace(mode=NONE) for link in links if link.name in alone]
        self._find_references(files)
        groups = _by_text(files)
        if self._is_all(groups) and not any(entry.recipe_size for entry in files):
            self._write_all([same[0] for same in groups.values()], folder)
        else:
            for same, data in self._each([same[0] for same in groups.values()], exact=True):
                folder.write(same[0], data)
        for first, *others in groups.values():
            inodes = {_inode(first, chosen): first}
            for entry in others:
                linked = inodes.setdefault(_inode(entry, chosen), entry)
                is_unreadable = linked is entry and not first.mode & 0o400
                if entry.recipe_size != first.recipe_size or is_unreadable:
                    for _, data in self._each([entry], exact=True):
                        folder.write(entry, data)
                elif linked is entry:
                    folder.copy(first, entry)
                else:
                    folder.link(entry, linked)
        for entry in entries:
            if entry.kind == FOLDER:
                folder.make(entry)
            elif entry.kind == SYMLINK and entry.name not in alone:
                folder.link(entry)
        folder.finish()
        self.count = sum(entry.kind != FOLDER for entry in entries)

    def _is_all(self, texts: Sized) -> bool:
        return len(texts) == self.contents.listing.end.texts

    def _find_references(self, entries: Sequence[Entry]) -> None:
        """Later files may need one that the first do not, and nothing is written without it."""
        store, seen = self.contents.store, set[int]()
        for start, stop in (self.contents.listing.span(e) for e in entries if e.text != NONE):
            blocks = range(
                bisect_right(store.text_starts, start) - 1, bisect_left(store.text_starts, stop)
            )
            seen.update(store.locate(block).window for block in blocks if start < stop)
        for links in (store.windows[at].links for at in sorted(seen)):
            if links and links.scope.reference:
                self._search(links.scope.reference).supply(links.contigs)

    def _decode_all(self, place: WriteAt | None) -> Iterator[U8]:
        file: Any = io.BufferedReader(SourceFile(self._source, self.contents.end), _READ_SIZE)
        return decode_file(file, self._run, self._search, place, as_stored=True)

    def _write_all(self, entries: list[Entry], folder: Folder) -> None:
        def count() -> None:
            self.count += 1

        with contextlib.closing(
            _Scatter(entries, self.contents.listing.bounds, folder, count)
        ) as scatter:
            offset = 0
            for text in self._decode_all(scatter.put if hasattr(os, "pwrite") else None):
                scatter.put(offset, text.data)
                offset += len(text)
            scatter.finish()


def _by_text(entries: Iterable[Entry]) -> dict[int, list[Entry]]:
    groups: dict[int, list[Entry]] = {}
    for entry in sorted(entries, key=lambda entry: entry.text):
        if entry.text != NONE:
            groups.setdefault(entry.text, []).append(entry)
    return groups


def as_unpacked(chosen: Iterable[Entry], listed: Iterable[Entry], exact: bool) -> dict[str, Entry]:
    """By name, each entry with the name that it gets, and with no recipe unless that is used."""
    tree = {} if exact else {entry.own_name: entry for entry in listed}
    inflated = {name for name, entry in tree.items() if entry.suffix}

    def unpacked(entry: Entry) -> Entry:
        file = symlinks.followed(entry, tree) or entry if entry.kind == SYMLINK else entry
        # A compressed file that has no other name for its text comes as it was.
        if exact or not file.suffix:
            return entry._replace(name=entry.own_name, suffix="")
        if entry.kind == SYMLINK:
            entry = symlinks.without_suffix(entry, tree, inflated)
        return entry._replace(recipe_size=0, suffix="")

    return {entry.name: unpacked(entry) for entry in chosen}


def _inode(entry: Entry, chosen: dict[str, Entry]) -> str:
    """What hard links have in common: the name of the first."""
    if entry.kind != HARD_LINK:
        return entry.name
    return chosen[entry.target].name if entry.target in chosen else entry.target


class _Blocks:
    """Hands out a run of blocks as files of given sizes."""

    def __init__(self, blocks: Iterator[U8]) -> None:
        self._blocks, self._block = blocks, np.empty(0, np.uint8)

    def take(self, size: int) -> Iterator[U8]:
        while size:
            self._block = self._block if len(self._block) else next(self._blocks)
            text, self._block = self._block[:size], self._block[size:]
            size -= len(text)
            yield text

    def finish(self) -> None:
        """What follows the last block is checked too."""
        for _ in self._blocks:
            pass


class _Scatter:
    """Takes the joined text, in any order and from any thread, to the files that it belongs to."""

    def __init__(
        self, entries: list[Entry], bounds: list[int], folder: Folder, on_file: Callable[[], None]
    ) -> None:
        self._entries, self._bounds = entries, bounds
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
        for number, entry in enumerate(self._entries):
            if self._bounds[number] == self._bounds[number + 1]:
                self._folder.commit(entry, self._folder.open(entry))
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
                self._outputs[number] = self._folder.open(self._entries[number])
                self._missing[number] = self._bounds[number + 1] - self._bounds[number]
            output = self._outputs[number]
        place = output.placer()
        place(offset, data) if place else output.write(data)
        with self._lock:
            self._missing[number] -= len(data)
            if not self._missing[number]:
                del self._missing[number]
                self._folder.commit(self._entries[number], self._outputs.pop(number))
                self._on_file()
