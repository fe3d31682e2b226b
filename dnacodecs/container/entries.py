"""A collection's entries: files, folders and links, and where their text is (docs/format.md)."""

from __future__ import annotations

import functools
import itertools
import math
import os
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dnacodecs.container.chunks import CHECK_SIZE, ENTRIES, FILES, Chunk, checksum, make_prefix
from dnacodecs.container.file_table import MOST_BYTES, ZSTD_LEVEL, encoded_name, read_table
from dnacodecs.container.indexed import Directory
from dnacodecs.errors import CorruptError
from dnacodecs.files.paths import with_suffix
from dnacodecs.kernels import zstd
from dnacodecs.kernels.varint import Cursor, varint

FILE, FOLDER, SYMLINK, HARD_LINK = range(4)
#: A text, a mode or a time that an entry does not have.
NONE = -1
_COLUMNS, _STRINGS = 6, 3


class Entry(NamedTuple):
    #: What readers of its text call it.
    name: str
    kind: int = FILE
    #: The number of its text, among those that the archive stores. Entries may share one.
    text: int = NONE
    mode: int = NONE
    #: In nanoseconds.
    mtime: int = NONE
    #: Where its recipe is, among the bytes of all the archive's recipes.
    recipe_start: int = 0
    recipe_size: int = 0
    #: What its own name has beyond `name`, such as ".gz".
    suffix: str = ""
    #: What a symbolic link holds, or the entry that a hard link is another name of.
    target: str = ""

    @property
    def own_name(self) -> str:
        return with_suffix(self.name, self.suffix)


class Origin(NamedTuple):
    """What comes before a member: how many texts, and how many bytes of recipes."""

    texts: int = 0
    recipes: int = 0


def opening(level: int) -> bytes:
    """The first chunk of a collection's member. It tells a reader of a pipe to keep what comes."""
    return make_prefix(ENTRIES, bytes([level]), np.empty(0, np.uint8))


def level_of(directory: Directory) -> int | None:
    """The level at which a collection's first member was packed, if it says."""
    heads = (chunk.head for chunk in directory.file_tables if len(chunk.head) == 1)
    return next((head[0] for head in heads if 1 <= head[0] <= 9), None)


def make_tables(
    entries: Sequence[Entry], names: Sequence[str], origin: Origin, earlier: Directory | None
) -> Iterator[bytes]:
    """A member's chunks. `names` are those of its own texts, which come after `earlier`."""
    refers_back = earlier is not None and any(0 <= e.text < origin.texts for e in entries)
    back = len(earlier.member_offsets) if earlier and refers_back else 0
    lineage = varint(back) + (_lineage(earlier, 0, math.inf) if earlier and back else b"")
    rows, strings = list[tuple[int, ...]](), bytearray()
    for number, entry in enumerate(entries, 1):
        text = entry.text - origin.texts
        is_named = entry.text != NONE and text >= 0 and names[text] == entry.name
        fields = "" if is_named else entry.name, entry.suffix, entry.target
        strings += b"".join(encoded_name(field) + b"\0" for field in fields)
        recipe = entry.recipe_start - origin.recipes if entry.recipe_size else 0
        kind = 2 * entry.kind + (entry.text != NONE)
        text = 0 if entry.text == NONE else text
        rows.append((kind, entry.mode, entry.recipe_size, entry.mtime, text, recipe))
        if number == len(entries) or len(strings) + 8 * _COLUMNS * len(rows) > MOST_BYTES // 2:
            numbers = np.array(rows, "<i8").T.copy()
            numbers[3:] = np.diff(numbers[3:], prepend=0)
            planes = (numbers << 1 ^ numbers >> 63).view(np.uint8).reshape(_COLUMNS, -1, 8)
            content = bytes(strings) + planes.transpose(0, 2, 1).tobytes()
            head = varint(len(names)) + lineage + varint(len(rows)) + varint(len(strings))
            yield make_prefix(ENTRIES, head + zstd.compress(content, ZSTD_LEVEL), np.empty(0, "u1"))
            rows, strings = [], bytearray()


