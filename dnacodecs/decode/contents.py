"""A collection's files: their names, and where their text is."""

from __future__ import annotations

import contextlib
import fnmatch
from bisect import bisect_left
from collections.abc import Generator, Iterable

from dnacodecs.container.entries import Entry, Listing
from dnacodecs.container.file_table import SMALL_FILE
from dnacodecs.container.indexed import Directory, read_directory
from dnacodecs.container.recipes import Recipe, Recipes
from dnacodecs.decode.blocks import SPARE_BLOCKS, block_memory
from dnacodecs.decode.store import DEFAULT_CACHE_SIZE, Store
from dnacodecs.decode.views import BlockRange, JoinedText, ParsedFile
from dnacodecs.errors import CorruptError, DnzError, OptionError, UnknownFileError
from dnacodecs.files.inputs import open_source
from dnacodecs.files.notices import Remark, remark
from dnacodecs.files.paths import archive_name, is_pattern, regular_status
from dnacodecs.files.sources import Source
from dnacodecs.kernels import U8
from dnacodecs.rlz.scopes import Lookup
from dnacodecs.threads.run import Run

_MOST_SUGGESTED = 3
_MOST_COMPARED = 500


def whole_members(source: Source) -> tuple[Directory, int]:
    """An archive's directory and its end. Of a collection, a killed append is left out."""
    try:
        return read_directory(source), source.size
    except CorruptError:
        from dnacodecs.container.salvage import torn_start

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
        self.listing = Listing(self.directory, lambda said: remark(Remark.WARNING, said))
        #: The entries that have a text, by name and in order.
        self.files = self.listing.files
        self._recipes = Recipes(source, self.directory.recipes)

    def entry(self, name: str) -> Entry:
        entry = self.files.get(name)
        if entry is None:
            raise unknown_file(name, self.files)
        return entry

    def matching(self, pattern: str) -> list[Entry]:
        """The file of this name, or else those that a shell would find for it, in its order."""
        if pattern in self.files or not is_pattern(pattern):
            return [self.entry(pattern)]
        parts = pattern.split("/")
        found = [
            entry
            for _, entry in sorted(self.files.items())
            if any(_matches(name.split("/"), parts) for name in {entry.name, entry.own_name})
        ]
        if not found:
            advice = "see dnz -l (only **/ goes into folders)"
            raise UnknownFileError(f"no file of the collection matches {pattern!r}: {advice}")
        return found

    def spans(self, pattern: str) -> list[tuple[int, int]]:
        """Of files that are read as one text, where none may run into the next."""
        entries = self.matching(pattern)
        spans = list(map(self.listing.span, entries))
        for entry, (start, stop) in zip(entries[:-1], spans, strict=False):
            if start < stop and self.store.text(stop - 1, stop) not in b"\r\n":
                problem = "does not end its last line, and would run into the next file"
                raise OptionError(f"{entry.name!r} {problem}: read the files one at a time")
        return spans

    def span(self, name: str) -> tuple[int, int]:
        return self.listing.span(self.entry(name))

    def recipe_of(self, entry: Entry) -> Recipe | None:
        size = entry.recipe_size
        return Recipe(self._recipes, entry.recipe_start, size) if size else None

    def joined(self) -> Store:
        """The files' texts, joined in order."""
        if self.listing.is_in_order:
            return self.store
        return JoinedText(self.store, list(map(self.listing.span, self.files.values())))

    def texts_from(self, start: int, run: Run) -> Generator[U8]:
        """The joined text from an offset on."""
        position = 0
        for first, stop in map(self.listing.span, self.files.values()):
            if position + stop - first <= start:
                position += stop - first
                continue
            for text in self.texts(first, stop, run):
                if position + len(text) > start:
                    yield text[max(start - position, 0) :]
                position += len(text)

    def check_whole(self) -> None:
        """For a job that is meant to take every file."""
        if self.end < self.store.source.size:
            raise CorruptError(
                f"the collection is cut short after byte {self.end}, so files may be missing: "
                "dnz recover saves all that are whole"
            )

    def own_blocks(self, start: int, stop: int) -> range | None:
        """The blocks of the file with this span, unless it may share them."""
        starts = self.store.text_starts
        first, end = bisect_left(starts, start), bisect_left(starts, stop)
        has_own = stop - start >= SMALL_FILE and (starts[first], starts[end]) == (start, stop)
        return range(first, end) if has_own else None

    def store_matching(self, pattern: str) -> Store:
        first, *more = self.matching(pattern)
        problem = "it is several files: open it as a Collection"
        return (
            JoinedText(self.store, self.spans(pattern), problem)
            if more
            else self.store_of(first.name)
        )

    def store_of(self, name: str) -> Store:
        span = self.span(name)
        if blocks := self.own_blocks(*span):
            return BlockRange(self.store, blocks.start, blocks.stop)
        return ParsedFile(self.store.text(*span))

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
            queue = run.queue(SPARE_BLOCKS)
            for block in blocks:
                at, number, _ = store.locate(block)
                memory = block_memory(store.windows[at], number)
                yield from queue.add(store.text_task(block), memory=memory)
            yield from queue.drain()


def _matches(name: list[str], pattern: list[str]) -> bool:
    """Both are split at their slashes. A name that starts with a dot has to be asked for so."""
    if not name or not pattern:
        return name == pattern
    is_seen = not name[0].startswith(".") or pattern[0].startswith(".")
    if pattern[0] == "**":
        rest = pattern[1:] or ["*"]
        return _matches(name, rest) or (is_seen and _matches(name[1:], pattern))
    return is_seen and fnmatch.fnmatchcase(name[0], pattern[0]) and _matches(name[1:], pattern[1:])


def whole_text(
    source: Source, threads: int, cache_size: int = DEFAULT_CACHE_SIZE, lookup: Lookup | None = None
) -> Store:
    """Of any archive. That of a collection is its files', joined in order."""
    directory = read_directory(source)
    if not directory.reorders:
        return Store(source, threads, cache_size, lookup, directory)
    return Contents(source, threads, cache_size, lookup, (directory, source.size)).joined()


def unknown_file(name: str, names: Iterable[str]) -> UnknownFileError:
    near = near_misses(name, names) if isinstance(name, str) else []
    advice = f"did you mean {' or '.join(map(repr, near))}?" if near else "see dnz -l"
    return UnknownFileError(f"the collection has no file named {name!r}: {advice}")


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
