"""Reads an archive from its index: the windows' heads at once, and their pages on demand."""

from __future__ import annotations

from collections.abc import Iterable
from typing import IO, NamedTuple

import numpy as np

from dnacodecs.container import chunks
from dnacodecs.container.chunks import Chunk
from dnacodecs.container.window import Window
from dnacodecs.errors import CorruptError
from dnacodecs.files.sources import FileSource, Source
from dnacodecs.kernels import U8
from dnacodecs.kernels.varint import Cursor

_TAIL = 1 << 12
_LARGEST_PREFIX = 2 * chunks.MAX_HEAD
# A body starts with its names and its codec's tables, so from afar these come with the head.
_REMOTE_READ_AHEAD = 1 << 16
# But no more than this share of it: a worker that wants one window must not pay for them all.
_READ_AHEAD_SHARE = 32


class _Member(NamedTuple):
    offset: int
    index_chunk: Chunk
    #: Each chunk's offset, prefix size and body size.
    chunks: list[tuple[int, int, int]]


class Directory(NamedTuple):
    source: Source
    windows: list[Window]
    #: The start of each window's body, as far as it was read along with the head.
    previews: list[U8]
    member_offsets: list[int]
    #: The tables of files and of entries.
    file_tables: list[Chunk]
    recipes: list[Chunk]
    #: The chunks that say that the stored text is not the files', joined in order.
    reorders: list[Chunk]


