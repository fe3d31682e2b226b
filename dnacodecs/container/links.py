"""What a linked window's head has beyond a plain one's (docs/format-links.md)."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import NamedTuple

from dnacodecs.container.block import Block
from dnacodecs.container.chunks import CHECK_SIZE, checksum
from dnacodecs.errors import CorruptError
from dnacodecs.kernels import zstd
from dnacodecs.kernels.varint import Cursor, varint

DIGEST_SIZE = 16
FINGERPRINT_SIZE = 8
#: The check of a scope that has no windows yet.
NO_WINDOWS = bytes(CHECK_SIZE)
MATE_CHECK_SIZE = 4
_HAS_REFERENCE, _HAS_MATE_BLOCKS, _HAS_FIRST_MATES, _HAS_ORIGINALS = 1, 2, 4, 8
_HAS_CONTIGS = 16
_LARGEST_TABLE, _TABLE_DIGEST_SIZE, _LONGEST_EDGE = 1 << 20, 8, 64
_LONGEST_NAME = 1024


class ReferenceId(NamedTuple):
    """A reference is known by the number and the digest of its bases."""

    size: int
    digest: bytes
    #: Of the .dnz file that was used, or else zeros. A file that has it need not be read whole.
    fingerprint: bytes
    #: The file's name without its folder. It is the archive's word, so it may be anything.
    name: str


class Stretch(NamedTuple):
    """A part of a reference: so many whole contigs, or with none, a few bases."""

    start: int
    size: int
    count: int  # type: ignore[assignment]
    #: That of the first contig, for messages.
    name: bytes
    #: Of the first contig and, if there are more, of all. Or else the bases, packed.
    check: bytes


class ContigTable(NamedTuple):
    """What a window needs of its reference, beyond what those before it in its scope do."""

    stretches: list[Stretch]
    digest: bytes

    def packed(self) -> bytes:
        if not self.stretches:
            return b""
        starts, sizes, counts, names, checks = zip(*self.stretches, strict=True)
        ends = [0, *map(operator.add, starts, sizes)]
        numbers = [len(starts), *map(operator.sub, starts, ends), *sizes, *counts, *map(len, names)]
        content = b"".join([*map(varint, numbers), *names])
        return b"".join(
            [
                varint(len(content)),
                varint(len(frame := zstd.compress(content, 19))),
                frame,
                *checks,
                self.digest,
            ]
        )


def read_contigs(packed: bytes, reference_size: int) -> ContigTable:
    """Only a reader whose reference is not the very one needs this."""
    if not packed:
        return ContigTable([], b"")
    table = Cursor(packed, "a table of contigs")
    if (size := table.varint()) > _LARGEST_TABLE:
        raise table.error("is too large")
    content = Cursor(zstd.decompress(table.take(table.varint()), size), "a table of contigs")
    count, stretches, end = content.varint(), [], 0
    columns = [[content.varint() for _ in range(count)] for _ in range(4)]
    for gap, size, contigs, name_size in zip(*columns, strict=True):
        end += gap + size
        if end > reference_size or not size or (not contigs and size > _LONGEST_EDGE):
            raise CorruptError("a table of contigs does not fit its reference")
        check = bytes(table.take(4 * min(contigs, 2) or -(-size // 4)))
        stretches.append(Stretch(end - size, size, contigs, bytes(content.take(name_size)), check))
    return ContigTable(stretches, bytes(table.take(_TABLE_DIGEST_SIZE)))


class Scope(NamedTuple):
    """What a linked window may copy from."""

    #: How many windows earlier it starts, in this member or another. Some may be passed over.
    back: int
    check: bytes
    reference: ReferenceId | None

    def joined_by(self, blocks: Iterable[Block], bases: int) -> Scope:
        """The scope once another window, with so many coded bases, has joined it."""
        check = checksum(self.check + varint(bases) + b"".join(block.digest for block in blocks))
        return Scope(self.back + 1, check, self.reference)

    def passing_over(self) -> Scope:
        """The scope after a window that is no part of it."""
        return self._replace(back=self.back + 1)


NEW_SCOPE = Scope(0, NO_WINDOWS, None)


class MateBlock(NamedTuple):
    """The block that holds the mates of a block's reads."""

    #: How many blocks earlier it is, and the start of its digest.
    back: int
    check: bytes