class Table:
    """One chunk of entries, whose texts and recipes count from its member's first."""

    def __init__(self, chunk: Chunk) -> None:
        self._head = head = Cursor(chunk.head, f"the table of entries at byte {chunk.offset}")
        self.text_count, self.back = head.varint(), head.varint()
        self.lineage = bytes(head.take(CHECK_SIZE if self.back else 0))
        count, strings_size = head.varint(), head.varint()
        size = strings_size + 8 * _COLUMNS * count
        if not count or size > MOST_BYTES or chunk.body_size:
            raise head.error("has a size that is not valid")
        try:
            content = zstd.decompress(head.rest(), size)
        except CorruptError as error:
            raise head.error(f"is damaged: {error}") from None
        self._strings = (
            content[:strings_size].tobytes().decode("utf-8", "surrogateescape").split("\0")
        )
        if self._strings.pop() or len(self._strings) != _STRINGS * count:
            raise head.error("has names that do not fit it")
        planes = content[strings_size:].reshape(_COLUMNS, 8, count).transpose(0, 2, 1)
        folded = planes.copy().view("<u8").reshape(_COLUMNS, count)
        self._numbers = numbers = (folded >> 1 ^ -(folded & 1)).view("<i8")
        numbers[3:] = numbers[3:].cumsum(axis=1)
        is_valid = (numbers[0] >= 1) & (numbers[0] <= 7) & (numbers[0] != 3) & (numbers[0] != 6)
        if not (is_valid & (numbers[1] >= NONE) & (numbers[1] <= 0o7777) & (numbers[2] >= 0)).all():
            raise head.error("has an entry that is not valid")

    def entries(self, names: Sequence[str], origin: Origin) -> list[Entry]:
        """`names` are those of the texts up to this member's last."""
        kinds, modes, recipe_sizes, mtimes, texts, recipes = self._numbers
        has_text = kinds & 1 == 1
        least = 0 if self.back else origin.texts
        texts = np.where(has_text, texts + origin.texts, NONE)
        if not (~has_text | (texts >= least) & (texts < len(names))).all():
            raise self._head.error("names a text that is not there")
        own = self._strings[::_STRINGS]
        if any(text == NONE and not name for name, text in zip(own, texts.tolist(), strict=True)):
            raise self._head.error("has names that do not fit it")
        starts = np.where(recipe_sizes, recipes + origin.recipes, 0)
        columns = [c.tolist() for c in (kinds >> 1, texts, modes, mtimes, starts, recipe_sizes)]
        own = [name or names[text] for name, text in zip(own, columns[1], strict=True)]
        return list(map(Entry, own, *columns, *(self._strings[at::_STRINGS] for at in (1, 2))))


