"""An archive's bytes as they were written, as far as its parity and other copies of it tell."""

from __future__ import annotations

import contextlib
import functools
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate, islice
from typing import NamedTuple

import numpy as np

from dnacodecs.codecs.levels import LEAST_SHARE, WHOLE_SHARE
from dnacodecs.container import chunks, reed_solomon
from dnacodecs.container.members import CutSource, is_unreadable, last_member, prefix_at
from dnacodecs.container.parity import (
    PACKET_HEAD,
    PACKET_MAGIC,
    Parity,
    group_size,
    is_intact,
    member_of,
)
from dnacodecs.errors import DnzError
from dnacodecs.files.sources import Request, Source
from dnacodecs.kernels import U8

_SECTOR = 1 << 12
_FIRST_SEARCH, _STEP = 1 << 15, 1 << 22
#: A search for packets gives up after so many that are not intact, which bounds forgeries.
_MOST_FALSE_PACKETS = 1 << 12
_GROUPS_KEPT = 2


class Extent(NamedTuple):
    """A member with its parity member, or else bytes that no parity was found for."""

    #: Where it starts in the file, and where the next one does. Bytes outside the file are lost.
    start: int
    stop: int
    #: As it was written.
    size: int
    parity: Parity | None = None


class Copy(Source):
    """A file with each extent in its place. What is missing or unreadable reads as zeros."""

    may_mend = False

    def __init__(self, file: Source, extents: list[Extent] | None = None) -> None:
        self.file, self.name, self.is_remote = file, file.name, file.is_remote
        self.extents = extents or [Extent(0, file.size, file.size)]
        self.starts = list(accumulate((extent.size for extent in self.extents), initial=0))
        self.size = self.starts[-1]
        #: The offsets in the file of the sectors that could not be read.
        self.unreadable: set[int] = set()

    def parts(self, offset: int, buffer: memoryview) -> Iterator[tuple[int, int, memoryview]]:
        """A request, cut by extent: its number, the offset in it, and the buffer."""
        while len(buffer) and offset < self.size:
            at = bisect_right(self.starts, offset) - 1
            part = buffer[: self.starts[at + 1] - offset]
            yield at, offset - self.starts[at], part
            offset, buffer = offset + len(part), buffer[len(part) :]

    def read(self, requests: list[Request]) -> None:
        present = []
        for offset, buffer in requests:
            np.frombuffer(buffer, np.uint8)[:] = 0
            for at, inside, part in self.parts(offset, buffer):
                start = self.extents[at].start + inside
                if part := part[max(-start, 0) : max(self.extents[at].stop - start, 0)]:
                    present.append((max(start, 0), part))
        self._read_around_errors(present)

    def lost(self, start: int, stop: int) -> Iterator[tuple[int, int]]:
        """The parts of a range that were read as zeros."""
        first = max(bisect_right(self.starts, start) - 1, 0)
        for at in range(first, min(bisect_left(self.starts, stop), len(self.extents))):
            extent, shift = self.extents[at], self.starts[at] - self.extents[at].start
            gaps = [(extent.start, 0), (extent.stop, extent.start + extent.size)]
            for low, high in gaps + [(sector, sector + _SECTOR) for sector in self.unreadable]:
                if (low := max(low + shift, start)) < (high := min(high + shift, stop)):
                    yield low, high
        if stop > self.size:
            yield max(start, self.size), stop

    def _read_around_errors(self, requests: list[Request]) -> None:
        try:
            self.file.read(requests)
        except OSError as error:
            if not is_unreadable(error):
                raise
            if len(requests) == 1:
                [(offset, buffer)] = requests
                cut = (
                    max(offset + len(buffer) // 2 & -_SECTOR, offset + _SECTOR & -_SECTOR) - offset
                )
                if cut >= len(buffer):
                    self.unreadable.add(offset & -_SECTOR)
                    buffer[:] = bytes(len(buffer))
                    return
                requests = [(offset, buffer[:cut]), (offset + cut, buffer[cut:])]
            self._read_around_errors(requests[: len(requests) // 2])
            self._read_around_errors(requests[len(requests) // 2 :])


class _Search:
    """Goes from the end of a file to its start. One intact packet tells where its member lies."""

    def __init__(self, file: Source, reach: int | None) -> None:
        self.raw = Copy(file)
        self._source, self._reach, self._false = CutSource(self.raw), reach or file.size, 0

    def extents(self) -> Iterator[Extent]:
        end = self._source.size
        while end > 0:
            start = self._plain_member(end)
            if start is None and (found := self._last_packet(end)):
                start, parity = found
                stop = min(start + parity.end(), end)
                if stop < end:
                    yield Extent(stop, end, end - stop)
                yield Extent(start, stop, parity.end(), parity)
            else:
                start = start or 0
                yield Extent(start, end, end - start)
            end = start

    def _plain_member(self, end: int) -> int | None:
        """The start of the member that ends here, if it is known not to be one of parity."""
        with contextlib.suppress(DnzError):
            start = last_member(self._source, end).offset
            if prefix_at(self._source, start + len(chunks.HEADER)).kind != chunks.PARITY:
                return start
        return None

    def _last_packet(self, end: int) -> tuple[int, Parity] | None:
        stop, step = end, _FIRST_SEARCH
        while stop > max(end - self._reach, 0):
            start = max(stop - step, 0)
            data = self._source.take(start, min(stop + len(PACKET_MAGIC) - 1, end) - start)
            at = len(data)
            while (at := data.rfind(PACKET_MAGIC, 0, at)) >= 0:
                if found := self._packet_at(start + at, end):
                    return found
                self._false += 1
                if self._false > _MOST_FALSE_PACKETS:
                    return None
            stop, step = start, min(2 * step, _STEP)
        return None

    def _packet_at(self, position: int, end: int) -> tuple[int, Parity] | None:
        if position + PACKET_HEAD.size > end:
            return None
        _, *fields, offset = PACKET_HEAD.unpack(self._source.take(position, PACKET_HEAD.size))
        parity = Parity(*fields)
        # Fewer bytes than the member had could never give it back.
        if LEAST_SHARE <= parity.share <= WHOLE_SHARE and 0 < parity.size <= end:
            for group, first in parity.groups():
                size = group.packet_size
                is_placed = offset - first in range(0, group.body_size, size)
                if (
                    is_placed
                    and position + size <= end
                    and is_intact(self._source.take(position, size))
                ):
                    return position - offset, parity
        return None


def aligned(file: Source, reach: int | None = None) -> Copy:
    """`reach` is how far back from a damaged end a packet is looked for."""
    search = _Search(file, reach)
    copy = Copy(file, list(search.extents())[::-1])
    copy.unreadable = search.raw.unreadable
    return copy


def last_share(file: Source, reach: int) -> int:
    last = islice(_Search(file, reach).extents(), 2)  # The very last may be a killed append.
    return next((extent.parity.share for extent in last if extent.parity), 0)


class _GroupReader:
    """Gives a group's shards, each checked and if need be mended."""

    def __init__(self, copies: Sequence[Copy], origin: int, parity: Parity, number: int) -> None:
        self._copies, self._origin, self._parity = copies, origin, parity
        self._start = origin + number * group_size(parity.share)
        self.group, self._packets_offset = parity.groups()[number]
        self._checks = np.zeros((self.group.columns, self.group.stripes), np.uint32)
        #: By stripe: whether a packet has been looked for, and whether one gave the checks.
        self._is_tried, self._is_known = np.zeros((2, self.group.stripes), bool)
        self._solved: set[int] = set()
        self._mended: dict[int, U8] = {}
        #: Whether it has given a shard that may be wrong.
        self.has_failed = False

    def shards(self, first: int, end: int) -> U8:
        group, numbers = self.group, np.arange(first, end)
        self._load_checks(numbers[: group.stripes] % group.stripes)
        shards, bad = self._best(numbers, end - first)
        self.has_failed |= not self._is_known[numbers % group.stripes].all()
        for number in numbers[bad].tolist():
            if number % group.stripes not in self._solved:
                self._solve(number % group.stripes)
            if number in self._mended:
                shards[number - first] = self._mended[number]
            else:
                self.has_failed = True
        return shards

    def _read(self, copy: Copy, numbers: np.ndarray, run: int) -> U8:
        """The shards come in runs of this many neighbours."""
        size = self.group.shard_size
        shards = np.zeros((len(numbers), size), np.uint8)
        runs = zip((numbers[::run] * size).tolist(), shards.reshape(-1, run * size), strict=True)
        copy.read(
            [(self._start + at, row.data[: max(self.group.size - at, 0)]) for at, row in runs]
        )
        return shards

    def _best(self, numbers: np.ndarray, run: int) -> tuple[U8, np.ndarray]:
        """Each shard from the first copy in which it is intact, and the places of the others."""
        shards, checks = self._read(self._copies[0], numbers, run), self._checks.ravel()[numbers]
        is_known = self._is_known[numbers % self.group.stripes]
        bad = np.flatnonzero((reed_solomon.shard_checks(shards) != checks) & is_known)
        for copy in self._copies[1:]:
            others = self._read(copy, numbers[bad], 1)
            is_good = reed_solomon.shard_checks(others) == checks[bad]
            shards[bad[is_good]], bad = others[is_good], bad[~is_good]
        return shards, bad

    def _packets(self, places: list[tuple[int, int]]) -> dict[tuple[int, int], U8]:
        """Of the packets at these stripes and rows, those that are intact in some copy."""
        size, found = self.group.packet_size, dict[tuple[int, int], U8]()
        offsets = {p: self._packets_offset + size * self.group.packet_number(*p) for p in places}
        for copy in self._copies:
            read = {place: np.empty(size, np.uint8) for place in places if place not in found}
            copy.read([(self._origin + offsets[place], data.data) for place, data in read.items()])
            for place, data in read.items():
                is_ours = data.data[: PACKET_HEAD.size] == self._parity.packet_head(offsets[place])
                if is_ours and is_intact(data):
                    found[place] = data
        return found

    def _load_checks(self, stripes: np.ndarray) -> None:
        stripes = stripes[~self._is_tried[stripes]]
        for row in range(self.group.rows):
            places = [(stripe, row) for stripe in stripes[~self._is_known[stripes]].tolist()]
            for (stripe, _), packet in self._packets(places).items():
                self._checks[:, stripe] = packet[PACKET_HEAD.size : self.group.shard_start].view(
                    "<u4"
                )
                self._is_known[stripe] = True
        self._is_tried[stripes] = True

    def _solve(self, stripe: int) -> None:
        group = self.group
        numbers = stripe + group.stripes * np.arange(group.columns)
        shards, lost = self._best(numbers, 1)
        packets = list(self._packets([(stripe, row) for row in range(group.rows)]).items())
        if 0 < len(lost) <= len(packets):
            start, stop = group.shard_start, group.shard_start + group.shard_size
            parity = {row: packet[start:stop] for (_, row), packet in packets[: len(lost)]}
            shards[lost] = 0
            found = reed_solomon.decode(shards, lost.tolist(), parity)
            if (reed_solomon.shard_checks(found) == self._checks[lost, stripe]).all():
                self._mended.update(zip(numbers[lost].tolist(), found, strict=True))
        self._solved.add(stripe)


class Mender(Source):
    """What it cannot mend it gives as the first copy has it, so a reader still checks everything.

    In place of each parity member it gives a sound one of the same size, with bodies of zeros.
    """

    may_mend = False

    def __init__(self, copies: Sequence[Copy], model: Copy | None = None) -> None:
        """The model is the copy that tells where the members are: by default, the first."""
        self.model = model = model or copies[0]
        self.size, self.name, self.is_remote = model.size, copies[0].name, copies[0].is_remote
        self.has_parity = any(extent.parity for extent in model.extents)
        #: Whether it has met more damage than there is parity for.
        self.has_failed = False
        self._first = copies[0]
        self._group = functools.lru_cache(_GROUPS_KEPT)(functools.partial(_GroupReader, copies))
        self._blank = functools.lru_cache(1)(_blank_member)

    def read(self, requests: list[Request]) -> None:
        for offset, buffer in requests:
            np.frombuffer(buffer, np.uint8)[max(self.size - offset, 0) :] = 0
            for at, inside, part in self.model.parts(offset, buffer):
                origin, parity = self.model.starts[at], self.model.extents[at].parity
                if parity is None:
                    self._first.read([(origin + inside, part)])
                    continue
                while len(part):
                    data = self._from(origin, parity, inside, min(len(part), _STEP))
                    part[: len(data)] = data
                    inside, part = inside + len(data), part[len(data) :]

    def _from(self, origin: int, parity: Parity, offset: int, most: int) -> memoryview:
        """At least one byte, from an offset of a member and its parity member."""
        if offset >= parity.size:
            starts, parts = self._blank(parity)
            at = bisect_right(starts, offset) - 1
            size = min(most, starts[at + 1] - offset)
            return memoryview(parts[at][offset - starts[at] :][:size] or bytes(size))
        number, start = divmod(offset, group_size(parity.share))
        reader = self._group(origin, parity, number)
        size, stop = reader.group.shard_size, min(start + most, reader.group.size)
        shards = reader.shards(start // size, -(-stop // size))
        self.has_failed |= reader.has_failed
        return shards.reshape(-1)[start % size :][: stop - start].data


def _blank_member(parity: Parity) -> tuple[list[int], list[bytes]]:
    """Where each part starts, and the parts, of which the bodies are left empty."""
    starts, parts = [parity.size], []
    for part in member_of(np.zeros(group.body_size, np.uint8) for group, _ in parity.groups()):
        starts.append(starts[-1] + len(part))
        parts.append(part if isinstance(part, bytes) else b"")
    return starts, parts
