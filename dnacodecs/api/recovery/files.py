"""Gives back, under their names, the files of a damaged collection that are whole."""

from __future__ import annotations

import functools
import os
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import IO, NamedTuple

from dnacodecs.api.collections.folder import Folder
from dnacodecs.api.collections.names import Claims, fault_of
from dnacodecs.api.exact import rebuilt
from dnacodecs.api.recovery.blocks import Decoder, Loss, Saved
from dnacodecs.container.chunks import ENTRIES, RECIPES, REORDERED, Chunk
from dnacodecs.container.entries import FOLDER, NONE, SYMLINK, Entry, Origin, Table, other_names
from dnacodecs.container.file_table import Listed
from dnacodecs.container.members import CutSource
from dnacodecs.container.recipes import Recipe, Recipes
from dnacodecs.container.salvage import Damage, Finding, MemberEnd, scan
from dnacodecs.container.window import Window
from dnacodecs.errors import CorruptError, DnzError, OptionError
from dnacodecs.files import paths
from dnacodecs.files.sources import Source
from dnacodecs.rlz.scopes import Lookup
from dnacodecs.threads.run import Progress, Run

_FILES = "files"


class _File(NamedTuple):
    name: str
    #: In the text of the windows that were found. None if a gap of unknown size touches it.
    span: tuple[int, int] | None


class _Block(NamedTuple):
    window: int
    number: int
    start: int
    stop: int


def _named_files(findings: Sequence[Finding]) -> Iterator[_File]:
    """A table vouches only for the windows that no gap parts it from."""
    first = position = 0
    tables: list[tuple[Listed, int]] = []
    for found in [*findings, MemberEnd()]:
        if isinstance(found, Window):
            position += found.size
        elif isinstance(found, Listed):
            tables.append((found, position - found.position))
        elif isinstance(found, MemberEnd) or (isinstance(found, Damage) and found.may_hold_text):
            done = first
            for listed, shift in tables:
                for name, (start, stop) in zip(listed.names, pairwise(listed.bounds), strict=True):
                    is_here = done <= start + shift and stop + shift <= position
                    done = stop + shift if is_here else done
                    span = (start + shift, stop + shift) if is_here else None
                    yield _File(name, (0, 0) if start == stop else span)
            first, tables = position, []


def _entries_in(findings: Sequence[Finding]) -> Iterator[Entry | None]:
    """None stands for those of a member whose tables are not all there."""
    names, origin, recipe_bytes, is_certain = list[str](), Origin(), 0, True
    tables: list[Chunk] = []
    for found in [*findings, MemberEnd()]:
        if isinstance(found, Listed):
            names += found.names
        elif isinstance(found, Chunk):
            recipe_bytes += found.body_size
            tables += [found] * (found.kind == ENTRIES)
        elif isinstance(found, MemberEnd):
            try:
                read = [Table(chunk) for chunk in tables if chunk.head[1:]]
                is_whole = all(table.text_count == len(names) - origin.texts for table in read)
                is_whole = is_whole and bool(read or not tables)
                # Texts of earlier members go by number, so none of those may be missing.
                if not is_whole or (not is_certain and any(table.back for table in read)):
                    raise CorruptError
                yield from [entry for table in read for entry in table.entries(names, origin)]
            except CorruptError:
                is_certain = False
                yield None
            origin, tables = Origin(len(names), recipe_bytes), []


def whole_files(
    source: Source, run: Run, lookup: Lookup, cap: int | None, is_whole: bool = False
) -> dict[str, bool]:
    """By name, whether each file of a collection can be read, unless all are known to be whole."""
    findings = list(scan(cut := CutSource(source)))
    windows = [found for found in findings if isinstance(found, Window)]
    if cap is not None and sum(window.size for window in windows) > cap:
        return {}
    decoder, texts = Decoder(cut, windows, run, lookup), list(_named_files(findings))
    recipes = Recipes(cut, [f for f in findings if isinstance(f, Chunk) and f.kind == RECIPES])
    has_text = [is_whole or bool(span and decoder.has(*span)) for _, span in texts]
    files = {text.name: has for text, has in zip(texts, has_text, strict=True)}
    for entry in filter(None, _entries_in(findings)):
        if entry.text != NONE:
            files[entry.name] = has_text[entry.text]
            try:
                if entry.recipe_size and not is_whole:
                    deque(Recipe(recipes, entry.recipe_start, entry.recipe_size).stored(), 0)
            except DnzError:
                files[entry.name] = False
    return files


def save_original(
    findings: Sequence[Finding], source: Source, run: Run, text: str | None, folder: str, name: str
) -> str | None:
    """For an archive of one compressed file, whose whole text is at `text`: the report's line."""
    chunks = [found for found in findings if isinstance(found, Chunk) and found.kind == RECIPES]
    if not chunks:
        return None
    try:
        if text is None:
            raise CorruptError("its text is not whole")
        recipes = Recipes(source, chunks)
        name = paths.with_suffix(name, recipes.suffix)
        with open(text, "rb") as file:
            data = rebuilt(Recipe(recipes, 0, recipes.size), _pieces(file), run)
            Folder(os.path.join(folder, _FILES)).write(Entry(name), data)
    except DnzError as error:
        return f"LOST: the compressed file's own bytes ({error})"
    return f"{_FILES}/{name}: the compressed file, as it was"


def _pieces(file: IO[bytes]) -> Iterator[bytes]:
    return iter(functools.partial(file.read, 1 << 22), b"")