NO_MATE_BLOCKS: Mapping[int, MateBlock] = MappingProxyType({})


class Links(NamedTuple):
    scope: Scope
    #: For each block, how many of the codec's bases are its own, and the size of its links.
    coded: list[int]
    sizes: list[int]
    tables_size: int
    #: The codec's bases after the last block's.
    spare_bases: int = 0
    mate_blocks: Mapping[int, MateBlock] = NO_MATE_BLOCKS
    #: Whether its blocks may be the mate blocks of later ones.
    has_first_mates: bool = False
    #: Whether later blocks may take residues and qualities from them too.
    has_originals: bool = False
    #: A packed `ContigTable`. With None, it needs all of its reference as that was.
    contigs: bytes | None = None


def is_target(block: Block) -> bool:
    """Whether a block's residues join the dictionary, for later blocks to copy from."""
    return block.has_bases and not block.has_reads and block.residues > 0


def links_entry(links: Links) -> bytes:
    scope, reference = links.scope, links.scope.reference
    flags = _HAS_REFERENCE * bool(reference) | _HAS_MATE_BLOCKS * bool(links.mate_blocks)
    flags |= _HAS_CONTIGS * (links.contigs is not None)
    flags |= _HAS_FIRST_MATES * links.has_first_mates | _HAS_ORIGINALS * links.has_originals
    entry = varint(flags) + varint(scope.back) + scope.check
    if reference:
        name = reference.name.encode("utf-8", "surrogateescape")[:_LONGEST_NAME]
        entry += varint(reference.size) + reference.digest + reference.fingerprint
        entry += varint(len(name)) + name
    pairs = zip(links.coded, links.sizes, strict=True)
    numbers = [links.tables_size, links.spare_bases, *(n for pair in pairs for n in pair)]
    entry += b"".join(map(varint, numbers))
    for number in range(len(links.coded) if links.mate_blocks else 0):
        mate_block = links.mate_blocks.get(number, MateBlock(0, b""))
        entry += varint(mate_block.back) + mate_block.check
    if links.contigs is not None:
        entry += varint(len(links.contigs)) + links.contigs
    return entry


def read_links(head: Cursor, blocks: list[Block]) -> Links:
    flags, back, check = head.varint(), head.varint(), bytes(head.take(CHECK_SIZE))
    if flags & ~(
        _HAS_REFERENCE | _HAS_MATE_BLOCKS | _HAS_FIRST_MATES | _HAS_ORIGINALS | _HAS_CONTIGS
    ):
        raise head.error("has flags that are not known")
    reference = _read_reference(head) if flags & _HAS_REFERENCE else None
    links = Links(Scope(back, check, reference), [], [], head.varint(), head.varint())
    for block in blocks:
        coded, size = head.varint(), head.varint()
        may_link = block.has_bases and block.residues > 0
        if not (may_link and coded <= block.residues if size else coded == block.bases):
            raise head.error("has a block whose links do not fit it")
        if is_target(block) and not size:
            raise head.error("has a block without its links")
        links.coded.append(coded)
        links.sizes.append(size)
    if any(map(is_target, blocks)) and any(block.has_reads for block in blocks):
        raise head.error("has reads and other sequence together")
    mate_blocks = {}
    for number, block in enumerate(blocks if flags & _HAS_MATE_BLOCKS else ()):
        if distance := head.varint():
            if not block.has_reads:
                raise head.error("has a block with mates that holds no reads")
            mate_blocks[number] = MateBlock(distance, bytes(head.take(MATE_CHECK_SIZE)))
    return links._replace(
        mate_blocks=mate_blocks,
        has_first_mates=bool(flags & _HAS_FIRST_MATES),
        has_originals=bool(flags & _HAS_ORIGINALS),
        contigs=bytes(head.take(head.varint())) if flags & _HAS_CONTIGS else None,
    )


def _read_reference(head: Cursor) -> ReferenceId:
    size, digest = head.varint(), bytes(head.take(DIGEST_SIZE))
    fingerprint, name = bytes(head.take(FINGERPRINT_SIZE)), bytes(head.take(head.varint()))
    if not size or len(name) > _LONGEST_NAME:
        raise head.error("names a reference that is not valid")
    return ReferenceId(size, digest, fingerprint, name.decode("utf-8", "surrogateescape"))
