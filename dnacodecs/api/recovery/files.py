"""Gives back, under their names, the files of a damaged collection that are whole."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from dnacodecs.api.collections.names import Claims, fault_of
from dnacodecs.api.collections.unpack import Folder
from dnacodecs.api.recovery.blocks import Decoder, Loss, Saved
from dnacodecs.container.file_table import Listed, other_names
from dnacodecs.container.salvage import Damage, Finding, MemberEnd
from dnacodecs.container.window import Window
from dnacodecs.errors import OptionError
from dnacodecs.threads.run import Progress

FOLDER = "files"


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
        elif not isinstance(found, Damage) or found.may_hold_text:
            done = first
            for listed, shift in tables:
                for name, (start, stop) in zip(listed.names, pairwise(listed.bounds), strict=True):
                    is_here = done <= start + shift and stop + shift <= position
                    done = stop + shift if is_here else done
                    span = (start + shift, stop + shift) if is_here else None
                    yield _File(name, (0, 0) if start == stop else span)
            first, tables = position, []


class FileSaver:
    def __init__(self, findings: Sequence[Finding], decoder: Decoder, folder: str) -> None:
        self._files, self._decoder = list(_named_files(findings)), decoder
        self._folder, self._claims = Folder(os.path.join(folder, FOLDER)), Claims()
        self._blocks: list[_Block] = []
        for at, window in enumerate(found for found in findings if isinstance(found, Window)):
            for number, block in enumerate(window.blocks):
                start = self._blocks[-1].stop if self._blocks else 0
                self._blocks.append(_Block(at, number, start, start + block.size))
        #: How many bytes of each block, by window and number, are in the files that were saved.
        self.saved_bytes = dict.fromkeys(((b.window, b.number) for b in self._blocks), 0)
        self._next = 0
        self._latest: tuple[int, Saved | Loss] = -1, Loss("")
        self.report: list[str] = []
        self.is_complete = True

    def save(self, progress: Progress | None) -> None:
        names = self._names()
        self._folder.check([name for name in names if name])
        count = 0
        for (name, span), path in zip(self._files, names, strict=True):
            if path is None:
                self.report.append(f"{name!r} cannot be a file here: its text is with the records")
            elif span is None or not self._save(path, *span):
                self.report.append(f"LOST FILE: {name}")
                self.is_complete = False
            else:
                count += 1
                if progress:
                    progress(span[1] - span[0])
        self.report.append(f"{FOLDER}/: {count:,} whole, of {len(names):,} whose names were found")

    def _names(self) -> list[str | None]:
        names, taken = list[str | None](), set[str]()
        for name, _ in self._files:
            if name in taken:
                name = next(other for other in other_names(name) if other not in taken)
            taken.add(name)
            try:
                self._claims.claim(name, name)
            except OptionError:
                name = ""
            is_short = all(len(os.fsencode(part)) < 256 for part in name.split("/"))
            names.append(name if is_short and not fault_of(name) else None)
        return names

    def _save(self, name: str, start: int, stop: int) -> bool:
        output, parts = self._folder.open(name), []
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
            self._folder.commit(name, output)
        finally:
            output.release()
        for block, size in parts:
            self.saved_bytes[block.window, block.number] += size
        return True
