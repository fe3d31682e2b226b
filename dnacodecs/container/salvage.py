"""Finds the windows of a damaged archive from their own checked heads, without its index."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from typing import NamedTuple

from dnacodecs.container import chunks
from dnacodecs.container.chunks import CHECK_SIZE, FOOTER_SIZE, HEADER, HEADERS, Chunk
from dnacodecs.container.file_table import Listed, read_table
from dnacodecs.container.members import CutShort, CutSource, prefix_at
from dnacodecs.container.window import Window
from dnacodecs.errors import DnzError
from dnacodecs.files.sources import Source
from dnacodecs.kernels.varint import Cursor

_SEARCH_SIZE = 1 << 20
_LONGEST_START = 16
# A member's header, or a window's kind, two sizes and page bits, or the start of a file table.
_START = re.compile(
    b"|".join(map(re.escape, HEADERS))
    + rb"|[WL][\x80-\xff]{0,2}[\x01-\x7f][\x80-\xff]{0,4}[\x01-\x7f][\x0c-\x18]"
    + rb"|[fd][\x80-\xff]{0,3}[\x01-\x7f]\x00"
)
_CODEC_NAME_START = re.compile(rb"[\x01-\x40][a-z0-9]")


class Damage(NamedTuple):
    """Bytes of the archive that are of no use, or with none, a place where some are missing."""

    start: int
    stop: int
    cause: str
    may_hold_text: bool = True


class MemberEnd:
    """The window before was the last of its member."""


#: A chunk stands for itself if it holds entries or recipes, or tells of another order.
Finding = Window | Listed | Chunk | Damage | MemberEnd


def _is_chunk(source: CutSource, offset: int) -> bool:
    with contextlib.suppress(DnzError):
        prefix_at(source, offset)
        return True
    return False


def _is_window(source: CutSource, offset: int, start: bytes) -> bool:
    """A look at the codec's name spares most chance matches the reading of a large head."""
    sizes = Cursor(start[1:], "a chunk")
    _, body_size, page_bits = sizes.varint(), sizes.varint(), sizes.varint()
    name_at = offset + len(start) + CHECK_SIZE * -(-body_size >> page_bits)
    is_named = name_at + 2 <= source.size and _CODEC_NAME_START.match(source.take(name_at, 2))
    return bool(is_named) and _is_chunk(source, offset)


def _is_table(source: CutSource, offset: int, start: bytes) -> bool:
    """A look at what follows it does the same here."""
    end = offset + len(start) + Cursor(start[1:], "a chunk").varint() + CHECK_SIZE
    is_followed = end == source.size or (end < source.size and source.take(end, 1) in b"WLIfdOr")
    return is_followed and _is_chunk(source, offset)


def _next_start(source: CutSource, offset: int) -> int:
    """Where the next member, window or table starts, or the end of the file."""
    for first in range(offset, source.size, _SEARCH_SIZE):
        data, at = source.take(first, min(_SEARCH_SIZE + _LONGEST_START, source.size - first)), 0
        while found := _START.search(data, at):
            is_sound = _is_table if found[0][0] in (chunks.FILES, chunks.ENTRIES) else _is_window
            if found[0] in HEADERS or is_sound(source, first + found.start(), found[0]):
                return first + found.start()
            at = found.start() + 1
    return source.size


def _first_bad_page(source: CutSource, chunk: Chunk) -> int | None:
    for page, at in enumerate(range(0, chunk.body_size, 1 << chunk.page_bits)):
        start, size = chunk.body_offset + at, min(1 << chunk.page_bits, chunk.body_size - at)
        if start + size > source.size or not chunk.is_intact(page, source.take(start, size)):
            return start
    return None


