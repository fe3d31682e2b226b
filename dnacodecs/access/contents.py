"""A collection's files: their names, and where their text is."""

from __future__ import annotations

import contextlib
import os
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Generator, Iterable
from itertools import accumulate, count

from dnacodecs.access.store import DEFAULT_CACHE_SIZE, Store
from dnacodecs.access.views import BlockRange, store_in_memory
from dnacodecs.container.file_table import SMALL_FILE, read_table
from dnacodecs.container.indexed import Directory, read_directory
from dnacodecs.container.sources import Source
from dnacodecs.engine.blocks import BlockQueue, block_memory
from dnacodecs.engine.workers import Run
from dnacodecs.errors import CorruptError, DnzError, OptionError, UnknownFileError
from dnacodecs.files.inputs import open_source
from dnacodecs.files.naming import archive_name, regular_status
from dnacodecs.files.remarks import Remark, remark
from dnacodecs.kernels import U8
from dnacodecs.links.reference import Lookup

_MOST_SUGGESTED = 3
_MOST_COMPARED = 500


def whole_members(source: Source) -> tuple[Directory, int]:
    """An archive's directory and its end. Of a collection, a killed append is left out."""
    try:
        return read_directory(source), source.size
    except CorruptError:
        from dnacodecs.container.torn import torn_start

        end = torn_start(source)
        if end is None or not (directory := read_directory(source, end)).file_tables:
            raise
    remark(
        Remark.WARNING,
        f"the last {source.size - end:,} bytes were left out: they are an append that did not "
        "finish, or else the collection is cut short",
    )
    return directory, end


def is_collection(path: str) -> bool:
    """Whether a local file is a sound archive with a table of files."""
    if regular_status(path) is None:
        return False
    with contextlib.suppress(DnzError, OSError), contextlib.closing(open_source(path)) as source:
        return bool(read_directory(source).file_tables)
    return False


class Contents:
    """For one thread at a time, as its store is."""

    def __init__(
        self,
        source: Source,
        threads: int,
        cache_size: int = DEFAULT_CACHE_SIZE,
        lookup: Lookup | None = None,
        found: tuple[Directory, int] | None = None,
    ) -> None:
        """`found` is what `whole_members` gave, if it has been called."""
        self.directory, self.end = found or whole_members(source)
        if not self.directory.file_tables:
            raise OptionError("the archive is not a collection: dnz pack makes those")
        self.store = Store(source, threads, cache_size, lookup, self.directory)
        #: Each file's number, in order; and where each starts in the text, then the end.
        self.numbers: dict[str, int] = {}
        self.bounds = [0]
        self._read_members()

    def span(self, name: str) -> tuple[int, int]:
        number = self.numbers.get(name)
        if number is None:
            near = near_misses(name, self.numbers) if isinstance(name, str) else []
            advice = f"did you mean {' or '.join(map(repr, near))}?" if near else "see dnz -l"
            raise UnknownFileError(f"the collection has no file named {name!r}: {advice}")
        return self.bounds[number], self.bounds[number + 1]

    def own_blocks(self, start: int, stop: int) -> range | None:
        """The blocks of the file with this span, unless it may share them."""
        starts = self.store.text_starts
        first, end = bisect_left(starts, start), bisect_left(starts, stop)
        has_own = stop - start >= SMALL_FILE and (starts[first], starts[end]) == (start, stop)
        return range(first, end) if has_own else None

    def store_of(self, name: str) -> Store:
        span = self.span(name)
        if blocks := self.own_blocks(*span):
            return BlockRange(self.store, blocks.start, blocks.stop)
        return store_in_memory(self.store.text(*span))

    def texts(self, start: int, stop: int, run: Run) -> Generator[U8]:
        """A span of the text, by the index. It is checked, and decoded ahead on the threads."""
        store = self.store
        store.memory = run.memory
        blocks = self.own_blocks(start, stop)
        if blocks is None:  # Its neighbours may be next, so its blocks are kept.
            while start < stop:
                first, text = store.text_at(start)
                yield text[start - first : stop - first]
                start = first + len(text)
        elif len(blocks) == 1:
            yield store.text_task(blocks[0])()
        else:
            queue = BlockQueue(run)
            for block in blocks:
                at, number, _ = store.locate(block)
                memory = block_memory(store.windows[at], number)
                yield from queue.add(store.text_task(block), memory)
            yield from queue.finish()

    def _read_members(self) -> None:
        windows, offsets = self.directory.windows, self.directory.member_offsets
        window_offsets = [window.chunk.offset for window in windows]
        sizes = list(accumulate((window.size for window in windows), initial=0))

        def text_before(offset: int) -> int:
            return sizes[bisect_right(window_offsets, offset)]

        tables = deque(self.directory.file_tables)
        for number, (offset, end) in enumerate(zip(offsets, [*offsets[1:], self.end], strict=True)):
            origin, size = text_before(offset), text_before(end) - text_before(offset)
            names: dict[str, None] = {}
            while tables and tables[0].offset < end:
                chunk = tables.popleft()
                listed, before = read_table(chunk), len(names)
                names |= dict.fromkeys(listed.names)
                expected = text_before(chunk.offset) - origin, self.bounds[-1] - origin
                if len(names) != before + len(listed.names):
                    raise CorruptError(f"the table of files at byte {chunk.offset} repeats a name")
                if (listed.position, listed.bounds[0]) != expected:
                    raise CorruptError(f"the table of files at byte {chunk.offset} is out of place")
                self.bounds += [origin + bound for bound in listed.bounds[1:]]
            if size and not names:
                names = {f"unnamed-{number + 1}": None}
                self.bounds.append(origin + size)
            if self.bounds[-1] != origin + size:
                raise CorruptError(
                    f"the files of the member at byte {offset} add up to "
                    f"{self.bounds[-1] - origin:,} bytes, and it holds {size:,}"
                )
            self._add_names(names)

    def _add_names(self, names: dict[str, None]) -> None:
        """Collections that were joined with `cat` may have names in common."""
        if self.numbers.keys().isdisjoint(names.keys()):
            self.numbers.update(zip(names, count(len(self.numbers))))
            return
        for name in names:
            free = name
            if name in self.numbers:
                others = (other for other in other_names(name) if other not in names)
                free = next(other for other in others if other not in self.numbers)
                remark(Remark.WARNING, f"two files are named {name!r}: the later is now {free!r}")
            self.numbers[free] = len(self.numbers)


def other_names(name: str) -> Iterable[str]:
    stem, extension = os.path.splitext(name)
    return (f"{stem}~{copy}{extension}" for copy in count(2))


def near_misses(name: str, names: Iterable[str]) -> list[str]:
    import difflib
    import heapq

    def core(text: str) -> str:
        return text.rpartition("/")[2].casefold()

    wanted = core(archive_name(name, suffix=""))
    if same := [other for other in names if wanted in (c := core(other), c.rpartition(".")[0])]:
        return same[:_MOST_SUGGESTED]
    # Comparing properly with 100,000 names would take seconds.
    parts = {wanted[at : at + 3] for at in range(min(len(wanted), 40))}
    likely = heapq.nlargest(_MOST_COMPARED, names, lambda n: sum(map(n.lower().count, parts)))
    return difflib.get_close_matches(name, likely, _MOST_SUGGESTED)
