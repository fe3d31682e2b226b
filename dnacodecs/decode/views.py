"""One file of a collection as a store of its own."""

from __future__ import annotations

import io
from bisect import bisect_right
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import AbstractContextManager
from itertools import accumulate
from typing import IO, Any

import numpy as np

from dnacodecs.container.block import BlockText
from dnacodecs.container.chunks import read_prefix
from dnacodecs.container.indexed import Directory
from dnacodecs.container.window import Window, make_window
from dnacodecs.decode.cache import Key
from dnacodecs.decode.store import Store, _Location
from dnacodecs.decode.windows import InMemory, WindowParts
from dnacodecs.files.sources import Source, read_some
from dnacodecs.formats.join import StoredBlock
from dnacodecs.kernels import U8
from dnacodecs.kernels.varint import Cursor

#: The kinds of key whose numbers mean the same in every view.
_SHARED_KINDS = frozenset(["window", "tables", "masks"])
_NUMBER_BITS = 64
_PARSED_BLOCK, _PARSED_CACHE_SIZE = 1 << 22, 1 << 20


class _SharedCache:
    """The collection's cache, in which one view's block 0 is not taken for another's."""

    def __init__(self, whole: Store, first_block: int) -> None:
        self._whole, self._mark = whole, first_block + 1 << _NUMBER_BITS

    @property
    def limit(self) -> int:
        return self._whole.cache.limit

    def resize(self, limit: int) -> None:
        self._whole.cache.resize(limit)

    @property
    def indexes(self) -> dict[Hashable, Any]:
        return self._whole.cache.indexes

    def get(self, key: Key) -> Any:
        return self._whole.cache.get(self._own(key))

    def peek(self, key: Key) -> Any:
        return self._whole.cache.peek(self._own(key))

    def put(self, key: Key, value: Any, size: int) -> Any:
        return self._whole.cache.put(self._own(key), value, size)

    def _own(self, key: Key) -> Key:
        return key if key[0] in _SHARED_KINDS else (key[0], key[1] + self._mark)


class BlockRange(Store):
    """Blocks, residues and text count from the range's start. Windows are the collection's."""

    def __init__(self, whole: Store, first: int, end: int) -> None:
        self._whole, self._first = whole, first
        self._text, self._residue = whole.text_starts[first], whole.residue_starts[first]
        self.source, self.threads = whole.source, whole.threads
        self.windows, self.members = whole.windows, 1
        self.cache = _SharedCache(whole, first)  # type: ignore[assignment]
        self.blocks = whole.blocks[first:end]
        self.text_starts = [at - self._text for at in whole.text_starts[first : end + 1]]
        self.residue_starts = [at - self._residue for at in whole.residue_starts[first : end + 1]]
        self.size = self.text_starts[-1]

    def forget(self) -> None:
        self._whole.forget()

    def files(self) -> list[tuple[int, str]]:
        return []

    def residues(self, start: int, stop: int) -> bytes:
        return self._whole.residues(self._residue + start, self._residue + stop)

    def qualities(self, start: int, stop: int) -> bytes:
        return self._whole.qualities(self._residue + start, self._residue + stop)

    def text(
        self, start: int, stop: int, residues: Callable[[int, int], bytes] | None = None
    ) -> bytes:
        origin = self._residue
        shifted = residues and (lambda first, end: residues(first - origin, end - origin))
        return self._whole.text(self._text + start, self._text + min(stop, self.size), shifted)

    def text_at(self, position: int) -> tuple[int, U8]:
        if position >= self.size:
            return position, np.empty(0, np.uint8)
        start, text = self._whole.text_at(self._text + position)
        return start - self._text, text

    def text_task(self, block: int) -> Callable[[], U8]:
        return self._whole.text_task(self._first + block)

    def reads_task(self, block: int) -> Callable[[int], U8]:
        return self._whole.reads_task(self._first + block)

    def passing_text(self, start: int) -> Callable[[], U8]:
        return self._whole.passing_text(self._text + start)

    def stored(self, blocks: Iterable[int], wanted: Iterable[int]) -> list[StoredBlock]:
        return self._whole.stored([self._first + block for block in blocks], wanted)

    def locate(self, block: int) -> _Location:
        return self._whole.locate(self._first + block)

    def blaming(self, block: int) -> AbstractContextManager[None]:
        return self._whole.blaming(self._first + block)


class JoinedText(BlockRange):
    """The text of a collection's files, joined, where that is not how they are stored."""

    problem = "its files are of several kinds, or some are there twice: read them by name"

    def __init__(self, whole: Store, spans: list[tuple[int, int]], problem: str = "") -> None:
        super().__init__(whole, 0, len(whole.blocks))
        self._spans, self.problem = spans, problem or self.problem
        self._starts = list(accumulate((stop - start for start, stop in spans), initial=0))
        self.size = self._starts[-1]

    def text(
        self, start: int, stop: int, residues: Callable[[int, int], bytes] | None = None
    ) -> bytes:
        def read(file: int, first: int, end: int) -> bytes:
            origin = self._spans[file][0]
            return self._whole.text(origin + first, origin + end)

        return self._gather(self._starts, read, start, min(stop, self.size))

    def text_at(self, position: int) -> tuple[int, U8]:
        if position >= self.size:
            return position, np.empty(0, np.uint8)
        file = bisect_right(self._starts, position) - 1
        (origin, stop), skipped = self._spans[file], position - self._starts[file]
        start, text = self._whole.text_at(origin + skipped)
        return position, text[origin + skipped - start : stop - start]

    def block_range(self, position: int) -> range:
        file = bisect_right(self._starts, position) - 1
        (origin, stop), shift = self._spans[file], self._starts[file] - self._spans[file][0]
        block = self._whole.block_range(position - shift)
        return range(max(block.start, origin) + shift, min(block.stop, stop) + shift)

    def passing_text(self, start: int) -> Callable[[], U8]:
        text = self.text_at(start)[1]  # Other files may share its block, so that is kept.
        return lambda: text


def cut_file(file: IO[bytes]) -> Iterator[BlockText]:
    """Text that is only to be parsed, as blocks."""
    from dnacodecs.formats.cutter import Cutter

    cutter = Cutter(_PARSED_BLOCK, level=1)
    while size := read_some(file, cutter.space()):
        yield from cutter.fill(size)
    yield from cutter.finish()


class ParsedFile(Store):
    """For a file that shares its blocks, and so was not parsed from its own start."""

    def __init__(self, text: bytes) -> None:
        from dnacodecs.codecs.levels import Models
        from dnacodecs.formats.split import split

        self._parsed: list[WindowParts] = []
        for block_text in cut_file(io.BytesIO(text)):
            part = split(block_text, Models(level=1))
            prefix, body = make_window(("none", 0), b"", [part.block], [part.stored])
            window = Window(read_prefix(Cursor(prefix, "a file").take, 0))
            self._parsed.append(InMemory(window, body, part.packed))
        directory = Directory(
            Source(), [parts.window for parts in self._parsed], [], [0], [], [], []
        )
        super().__init__(directory.source, 1, _PARSED_CACHE_SIZE, directory=directory)

    def _open_windows(self) -> list[WindowParts]:
        return self._parsed
