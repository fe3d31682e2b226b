"""A member's header, chunks, index and footer (docs/format.md), and how they are written."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import xxhash

from dnacodecs.container.foreign import kind_of
from dnacodecs.errors import CorruptError, LimitError, UnsupportedError
from dnacodecs.files.paths import shown, without_suffix
from dnacodecs.kernels import U8
from dnacodecs.kernels.varint import Cursor, varint

MAGIC = b"\x89DNZ"
VERSION = 3
#: The header of each version that is read. The last is the one that is written.
HEADERS = tuple(MAGIC + bytes([version, 0]) for version in range(1, VERSION + 1))
HEADER = HEADERS[-1]
END_MAGIC = b"ZND\x89"
FOOTER_SIZE = 8
CHECK_SIZE = 4
WINDOW, LINKED, INDEX, FILES, ENTRIES, REORDERED, RECIPES = b"WLIfdOr"
WINDOWS = WINDOW, LINKED
PARITY = ord("p")

MAX_HEAD = 1 << 26
MAX_BODY = 1 << 31
_PAGE_BITS = range(12, 25)
#: From this size on, pages are worth a kernel, which lets go of the GIL.
_MANY_PAGES_SIZE = 1 << 20


def checksum(data: Any) -> bytes:
    return (xxhash.xxh3_64_intdigest(data) & 0xFFFF_FFFF).to_bytes(CHECK_SIZE, "little")


def page_checksums(body: U8, bits: int) -> bytes:
    checks, done = b"", 0
    if len(body) >= _MANY_PAGES_SIZE:
        from dnacodecs.kernels.hashing import hash_pages

        words = np.empty(len(body) >> bits, np.uint32)
        hash_pages(body, bits, words)
        checks, done = words.tobytes(), len(words) << bits
    view, starts = body.data, range(done, len(body), 1 << bits)
    return checks + b"".join(checksum(view[at : at + (1 << bits)]) for at in starts)


class Chunk(NamedTuple):
    """A chunk's checked prefix: all of it but the body."""

    offset: int
    kind: int
    head: memoryview
    page_bits: int
    page_checks: bytes
    check: bytes
    prefix_size: int
    body_size: int

    @property
    def body_offset(self) -> int:
        return self.offset + self.prefix_size

    def is_intact(self, page: int, data: Any) -> bool:
        return checksum(data) == self.page_checks[CHECK_SIZE * page : CHECK_SIZE * (page + 1)]

    def check_pages(self, body: U8, pages: Iterable[int]) -> None:
        view, bits = body.data, self.page_bits
        for page in pages:
            if not self.is_intact(page, view[page << bits : (page + 1) << bits]):
                start = self.body_offset + (page << bits)
                stop = min(start + (1 << bits), self.body_offset + self.body_size)
                raise CorruptError(f"the data in bytes {start}-{stop} is damaged (bad checksum)")

    def check_body(self, body: U8) -> None:
        self.check_part(body, 0, self.body_size)

    def check_part(self, body: U8, start: int, stop: int) -> None:
        """The part starts with a page and ends with one."""
        first, end = start >> self.page_bits, -(-stop >> self.page_bits)
        listed = self.page_checks[CHECK_SIZE * first : CHECK_SIZE * end]
        if page_checksums(body[start:stop], self.page_bits) != listed:
            self.check_pages(body, range(first, end))


def check_header(header: bytes, offset: int) -> None:
    if not header or not MAGIC.startswith(header[: len(MAGIC)]):
        if offset:
            raise CorruptError(f"the data at byte {offset} is not the start of an archive")
        kind = kind_of(header) if header else "empty"
        raise CorruptError("not a .dnz archive: " + (f"it is {kind}" if kind else "wrong magic"))
    if len(header) < len(HEADER):
        raise CorruptError(f"the archive is cut short in the header at byte {offset}")
    if header not in HEADERS:
        raise UnsupportedError(
            f"the header at byte {offset} gives format version {header[4]} and flags "
            f"{header[5]:#04x}, but this release reads up to version {VERSION}, with no flags: "
            "upgrade dnacodecs, or else the header is damaged"
        )