class Listing:
    """What the tables of all of a collection's members say, checked."""

    def __init__(self, directory: Directory, warn: Callable[[str], object] = str) -> None:
        self._directory, self._warn = directory, warn
        #: Where each text starts among the stored ones, and then their end.
        self.bounds = [0]
        #: By name, in the collection's order.
        self.entries: dict[str, Entry] = {}
        self._text_names: list[str] = []
        self._window_offsets = [window.chunk.offset for window in directory.windows]
        self._sizes = list(itertools.accumulate((w.size for w in directory.windows), initial=0))
        tables, recipes, recipe_bytes = directory.file_tables[::-1], directory.recipes[::-1], 0
        for number, end in enumerate([*directory.member_offsets[1:], math.inf]):
            own = []
            while tables and tables[-1].offset < end:
                own.append(tables.pop())
            self._add_member(number, end, own, Origin(len(self._text_names), recipe_bytes))
            while recipes and recipes[-1].offset < end:
                recipe_bytes += recipes.pop().body_size
        #: What a member that is appended comes after.
        self.end = Origin(len(self._text_names), recipe_bytes)

    @functools.cached_property
    def files(self) -> dict[str, Entry]:
        """The entries that have a text."""
        return {name: entry for name, entry in self.entries.items() if entry.text != NONE}

    @functools.cached_property
    def is_in_order(self) -> bool:
        """Whether the stored text is the files', joined in order."""
        return [entry.text for entry in self.files.values()] == list(range(self.end.texts))

    def span(self, entry: Entry) -> tuple[int, int]:
        return self.bounds[entry.text], self.bounds[entry.text + 1]

    def size(self, entry: Entry) -> int:
        return 0 if entry.text == NONE else self.bounds[entry.text + 1] - self.bounds[entry.text]

    def _text_before(self, offset: float) -> int:
        return self._sizes[bisect_right(self._window_offsets, offset)]

    def _add_member(self, number: int, end: float, chunks: list[Chunk], origin: Origin) -> None:
        offsets = self._directory.member_offsets
        names = self._read_texts(number, end, [chunk for chunk in chunks if chunk.kind == FILES])
        self._text_names += names
        entries: list[Entry] = []
        for table in (Table(chunk) for chunk in chunks if chunk.kind != FILES and chunk.head[1:]):
            first = offsets[number - table.back] if table.back <= number else None
            if table.text_count != len(names):
                raise CorruptError(f"the tables of the member at byte {offsets[number]} disagree")
            if table.back and (
                first is None or _lineage(self._directory, first, offsets[number]) != table.lineage
            ):
                raise CorruptError(
                    f"the member at byte {offsets[number]} shares files with earlier ones that are "
                    "not there: the first part of the archive is missing"
                )
            entries += table.entries(self._text_names, origin)
        texts = itertools.count(origin.texts)
        self._add(
            entries or list(map(Entry, names, itertools.repeat(FILE), texts)), offsets[number]
        )

    def _read_texts(self, number: int, end: float, chunks: list[Chunk]) -> list[str]:
        offset, bounds, names = self._directory.member_offsets[number], self.bounds, list[str]()
        origin, stop = self._text_before(offset), self._text_before(end)
        for chunk in chunks:
            listed = read_table(chunk)
            expected = self._text_before(chunk.offset) - origin, bounds[-1] - origin
            if (listed.position, listed.bounds[0]) != expected:
                raise CorruptError(f"the table of files at byte {chunk.offset} is out of place")
            names += listed.names
            bounds += [origin + bound for bound in listed.bounds[1:]]
        if stop > origin and not names:
            names = [f"unnamed-{number + 1}"]
            bounds.append(stop)
        if bounds[-1] != stop:
            raise CorruptError(
                f"the files of the member at byte {offset} add up to "
                f"{bounds[-1] - origin:,} bytes, and it holds {stop - origin:,}"
            )
        return names

    def _add(self, entries: list[Entry], offset: int) -> None:
        """Collections that were joined with `cat` may have names in common."""
        own, known = {entry.name: entry for entry in entries}, self.entries
        if len(own) != len(entries):
            raise CorruptError(f"a table of the member at byte {offset} repeats a name")
        if known.keys().isdisjoint(own):
            known |= own
            return
        renamed: dict[str, str] = {}
        for name, entry in own.items():
            if name in known and not entry.kind == known[name].kind == FOLDER:
                free = next(n for n in other_names(name) if n not in own and n not in known)
                self._warn(f"two files are named {name!r}: the later is now {free!r}")
                renamed[name], entry = free, entry._replace(name=free)
            elif name in known:
                entry = entry._replace(mode=entry.mode & known[name].mode)
            if entry.kind == HARD_LINK:
                entry = entry._replace(target=renamed.get(entry.target, entry.target))
            known[entry.name] = entry


def other_names(name: str) -> Iterable[str]:
    stem, extension = os.path.splitext(name)
    return (f"{stem}~{copy}{extension}" for copy in itertools.count(2))


def _lineage(directory: Directory, start: int, stop: float) -> bytes:
    """A check of the windows, tables and recipes in a stretch of the archive."""
    found = [*(w.chunk for w in directory.windows), *directory.file_tables, *directory.recipes]
    found.sort(key=lambda chunk: chunk.offset)
    return checksum(b"".join(chunk.check for chunk in found if start <= chunk.offset < stop))