class FileSaver:
    def __init__(self, findings: Sequence[Finding], decoder: Decoder, folder: str) -> None:
        self._files, self._decoder = list(_named_files(findings)), decoder
        self._folder, self._claims = Folder(os.path.join(folder, _FILES)), Claims()
        self._blocks: list[_Block] = []
        for at, window in enumerate(found for found in findings if isinstance(found, Window)):
            for number, block in enumerate(window.blocks):
                start = self._blocks[-1].stop if self._blocks else 0
                self._blocks.append(_Block(at, number, start, start + block.size))
        #: How many bytes of each block, by window and number, are in the files that were saved.
        self.saved_bytes = dict.fromkeys(((b.window, b.number) for b in self._blocks), 0)
        #: By the number of each text that is whole, the file that has it.
        self._saved: dict[int, Entry] = {}
        self._next = 0
        self._latest: tuple[int, Saved | Loss] = -1, Loss("")
        self.report: list[str] = []
        #: By the name of its text, what is said of each file that is lost.
        self._lost: dict[str, str] = {}
        self._summary = ""

    def save(self, progress: Progress | None) -> None:
        names = self._names()
        self._folder.check([Entry(name) for name in names if name])
        count = 0
        for text, ((name, span), path) in enumerate(zip(self._files, names, strict=True)):
            if path is None:
                self.report.append(f"{name!r} cannot be a file here: its text is with the records")
            elif span is None or not self._save(path, *span):
                self._lost[name] = name
            else:
                count += 1
                self._saved[text] = Entry(path)
                if progress:
                    progress(span[1] - span[0])
        self._summary = f"{_FILES}/: {count:,} whole, of {len(names):,} whose names were found"

    def complete(self, findings: Sequence[Finding], source: Source, run: Run) -> None:
        """Add what the tables of entries tell: duplicates, compressed files, links and modes."""
        found = [chunk for chunk in findings if isinstance(chunk, Chunk)]
        recipes = Recipes(source, [chunk for chunk in found if chunk.kind == RECIPES])
        entries = list(_entries_in(findings))
        if None in entries and any(chunk.kind in (REORDERED, RECIPES) for chunk in found):
            self.report.append(
                "LOST: a table of entries, so files that were there twice, links and .gz bytes"
            )
        for entry in filter(None, entries):
            text, own = self._saved.get(entry.text), entry._replace(name=entry.own_name)
            is_twin = entry.text != NONE and entry.name != self._files[entry.text].name
            if entry.kind == SYMLINK and entry.text != NONE and text is None:
                self._lost[entry.name] = f"{own.name} (a link to a lost file)"
            if not (is_twin or entry.recipe_size) or entry.kind == SYMLINK:
                continue
            try:
                if text is None:
                    raise CorruptError("its text is lost")
                is_text_file = own.name == text.name
                self._claims.claim(Entry(own.name + ".original" * is_text_file), own.name)
                with open(self._folder.path_of(text.name), "rb") as file:
                    data = _pieces(file)
                    if entry.recipe_size:
                        data = rebuilt(
                            Recipe(recipes, entry.recipe_start, entry.recipe_size), data, run
                        )
                    self._folder.write(
                        own._replace(name=own.name + ".original" * is_text_file), data
                    )
            except DnzError as error:
                self._lost[entry.name] = own.name if text is None else f"{own.name} ({error})"
        self._restore_tree([entry for entry in entries if entry])
        self.report += [*(f"LOST FILE: {said}" for said in self._lost.values()), self._summary]

    def _restore_tree(self, entries: list[Entry]) -> None:
        """Links come when nothing more is written, and a folder's mode when all is in it."""
        others = [
            e._replace(name=e.own_name, suffix="") for e in entries if e.kind in (FOLDER, SYMLINK)
        ]
        folders = []
        for entry in sorted(others, key=lambda entry: entry.kind):
            try:
                self._claims.claim(entry, entry.name)
                self._folder.check([entry])
                self._folder.link(entry) if entry.kind == SYMLINK else self._folder.make(entry)
                folders += [entry] * (entry.kind == FOLDER)
            except (OptionError, OSError) as error:
                self.report.append(f"{entry.name!r} is left out: {error}")
        saved = (
            e for e in entries if e.kind != SYMLINK and self._saved.get(e.text) == Entry(e.name)
        )
        for entry in [*saved, *sorted(folders, reverse=True)]:
            self._folder.set_attributes(entry)

    def _names(self) -> list[str | None]:
        names, taken = list[str | None](), set[str]()
        for name, _ in self._files:
            if name in taken:
                name = next(other for other in other_names(name) if other not in taken)
            taken.add(name)
            try:
                self._claims.claim(Entry(name), name)
            except OptionError:
                name = ""
            is_short = all(len(os.fsencode(part)) < 256 for part in name.split("/"))
            names.append(name if is_short and not fault_of(name) else None)
        return names

    def _save(self, name: str, start: int, stop: int) -> bool:
        output, parts = self._folder.open(Entry(name)), []
        try:
            while start < stop:
                while self._blocks[self._next].stop <= start:
                    self._next += 1
                block = self._blocks[self._next]
                if self._latest[0] != self._next:
                    self._latest = self._next, self._decoder.block(block.window, block.number)
                if isinstance(saved := self._latest[1], Loss):
                    return False
                text = saved.text[start - block.start : stop - block.start]
                output.write(text.data)
                parts.append((block, len(text)))
                start += len(text)
            self._folder.commit(Entry(name), output)
        finally:
            output.release()
        for block, size in parts:
            self.saved_bytes[block.window, block.number] += size
        return True
