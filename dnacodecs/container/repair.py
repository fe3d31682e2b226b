"""Makes an archive's very bytes again, from its parity and from other copies of it."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from dnacodecs.container import chunks
from dnacodecs.container.chunks import Chunk
from dnacodecs.container.members import CutSource, last_member, prefix_at
from dnacodecs.container.mending import Copy, Mender, aligned
from dnacodecs.container.parity import ParityWriter
from dnacodecs.errors import CorruptError, DnzError
from dnacodecs.files.sources import Source
from dnacodecs.kernels import U8
from dnacodecs.kernels.varint import Cursor

Write = Callable[[Any], object]

_STEP, _SECTOR = 1 << 22, 1 << 12
#: Differences between two copies that are this far apart are taken for two separate faults.
_LEAST_GAP = 16
#: Every way to choose between two copies is tried, for up to this many faults under one check.
_MOST_FAULTS = 8


class Repair:
    """Each chunk is checked before it is written, and parity is computed anew."""

    def __init__(self, files: Sequence[Source]) -> None:
        """The first is the archive, and the others are copies of it."""
        self._copies = [aligned(file) for file in files]
        self.mender = Mender(self._copies, _model(self._copies))
        self._sources: list[Source] = [self.mender, *self._copies]
        #: The ranges of what has been written that the archive does not have as they should be.
        self.damage: list[tuple[int, int]] = []
        self._written = 0
        #: Of the member being written, the archive's bytes that are right, and those that are not.
        self._agreed = self._disagreed = 0

    def run(self, write: Write, reread: Callable[[int, int], bytes] | None) -> None:
        """`reread` gives back what was written. It raises `CorruptError` where it cannot go on."""

        def compare_and_write(data: Any) -> None:
            for start in range(0, len(data), _STEP):
                self._compare(np.frombuffer(data[start : start + _STEP], np.uint8))
            write(data)

        model = self.mender.model
        parities = dict(zip(model.starts, (e.parity for e in model.extents), strict=False))
        while (start := self._written) < max(self.mender.size, 1):
            if parity := parities.get(start):
                own = reread and (lambda offset, size: reread(start + offset, size))
                writer = ParityWriter(compare_and_write, own, parity.share)
                self._write_member(writer.write)
                if writer.finish() != parity:
                    raise CorruptError(f"the member at byte {start} does not match its parity")
            else:
                self._write_member(compare_and_write)
            if self._disagreed > self._agreed:
                raise CorruptError(
                    f"from byte {start} on, the others are not copies of this archive"
                )
            self._agreed = self._disagreed = 0

    def _compare(self, data: U8) -> None:
        archive, start = self._copies[0], self._written
        found, self._written = np.empty_like(data), start + len(data)
        archive.read([(start, found.data)])
        differs = found != data
        for first, stop in archive.lost(start, self._written):
            differs[first - start : stop - start] = True
        if self._copies[1:]:
            self._agreed += int(np.count_nonzero((found != 0) & ~differs))
            self._disagreed += int(np.count_nonzero((found != 0) & differs))
        for at in range(0, len(data), _SECTOR) if differs.any() else ():
            if len(places := np.flatnonzero(differs[at : at + _SECTOR])):
                first, stop = start + at + places.item(0), start + at + places.item(-1) + 1
                if self.damage and first - self.damage[-1][1] < _SECTOR:
                    first = self.damage.pop()[0]
                self.damage.append((first, stop))

    def _write_member(self, write: Write) -> None:
        start, listed = self._written, list[tuple[Chunk, bytes]]()
        offset = start + len(chunks.HEADER)
        while (found := self._prefix(offset))[0].kind != chunks.INDEX:
            listed.append(found)
            offset = found[0].body_offset + found[0].body_size
        for header in chunks.HEADERS:  # The index vouches for the header, and implies the footer.
            index = chunks.Index(header)
            for chunk, _ in listed:
                index.add(chunk.prefix_size, chunk.body_size, chunk.check)
            if index.ending().startswith(found[1]):
                break
        else:
            chunks.check_header(self.mender.read_at(start, len(chunks.HEADER)), start)
            raise CorruptError(f"the index at byte {offset} does not match the chunks before it")
        if offset + len(index.ending()) > self.mender.size:  # More may have followed.
            raise CorruptError(f"the archive is cut short at byte {self.mender.size}")
        write(header)
        for chunk, prefix in listed:
            write(prefix)
            step = max(_STEP, 1 << chunk.page_bits)
            for at in range(0, chunk.body_size, step):
                write(self._pages(chunk, at, min(at + step, chunk.body_size)))
        write(index.ending())

    def _prefix(self, offset: int) -> tuple[Chunk, bytes]:
        """Copies that are both damaged in it may disagree about its size."""
        sizes, failures = set[int](), []
        for source in map(CutSource, self._sources):
            try:
                chunk = prefix_at(source, offset)
                return chunk, source.take(offset, chunk.prefix_size)
            except DnzError as error:
                failures.append(error)
                sizes.add(source.reached - offset)
        for size in sorted(size for size in sizes if size > 0):
            for data in self._versions(offset, size):
                with contextlib.suppress(DnzError):
                    return chunks.read_prefix(Cursor(data, "a chunk").take, offset), data
        if offset == len(chunks.HEADER):
            chunks.check_header(self.mender.read_at(0, min(offset, self.mender.size)), 0)
        raise failures[0]

    def _pages(self, chunk: Chunk, start: int, stop: int) -> memoryview:
        data, size = np.empty(stop - start, np.uint8).data, 1 << chunk.page_bits
        self.mender.read([(chunk.body_offset + start, data)])
        for at in range(0, len(data), size):
            page, number = data[at : at + size], start + at >> chunk.page_bits
            if not chunk.is_intact(number, page):
                offset = chunk.body_offset + start + at
                versions = self._versions(offset, len(page))
                if not (found := next((v for v in versions if chunk.is_intact(number, v)), None)):
                    raise CorruptError(
                        f"the data in bytes {offset}-{offset + len(page)} is damaged"
                    )
                page[:] = found
        return data

    def _versions(self, offset: int, size: int) -> Iterator[bytes]:
        """A range as each source has it, and then mixtures of two."""
        versions = list(dict.fromkeys(source.read_at(offset, size) for source in self._sources))
        yield from versions
        for one, other in itertools.combinations(versions, 2):
            yield from _mixtures(
                np.frombuffer(one, np.uint8), np.frombuffer(other, np.uint8), offset
            )


def _mixtures(one: U8, other: U8, offset: int) -> Iterator[bytes]:
    yield np.where(one == 0, other, one).tobytes()  # Right if bytes were only ever zeroed or lost.
    places = np.flatnonzero(one != other)
    is_apart = np.diff(places) > _LEAST_GAP
    for is_cut in (is_apart | (np.diff((places + offset) // _SECTOR) > 0), is_apart):
        faults = np.split(places, np.flatnonzero(is_cut) + 1)
        if len(faults) <= _MOST_FAULTS:
            for choice in itertools.product((one, other), repeat=len(faults)):
                mixed = one.copy()
                for fault, chosen in zip(faults, choice, strict=True):
                    mixed[fault] = chosen[fault]
                yield mixed.tobytes()
            return


def _model(copies: list[Copy]) -> Copy:
    """The longest, unless the archive's own end is intact: a copy may have had more appended."""
    with contextlib.suppress(DnzError):
        last_member(Copy(copies[0].file), copies[0].file.size)
        copies = [copy for copy in copies if copy.size == copies[0].size]
    return max(copies, key=lambda c: (c.size, sum(e.size for e in c.extents if e.parity)))