class _Member:
    """What lies between an offset and the next footer or header, or the end of the file."""

    def __init__(self, source: CutSource, offset: int) -> None:
        self._source, self.offset = source, offset
        self.findings: list[Finding] = []
        header = source.header_at(offset)
        self._header_is_known = header is not None
        self._index, self._has_gap = chunks.Index(header or HEADER), False
        if header:
            self.offset += len(HEADER)
        elif _is_chunk(source, offset + len(HEADER)):
            self._pass(offset + len(HEADER), "a header is damaged", may_hold_text=False)
        while self.offset < source.size and not source.header_at(self.offset):
            if self._take_chunk():
                return
        if not self.findings or not isinstance(self.findings[-1], Damage):
            self._pass(self.offset, "the archive is cut short: there is no index here")

    def _pass(self, stop: int, cause: str, may_hold_text: bool = True) -> None:
        self.findings.append(Damage(self.offset, stop, cause, may_hold_text))
        self.offset, self._has_gap = stop, self._has_gap or may_hold_text

    def _take_chunk(self) -> bool:
        """Move past a chunk or some damage, and say whether that ends the member."""
        try:
            chunk = prefix_at(self._source, self.offset)
            if chunk.kind in chunks.WINDOWS:
                self.findings.append(Window(chunk))
            elif chunk.kind == chunks.FILES:
                self.findings.append(read_table(chunk))
            elif chunk.kind in (chunks.ENTRIES, chunks.RECIPES, chunks.REORDERED):
                self.findings.append(chunk)
        except DnzError as error:
            if self._take_damaged_index():
                return True
            self._pass(_next_start(self._source, self.offset + 1), str(error))
            return False
        if chunk.kind == chunks.INDEX:
            self._take_ending(chunk)
            return True
        self._index.add(chunk.prefix_size, chunk.body_size, chunk.check)
        self._pass_body(chunk)
        return False

    def _pass_body(self, chunk: Chunk) -> None:
        """A body is searched only if it was cut, since it may hold an archive stored as text."""
        source, end = self._source, chunk.body_offset + chunk.body_size
        bad = None if _is_chunk(source, end) else _first_bad_page(source, chunk)
        self.offset = end if bad is None else bad
        if bad is not None:
            cause = "is cut short" if end > source.size else "is damaged up to its end"
            self._pass(_next_start(source, bad), f"the chunk at byte {chunk.offset} {cause}")

    def _take_damaged_index(self) -> bool:
        """The right footer in the right place shows that only the index lies before it."""
        if self._has_gap:
            return False
        size = len(self._index.ending())
        footer = chunks.footer(size - FOOTER_SIZE)
        if not self._source.has_at(self.offset + size - FOOTER_SIZE, footer):
            return False
        self._pass(self.offset + size, "an index is damaged", may_hold_text=False)
        self.findings.append(MemberEnd())
        return True

    def _take_ending(self, index: Chunk) -> None:
        source, end = self._source, index.body_offset + FOOTER_SIZE
        # The index's own check covers the header, whose version damage may have hidden.
        skip = 0 if self._header_is_known else CHECK_SIZE
        if self._has_gap or index.head[skip:] == self._index.head()[skip:]:
            self.findings.append(MemberEnd())
        else:
            self._doubt_every_joint(index.offset)
        self.offset = index.body_offset
        if source.has_at(self.offset, chunks.footer(index.prefix_size)):
            self.offset = end
        elif end == source.size or source.header_at(end):
            self._pass(end, "a footer is damaged", may_hold_text=False)
        else:  # Other members may have followed.
            self._pass(_next_start(source, self.offset), "a footer is cut short or overwritten")

    def _doubt_every_joint(self, end: int) -> None:
        cause = "by the index, windows are missing or out of order, perhaps here"
        findings, self.findings = self.findings, []
        for found in findings:
            if isinstance(found, Window):
                self.findings.append(Damage(found.chunk.offset, found.chunk.offset, cause))
            self.findings.append(found)
        self.findings.append(Damage(end, end, cause))


def scan(source: CutSource) -> Iterator[Finding]:
    """In file order. A window's head is intact, and its pages are still to be checked."""
    offset = 0
    while offset < source.size:
        member = _Member(source, offset)
        yield from member.findings
        offset = member.offset


def torn_start(whole: Source) -> int | None:
    """Where the unfinished member of a killed append starts: it is sound as far as it goes."""
    source, start = CutSource(whole), 0
    if source.has_at(max(source.size - len(chunks.END_MAGIC), 0), chunks.END_MAGIC):
        return None  # A damaged size may point past the end, but the end is there.

    def starts_as(offset: int, *forms: bytes) -> bool:
        found = source.take(offset, min(len(forms[0]), source.size - offset))
        return any(form.startswith(found) for form in forms)

    try:
        while start < source.size and starts_as(start, *HEADERS):
            offset = start + len(HEADER)
            while (chunk := prefix_at(source, offset)).kind != chunks.INDEX:
                offset = chunk.body_offset + chunk.body_size
            if not starts_as(chunk.body_offset, chunks.footer(chunk.prefix_size)):
                break
            source.take(chunk.body_offset, FOOTER_SIZE)
            start = chunk.body_offset + FOOTER_SIZE
    except DnzError as error:
        if isinstance(error, CutShort):
            return start or None
    return None
