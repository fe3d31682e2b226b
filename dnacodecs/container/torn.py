"""Tells the unfinished member that a killed append leaves from any other damage."""

from __future__ import annotations

from dnacodecs.container import chunks
from dnacodecs.errors import DnzError
from dnacodecs.files.sources import Source

_READ_SIZE = 1 << 14


class _Ended(Exception):
    """The file ends inside a field."""


class _Walk:
    def __init__(self, source: Source) -> None:
        self._source, self.offset = source, 0
        self._held, self._held_at = b"", 0

    def take_up_to(self, size: int) -> bytes:
        size = max(min(size, self._source.size - self.offset), 0)
        if size and self.offset + size > self._held_at + len(self._held):
            buffer = bytearray(min(max(size, _READ_SIZE), self._source.size - self.offset))
            self._source.read([(self.offset, memoryview(buffer))])
            self._held, self._held_at = bytes(buffer), self.offset
        self.offset += size
        return self._held[self.offset - size - self._held_at : self.offset - self._held_at]

    def take(self, size: int) -> bytes:
        if self.offset + size > self._source.size:
            raise _Ended
        return self.take_up_to(size)

    def expect(self, *forms: bytes) -> bool:
        found = self.take_up_to(len(forms[0]))
        if found not in forms and any(form.startswith(found) for form in forms):
            raise _Ended
        return found in forms

    def pass_member(self) -> bool:
        if not self.expect(*chunks.HEADERS):
            return False
        while (chunk := chunks.read_prefix(self.take, self.offset)).kind != chunks.INDEX:
            self.offset += chunk.body_size
        return self.expect(chunks.footer(chunk.prefix_size))


def torn_start(source: Source) -> int | None:
    """Where the last member starts, if it follows whole ones and is sound as far as it goes."""
    walk, start = _Walk(source), 0
    walk.offset = max(source.size - len(chunks.END_MAGIC), 0)
    if walk.take_up_to(len(chunks.END_MAGIC)) == chunks.END_MAGIC:
        return None  # A damaged size may point past the end, but the end is there.
    walk = _Walk(source)
    try:
        while walk.pass_member() and walk.offset < source.size:
            start = walk.offset
    except _Ended:
        return start or None
    except DnzError:
        pass
    return None
