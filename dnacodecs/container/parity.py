"""The parity member that follows a member and protects its bytes (docs/format-parity.md)."""

from __future__ import annotations

import struct
import tempfile
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xxhash

from dnacodecs.codecs.levels import WHOLE_SHARE
from dnacodecs.container import chunks, reed_solomon
from dnacodecs.container.chunks import CHECK_SIZE, checksum
from dnacodecs.errors import LimitError
from dnacodecs.kernels import U8
from dnacodecs.kernels.varint import varint
from dnacodecs.threads.spool import Kept, Spool

#: It uses nothing of later versions, and a repair must give the same bytes in every release.
HEADER = chunks.MAGIC + b"\2\0"
PACKET_MAGIC = b"\x89PARDNZ\n"
#: The magic, the share, the member's size and hash, and the packet's offset from its start.
PACKET_HEAD = struct.Struct("<8sHQQQ")
_MOST_GROUP, _MOST_PARITY = 1 << 30, 1 << 26
_LEAST_SHARD, _MOST_SHARD = 1 << 11, 1 << 13
#: A sector may touch three of the smallest shards.
_LEAST_PACKETS = 4
_PAGE_BITS = 20
_STRIPES_AT_ONCE = 8
_COPY_IN_MEMORY = 1 << 26


def _ceiling(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)


