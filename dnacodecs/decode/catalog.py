"""An archive's records: their headers, and where their residues and text are."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from dnacodecs.container import block as kinds
from dnacodecs.container.block import IN_HEADER
from dnacodecs.decode.cache import ENTRY_SIZE
from dnacodecs.decode.diagnosis import check_records
from dnacodecs.decode.store import Store
from dnacodecs.errors import CorruptError, OptionError
from dnacodecs.formats import utf16
from dnacodecs.formats.filler import WIDE_SPACE
from dnacodecs.formats.join import StoredBlock
from dnacodecs.formats.records import Starts
from dnacodecs.kernels import I32, U8

_ASCII_WORD = re.compile(rb"[ \t\v\f]*([^ \t\v\f]*)")
_WORD = re.compile(rb"(?:[ \t\v\f]|%b)*((?:(?!%b)[^ \t\v\f])*)" % (WIDE_SPACE, WIDE_SPACE))
_FIRST_WORDS = re.compile(r"[ \t\v\f]*([^ \t\v\f\n]*)[^\n]*\n")
#: By here a name has ended, whichever characters count as spaces.
_NAME_END = re.compile(rb"[!-~][ \t\v\f]")
_BLOCKS_AT_ONCE = 32
#: A linked window may stand for gigabases, so it is shared out in parts of this many.
_LINKED_PARTITION = 1 << 27


def as_text(header: bytes) -> str:
    return header.decode("utf-8", "surrogateescape")


def name_in(header: bytes) -> bytes:
    return (_ASCII_WORD if header.isascii() else _WORD).match(header)[1]  # type: ignore[index]


def htslib_name_in(header: bytes) -> bytes:
    """To htslib a no-break space is a letter."""
    return _ASCII_WORD.match(header)[1]  # type: ignore[index]


class _BlockRecords(NamedTuple):
    names: bytes
    starts: Starts


class Catalog:
    """Nothing here takes memory for each record, unless it returns something for each."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.format = check_records(store)
        self.firsts = list(accumulate((block.records for block in store.blocks), initial=0))
        self.count = self.firsts[-1]
        #: Whether `names` has met a header that is not ASCII.
        self.has_wide_headers = False

    def check_unambiguous(self, name: str, records: Iterator[int]) -> None:
        """Raise if the records of one name are in several files of a collection."""
        files, holders = self.store.files(), dict[str, None]()
        for record in records if files[1:] else ():
            holders[self.file_of(record, files)] = None
            if len(holders) > 1:
                one, other = holders
                raise OptionError(
                    f"{one!r} and {other!r} both have a record named {name!r}: "
                    "read one of them, as ARCHIVE.dnz/NAME or SAMPLE#NAME"
                )

    def file_of(self, record: int, files: list[tuple[int, str]]) -> str:
        return files[bisect_right(files, self.text_start(record), key=lambda file: file[0]) - 1][1]

    def header(self, record: int, whole: bool = True) -> bytes:
        """Unless it is `whole`, a header that is longer than a block may end after its name."""
        block, records, at = self._find(record)
        start = records.starts.names.item(at)
        stop = records.names.index(b"\n", start)
        front = records.names[start:stop]
        return front if stop + 1 < len(records.names) else self._completed(block, front, whole)

    def residue_start(self, record: int) -> int:
        """Where a record's residues start, or with `count`, where the last one's end."""
        if record == self.count:
            return self.store.residue_starts[-1]
        block, records, at = self._find(record)
        return self.store.residue_starts[block] + records.starts.residues.item(at)

    def span(self, record: int) -> tuple[int, int]:
        """Where a record's residues start, and how many it has."""
        if self.format.has_reads:
            return self._read_span(record)
        block, records, at = self._find(record)
        starts, origin = records.starts.residues, self.store.residue_starts[block]
        start = origin + starts.item(at)
        stop = origin + starts.item(at + 1) if at + 1 < len(starts) else None
        return start, (self.residue_start(record + 1) if stop is None else stop) - start

    def text_start(self, record: int) -> int:
        if record == self.count:
            return self.store.size
        block, records, at = self._find(record)
        starts = records.starts.text
        if self.store.blocks[block].encoding:
            starts = self._original_starts(block, starts)
        return self.store.text_starts[block] + starts.item(at)

    def headers(self, whole: bool = True) -> Iterator[bytes]:
        for lines in self._all_header_lines(whole):
            yield from lines.split(b"\n")[:-1]

    def names(self) -> list[str]:
        found: list[str] = []
        for lines in self._all_header_lines(whole=False):
            if lines.isascii():
                found += _FIRST_WORDS.findall(lines.decode())
            else:
                self.has_wide_headers = True
                found += [as_text(name_in(header)) for header in lines.split(b"\n")[:-1]]
        return found

    def header_texts(self) -> list[str]:
        texts = map(as_text, self._all_header_lines(whole=True))
        return [header for lines in texts for header in lines.split("\n")[:-1]]

    def _all_header_lines(self, whole: bool) -> Iterator[bytes]:
        for group in self.named_blocks():
            for block, stored in group:
                yield self.header_lines(block, self.names_of(block, stored), whole).tobytes()

    def lengths(self) -> list[int]:
        store = self.store
        starts = [
            self._records(block).starts.residues.astype(np.int64) + store.residue_starts[block]
            for block, listed in enumerate(store.blocks)
            if listed.records
        ]
        return np.diff(np.concatenate([*starts, store.residue_starts[-1:]])).tolist()

    def partitions(self) -> list[range]:
        store, firsts = self.store, self.firsts

        def group_of(block: int) -> tuple[int, int]:
            at = store.locate(block).window
            is_linked = store.windows[at].links is not None
            return at, store.residue_starts[block] // _LINKED_PARTITION * is_linked

        groups = list(map(group_of, range(len(store.blocks))))
        cuts = (at for at in range(1, len(groups)) if groups[at] != groups[at - 1])
        bounds = [0, *(firsts[at] for at in cuts), firsts[-1]]
        return [range(first, end) for first, end in pairwise(bounds) if first < end]

    def named_blocks(self) -> Iterator[list[tuple[int, StoredBlock]]]:
        """The blocks in which records start, a few at a time, with their names loaded."""
        blocks = [number for number, block in enumerate(self.store.blocks) if block.records]
        for first in range(0, len(blocks), _BLOCKS_AT_ONCE):
            group = blocks[first : first + _BLOCKS_AT_ONCE]
            yield list(zip(group, self.store.stored(group, [kinds.NAMES]), strict=True))

    def names_of(self, block: int, stored: StoredBlock) -> U8:
        """A block's names stream. Any thread may call this."""
        with self.store.blaming(block):
            names = stored.stream(kinds.NAMES)
            lines = stored.block.records + (stored.block.entry == IN_HEADER)
            if np.count_nonzero(names == ord("\n")) != lines or not lines or names[-1] != ord("\n"):
                raise CorruptError("its names do not fit its records")
        return names

    def header_lines(self, block: int, names: U8, whole: bool) -> U8:
        """From a block's names stream, a `header` line for each record that starts in it."""
        if self.store.blocks[block].entry == IN_HEADER:
            names = names[np.argmax(names == ord("\n")) + 1 :]
        if not self._runs_on(block):
            return names
        lines, newline, front = names[:-1].tobytes().rpartition(b"\n")
        parts = lines, newline, self._completed(block, front, whole), b"\n"
        return np.frombuffer(b"".join(parts), np.uint8)

    def _runs_on(self, block: int) -> bool:
        blocks = self.store.blocks
        return block + 1 < len(blocks) and blocks[block + 1].entry == IN_HEADER

    def _completed(self, block: int, front: bytes, whole: bool) -> bytes:
        """A block's last header, with the part of it that lies in the blocks after it."""
        parts = [front]
        while self._runs_on(block) and (whole or not _NAME_END.search(parts[-1])):
            block += 1
            more = self.names_of(block, *self.store.stored([block], [kinds.NAMES]))
            parts.append(more.tobytes().partition(b"\n")[0])
            if self.store.blocks[block].records:
                break
        return b"".join(parts)

    def _original_starts(self, block: int, parsed_starts: I32) -> I32:
        store = self.store
        starts = store.cache.get(("original starts", block))
        if starts is None:
            text = store.text_at(store.text_starts[block])[1]
            text = utf16.parsed_form(text, store.blocks[block].encoding)
            starts = utf16.original_offsets(text, parsed_starts)
            store.cache.put(("original starts", block), starts, starts.nbytes)
        return starts

    def _read_span(self, read: int) -> tuple[int, int]:
        """A read lies within one block, whose names are not needed to find it."""
        store, block = self.store, bisect_right(self.firsts, read) - 1
        bounds = store.cache.get(("bounds", block))
        if bounds is None:
            [stored] = store.stored([block], [kinds.LAYOUT])
            with store.blaming(block):
                bounds = stored.bounds()
            store.cache.put(("bounds", block), bounds, bounds.nbytes + ENTRY_SIZE)
        at = read - self.firsts[block] + 1
        return store.residue_starts[block] + bounds.item(at), bounds.item(at + 1) - bounds.item(at)

    def _find(self, record: int) -> tuple[int, _BlockRecords, int]:
        block = bisect_right(self.firsts, record) - 1
        return block, self._records(block), record - self.firsts[block]

    def _records(self, block: int) -> _BlockRecords:
        store = self.store
        records = store.cache.get(("records", block))
        if records is None:
            [stored] = store.stored([block], [kinds.LAYOUT, kinds.NAMES])
            names = self.names_of(block, stored)
            if (starts := store.cache.get(("starts", block))) is None:
                with store.blaming(block):
                    starts = stored.record_starts(names)
            records = _BlockRecords(names.tobytes(), starts)
            size = len(names) + 12 * stored.block.records + ENTRY_SIZE
            store.cache.put(("records", block), records, size)
        return records
