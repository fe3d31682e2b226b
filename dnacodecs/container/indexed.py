"""Reads an archive from its index: the windows' heads at once, and their pages on demand."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import IO, NamedTuple

import numpy as np

from dnacodecs.container import chunks
from dnacodecs.container.chunks import Chunk
from dnacodecs.container.members import MemberPlace, last_member
from dnacodecs.container.retry import mender_of, read_checked
from dnacodecs.container.window import Window
from dnacodecs.errors import CorruptError
from dnacodecs.files.sources import FileSource, Source
from dnacodecs.kernels import U8
from dnacodecs.kernels.buffers import spare
from dnacodecs.kernels.varint import Cursor

# A body starts with its names and its codec's tables, so from afar these come with the head.
_REMOTE_READ_AHEAD = 1 << 16
# But no more than this share of it: a worker that wants one window must not pay for them all.
_READ_AHEAD_SHARE = 32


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
    parity_size: int = 0


def read_directory(source: Source, end: int | None = None) -> Directory:
    return read_checked(source, lambda read: _read_directory(read, end))._replace(source=source)


def _read_directory(source: Source, end: int | None) -> Directory:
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
    directory = Directory(source, [], [], [], [], [], [])
    parity_size = 0
    for member, group in zip(members, requests, strict=True):
        if _add_member(directory, member, [buffer for _, buffer in group]) == {chunks.PARITY}:
            parity_size += sum(prefix + body for _, prefix, body in member.chunks)
        else:  # One of parity holds no text, and does not count as a member.
            directory.member_offsets.append(member.offset)
    return directory._replace(parity_size=parity_size)


def _add_member(directory: Directory, member: MemberPlace, buffers: list[memoryview]) -> set[int]:
    """It gives the kinds of chunk that the member has."""
    header = bytes(buffers[0][: len(chunks.HEADER)])
    chunks.check_header(header, member.offset)
    buffers[0] = buffers[0][len(chunks.HEADER) :]
    index, kinds = chunks.Index(header), set()
    for (offset, _, _), buffer in zip(member.chunks, buffers, strict=False):
        cursor = Cursor(buffer, f"the chunk at byte {offset} is damaged: it")
        chunk = chunks.read_prefix(cursor.take, offset)
        if chunk.kind == chunks.INDEX:
            raise cursor.error("is an index in the middle of an archive")
        index.add(chunk.prefix_size, chunk.body_size, chunk.check)
        kinds.add(chunk.kind)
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
    return kinds


def _find_members(source: Source, end: int) -> list[MemberPlace]:
    """Each footer leads to its index, and that to the footer of the member before."""
    members = [last_member(source, end)]
    while members[-1].offset:
        members.append(last_member(source, members[-1].offset))
    return members[::-1]


def check_appendable(archive: IO[bytes]) -> int:
    """The archive's size. After anything but a whole archive, a new member would be unreadable."""
    source = FileSource(archive, 0, owned=False)
    if source.size:
        try:
            last_member(source, source.size)
        except CorruptError as error:
            advice = "; dnz repair may mend it" if mender_of(source) else ""
            raise CorruptError(f"{error}{advice}") from None
    return source.size


class Body:
    """A chunk's body, of which only the pages that were asked for are read and checked."""

    def __init__(self, source: Source, chunk: Chunk, preview: U8) -> None:
        self.source, self._chunk = source, chunk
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
        if pages:
            read_checked(self.source, functools.partial(self._read_pages, pages))
        for page in pages:
            loaded[page] = 1
        self.loaded_bytes += len(pages) << bits

    def _read_pages(self, pages: list[int], source: Source) -> None:
        runs: list[list[int]] = []
        for page in pages:
            if runs and runs[-1][1] == page:
                runs[-1][1] += 1
            elif page >= self._previewed or source is not self.source:
                runs.append([page, page + 1])
        if runs:
            offset, view, bits = self._chunk.body_offset, self.data.data, self.page_bits
            source.read([(offset + (a << bits), view[a << bits : b << bits]) for a, b in runs])
        self._chunk.check_pages(self.data, pages)


def read_body_part(source: Source, chunk: Chunk, start: int, stop: int) -> U8:
    """A long part of a body, checked, in one go and in memory that no `Body` keeps."""
    bits, body = chunk.page_bits, spare(chunk.body_size)
    first, end = start >> bits << bits, min(-(-stop >> bits) << bits, chunk.body_size)

    def read(source: Source) -> None:
        source.read([(chunk.body_offset + first, body.data[first:end])])
        chunk.check_part(body, first, end)

    read_checked(source, read)
    return body[start:stop]


def sparse_buffer(size: int) -> U8:
    """Memory that costs only where it is touched. NumPy's own asks for huge pages."""
    if size < 1 << 20:
        return np.zeros(size, np.uint8)
    import mmap

    return np.frombuffer(mmap.mmap(-1, size, access=mmap.ACCESS_COPY), np.uint8)