def is_meant_as_archive(front: bytes, name: str) -> bool:
    """One whose first bytes are lost or damaged is mended or fails, and is never taken for text."""
    if front and MAGIC.startswith(front[: len(MAGIC)]):
        return True
    is_named = without_suffix(shown(name)) is not None
    is_near = len(front) >= len(MAGIC) and sum(map(int.__ne__, front, MAGIC)) == 1
    return (is_named or is_near) and kind_of(front) is None


def is_foreign(error: Exception) -> bool:
    """Whether `check_header` has named another kind of file."""
    return str(error).startswith("not a .dnz archive: it is")


def read_prefix(take: Callable[[int], Any], offset: int) -> Chunk:
    """Read and check a chunk up to its body. `take(n)` gives the next n bytes, or raises."""
    prefix = bytearray(take(1))

    def take_size(limit: int) -> int:
        start = len(prefix)
        prefix.extend(take(1))
        while prefix[-1] & 0x80 and len(prefix) - start < 9:
            prefix.extend(take(1))
        size = Cursor(bytes(prefix[start:]), f"the chunk at byte {offset}").varint()
        if size > limit:
            raise CorruptError(
                f"the chunk at byte {offset} is damaged: it declares {size} bytes, "
                f"and the limit is {limit}"
            )
        return size

    head_size, body_size = take_size(MAX_HEAD), take_size(MAX_BODY)
    page_bits = take_size(_PAGE_BITS[-1]) if body_size else _PAGE_BITS[0]
    if page_bits not in _PAGE_BITS:
        raise CorruptError(f"the chunk at byte {offset} is damaged: its page size is not valid")
    page_checks = bytes(take(CHECK_SIZE * -(-body_size >> page_bits)))
    head, check = bytes(take(head_size)), bytes(take(CHECK_SIZE))
    prefix += page_checks + head
    if checksum(prefix) != check:
        raise CorruptError(f"the head of the chunk at byte {offset} is damaged (bad checksum)")
    kind = prefix[0]
    if kind not in (*WINDOWS, INDEX, REORDERED) and not ord("a") <= kind <= ord("z"):
        raise UnsupportedError(
            f"the chunk at byte {offset} is of kind {kind:#04x}, which needs a newer dnacodecs"
        )
    size = len(prefix) + CHECK_SIZE
    return Chunk(offset, kind, memoryview(head), page_bits, page_checks, check, size, body_size)


def make_prefix(kind: int, head: bytes, body: U8, is_read_whole: bool = False) -> bytes:
    if len(head) > MAX_HEAD or len(body) > MAX_BODY:
        raise LimitError(
            f"a chunk with a head of {len(head)} bytes and a body of {len(body)} could not be "
            "read back: choose another size of window"
        )
    prefix = bytes([kind]) + varint(len(head)) + varint(len(body))
    if len(body):
        # Pages are what a region read loads. A small body is cheap to load whole.
        bits = 20 if is_read_whole else 14 if len(body) > 1 << 17 else 16
        prefix += bytes([bits]) + page_checksums(body, bits)
    return prefix + head + checksum(prefix + head)


class Index:
    """Lists a member's chunks as they go by. A reader builds the same, and compares."""

    def __init__(self, header: bytes = HEADER) -> None:
        self._sizes = bytearray()
        self._checks = bytearray(header)

    def add(self, prefix_size: int, body_size: int, check: bytes) -> None:
        self._sizes += varint(prefix_size) + varint(body_size)
        self._checks += check

    def head(self) -> bytes:
        return checksum(self._checks) + self._sizes

    def ending(self) -> bytes:
        """The index chunk and the footer."""
        chunk = make_prefix(INDEX, self.head(), np.empty(0, np.uint8))
        return chunk + footer(len(chunk))


def footer(index_size: int) -> bytes:
    return index_size.to_bytes(FOOTER_SIZE - len(END_MAGIC), "little") + END_MAGIC