def read_directory(source: Source, end: int | None = None) -> Directory:
    members = _find_members(source, source.size if end is None else end)
    ahead = _REMOTE_READ_AHEAD if source.is_remote else 0
    requests = []
    for member in members:
        spans = [
            (at, at + prefix + min(body // _READ_AHEAD_SHARE, ahead))
            for at, prefix, body in member.chunks
        ]
        # The header comes in one request with the first chunk.
        spans[:1] = [(member.offset, spans[0][1] if spans else member.index_chunk.offset)]
        requests.append([(start, np.empty(stop - start, np.uint8).data) for start, stop in spans])
    source.read([request for group in requests for request in group])
    directory = Directory(source, [], [], [member.offset for member in members], [], [], [])
    for member, group in zip(members, requests, strict=True):
        _add_member(directory, member, [buffer for _, buffer in group])
    return directory


def _add_member(directory: Directory, member: _Member, buffers: list[memoryview]) -> None:
    header = bytes(buffers[0][: len(chunks.HEADER)])
    chunks.check_header(header, member.offset)
    buffers[0] = buffers[0][len(chunks.HEADER) :]
    index = chunks.Index(header)
    for (offset, _, _), buffer in zip(member.chunks, buffers, strict=False):
        cursor = Cursor(buffer, f"the chunk at byte {offset} is damaged: it")
        chunk = chunks.read_prefix(cursor.take, offset)
        if chunk.kind == chunks.INDEX:
            raise cursor.error("is an index in the middle of an archive")
        index.add(chunk.prefix_size, chunk.body_size, chunk.check)
        if chunk.kind in chunks.WINDOWS:
            directory.windows.append(Window(chunk))
            directory.previews.append(np.frombuffer(cursor.rest(), np.uint8))
        elif chunk.kind in (chunks.FILES, chunks.ENTRIES):
            directory.file_tables.append(chunk)
        elif chunk.kind == chunks.REORDERED:
            directory.reorders.append(chunk)
        elif chunk.kind == chunks.RECIPES:
            directory.recipes.append(chunk)
    if index.head() != member.index_chunk.head:
        raise CorruptError(
            f"the index at byte {member.index_chunk.offset} does not match its chunks"
        )


def _read(source: Source, start: int, stop: int) -> bytes:
    buffer = bytearray(stop - start)
    source.read([(start, memoryview(buffer))])
    return bytes(buffer)


def _find_members(source: Source, end: int) -> list[_Member]:
    """Each footer leads to its index, and that to the footer of the member before."""
    members = [last_member(source, end)]
    while members[-1].offset:
        members.append(last_member(source, members[-1].offset))
    return members[::-1]


def last_member(source: Source, end: int) -> _Member:
    """The member that ends at this offset."""
    tail = _read(source, max(end - _TAIL, 0), end)
    index_size = int.from_bytes(tail[-chunks.FOOTER_SIZE : -len(chunks.END_MAGIC)], "little")
    offset = end - chunks.FOOTER_SIZE - index_size
    if not tail.endswith(chunks.END_MAGIC) or offset < 0 or index_size > _LARGEST_PREFIX:
        chunks.check_header(_read(source, 0, min(len(chunks.HEADER), source.size)), 0)
        raise CorruptError(f"the archive is cut short, or damaged: no footer ends at byte {end}")
    if end - offset > len(tail):
        tail = _read(source, offset, end)
    cursor = Cursor(tail[offset - end : -chunks.FOOTER_SIZE], f"the index at byte {offset}")
    index = chunks.read_prefix(cursor.take, offset)
    cursor.finish()
    if index.kind != chunks.INDEX or index.body_size:
        raise CorruptError(f"the footer that ends at byte {end} does not lead to an index")
    entries = Cursor(index.head, f"the index at byte {offset}")
    entries.take(chunks.CHECK_SIZE)
    sizes = []
    while entries.remaining():
        sizes.append((entries.varint(), entries.varint()))
    listed = []
    for prefix_size, body_size in reversed(sizes):
        offset -= prefix_size + body_size
        listed.append((offset, prefix_size, body_size))
        if offset < 0 or not 0 < prefix_size <= _LARGEST_PREFIX:
            break
    else:
        if offset >= len(chunks.HEADER):
            return _Member(offset - len(chunks.HEADER), index, listed[::-1])
    raise entries.error("lists more than the file holds: part of the archive is missing")


def check_appendable(archive: IO[bytes]) -> int:
    """The archive's size. After anything but a whole archive, a new member would be unreadable."""
    source = FileSource(archive, 0, owned=False)
    if source.size:
        last_member(source, source.size)
    return source.size


class Body:
    """A chunk's body, of which only the pages that were asked for are read and checked."""

    def __init__(self, source: Source, chunk: Chunk, preview: U8) -> None:
        self._source, self._chunk = source, chunk
        self.page_bits, self.is_remote = chunk.page_bits, source.is_remote
        self.data = sparse_buffer(chunk.body_size)
        self._loaded = bytearray(-(-chunk.body_size >> chunk.page_bits))
        self.loaded = np.frombuffer(self._loaded, np.uint8)
        self.loaded_bytes = 0
        self.data[: len(preview)] = preview
        is_whole = len(preview) == chunk.body_size
        self._previewed = len(self._loaded) if is_whole else len(preview) >> chunk.page_bits

    def load(self, ranges: Iterable[tuple[int, int]]) -> None:
        bits, loaded = self.page_bits, self._loaded
        pages = sorted(
            {
                page
                for start, stop in ranges
                if start < stop
                for page in range(start >> bits, min(((stop - 1) >> bits) + 1, len(loaded)))
                if not loaded[page]
            }
        )
        runs: list[list[int]] = []
        for page in pages:
            if runs and runs[-1][1] == page:
                runs[-1][1] += 1
            elif page >= self._previewed:
                runs.append([page, page + 1])
        if runs:
            offset, view = self._chunk.body_offset, self.data.data
            self._source.read(
                [(offset + (a << bits), view[a << bits : b << bits]) for a, b in runs]
            )
        self._chunk.check_pages(self.data, pages)
        for page in pages:
            loaded[page] = 1
        self.loaded_bytes += len(pages) << bits


def sparse_buffer(size: int) -> U8:
    """Memory that costs only where it is touched. NumPy's own asks for huge pages."""
    if size < 1 << 20:
        return np.zeros(size, np.uint8)
    import mmap

    return np.frombuffer(mmap.mmap(-1, size, access=mmap.ACCESS_COPY), np.uint8)