def group_size(share: int) -> int:
    return min(_MOST_GROUP, _MOST_PARITY * WHOLE_SHARE // share)


class Group:
    """A stretch of a member that is coded on its own: shards, and then packets of parity.

    They are numbered together and dealt to the stripes in turn, which spreads a burst over all.
    """

    def __init__(self, size: int, share: int) -> None:
        rows = max(255 * share // (WHOLE_SHARE + share), 1)
        columns = min(255 - rows, rows * WHOLE_SHARE // share)
        self.size = size
        self.stripes = max(_ceiling(size, columns * _MOST_SHARD), _ceiling(_LEAST_PACKETS, rows))
        vectors = _ceiling(size, columns * self.stripes * reed_solomon.LANES)
        self.shard_size = max(vectors * reed_solomon.LANES, _LEAST_SHARD)
        self.shards = _ceiling(size, self.shard_size)
        self.columns = _ceiling(self.shards, self.stripes)
        #: Where in a packet its shard starts, after the checks of its stripe.
        self.shard_start = PACKET_HEAD.size + CHECK_SIZE * self.columns
        self.packet_size = self.shard_start + self.shard_size + CHECK_SIZE
        affordable = _ceiling(share * size, WHOLE_SHARE * self.stripes * self.packet_size)
        self.rows = max(min(rows, affordable), _ceiling(_LEAST_PACKETS, self.stripes))
        self.body_size = self.rows * self.stripes * self.packet_size
        pages = _ceiling(self.body_size, 1 << _PAGE_BITS)
        self.prefix_size = 3 + len(varint(self.body_size)) + CHECK_SIZE * (pages + 1)

    def packet_number(self, stripe: int, row: int) -> int:
        return row * self.stripes + (stripe - self.shards) % self.stripes


class Parity(NamedTuple):
    """What every packet says of the member that it protects. All else follows from this."""

    #: In hundredths of a percent.
    share: int
    size: int
    digest: int

    def groups(self) -> list[tuple[Group, int]]:
        """Each, with the offset of its first packet from the member's start."""
        found, offset, step = [], self.size + len(HEADER), group_size(self.share)
        for start in range(0, self.size, step):
            group = Group(min(step, self.size - start), self.share)
            found.append((group, offset + group.prefix_size))
            offset += group.prefix_size + group.body_size
        return found

    def end(self) -> int:
        """The size of the member and its parity member together."""
        index, groups = chunks.Index(HEADER), self.groups()
        for group, _ in groups:
            index.add(group.prefix_size, group.body_size, bytes(CHECK_SIZE))
        return groups[-1][1] + groups[-1][0].body_size + len(index.ending())

    def packet_head(self, offset: int) -> bytes:
        return PACKET_HEAD.pack(PACKET_MAGIC, *self, offset)


def is_intact(packet: Any) -> bool:
    return checksum(packet[:-CHECK_SIZE]) == bytes(packet[-CHECK_SIZE:])


def member_of(bodies: Iterable[U8]) -> Iterator[Any]:
    """The parts of a parity member with these bodies."""
    index = chunks.Index(HEADER)
    yield HEADER
    for body in bodies:
        prefix = chunks.make_prefix(chunks.PARITY, b"", body, is_read_whole=True)
        index.add(len(prefix), len(body), prefix[-CHECK_SIZE:])
        yield prefix
        yield body.data
    yield index.ending()


class ParityWriter:
    """Passes one member on, and then adds its parity, unless it is smaller than `least`.

    Stripes depend on a group's size, so each is read back, from the output or else from a copy.
    """

    def __init__(
        self,
        write: Callable[[Any], object],
        reread: Callable[[int, int], bytes] | None,
        share: int,
        least: int = 0,
    ) -> None:
        self._write, self._reread, self._share, self._least = write, reread, share, least
        self._copy = tempfile.SpooledTemporaryFile(_COPY_IN_MEMORY)  # noqa: SIM115
        self._hasher, self._spool, self._bodies = xxhash.xxh3_64(), Spool(), list[Kept[U8]]()
        #: The bytes written, and where the group that is being filled starts.
        self._size = self._start = 0

    def __del__(self) -> None:
        self._copy.close()

    def write(self, data: Any) -> None:
        data, most = memoryview(data), group_size(self._share)
        while len(data):
            if self._size - self._start == most:
                body = self._encode_group()
                self._bodies.append(self._spool.keep(body, len(body)))
            room = self._start + most - self._size
            part, data = data[:room], data[room:]
            self._write(part)
            self._hasher.update(part)
            self._size += len(part)
            if self._reread is None:
                self._keep(part)

    def finish(self) -> Parity | None:
        if self._size < self._least:
            return None
        parity = Parity(self._share, self._size, self._hasher.intdigest())
        bodies = [*(kept.get for kept in self._bodies), self._encode_group]
        pairs = zip(bodies, parity.groups(), strict=True)
        for part in member_of(_sealed(body(), parity, *group) for body, group in pairs):
            self._write(part)
        self._copy.close()
        return parity

    def _keep(self, part: memoryview) -> None:
        try:
            self._copy.write(part)
            self._copy.flush()
        except OSError as error:
            raise LimitError(
                "parity for an output that cannot be read back needs a temporary file, which "
                f"failed ({error}): write to a local file, set TMPDIR, or use --parity 0"
            ) from error

    def _read(self, offset: int, size: int) -> bytes:
        if self._reread:
            return self._reread(self._start + offset, size)
        self._copy.seek(offset)
        return self._copy.read(size)

    def _encode_group(self) -> U8:
        """Its packets, but for their heads and checks."""
        group = Group(self._size - self._start, self._share)
        packets = np.empty((group.rows, group.stripes, group.packet_size), np.uint8)
        buffer = np.empty(group.columns * _STRIPES_AT_ONCE * group.shard_size, np.uint8)
        for first in range(0, group.stripes, _STRIPES_AT_ONCE):
            count = min(_STRIPES_AT_ONCE, group.stripes - first)
            slab = buffer[: group.columns * count * group.shard_size].reshape(group.columns, -1)
            for column, row in enumerate(slab):
                offset = (column * group.stripes + first) * group.shard_size
                size = max(min(len(row), group.size - offset), 0)
                row[:size], row[size:] = np.frombuffer(self._read(offset, size), np.uint8), 0
            shards = slab.reshape(group.columns, count, -1)
            for stripe, checks in enumerate(reed_solomon.shard_checks(shards).T.copy()):
                own = packets[:, group.packet_number(first + stripe, 0), :-CHECK_SIZE]
                own[:, PACKET_HEAD.size : group.shard_start] = checks.view(np.uint8)
                own[:, group.shard_start :] = reed_solomon.encode(shards, stripe, group.rows)
        self._start = self._size
        self._copy.seek(0)
        return packets.reshape(-1)


def _sealed(body: U8, parity: Parity, group: Group, offset: int) -> U8:
    for start in range(0, len(body), group.packet_size):
        packet = body.data[start : start + group.packet_size]
        packet[: PACKET_HEAD.size] = parity.packet_head(offset + start)
        packet[-CHECK_SIZE:] = checksum(packet[:-CHECK_SIZE])
    return body
