"""The window chunk: a table of blocks in its head; their streams and the payload in its body."""

from __future__ import annotations

import contextlib
import functools
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple, Protocol

from dnacodecs.codecs.contract import MAX_WINDOW, NAME_PATTERN
from dnacodecs.container import block as kinds
from dnacodecs.container.block import MAX_BLOCK, MODELLED, PLAIN, STREAM_NAMES, Block, Stream
from dnacodecs.container.chunks import LINKED, WINDOW, Chunk, make_prefix
from dnacodecs.container.links import (
    NO_MATE_BLOCKS,
    Links,
    MateBlock,
    Scope,
    is_target,
    links_entry,
    read_links,
)
from dnacodecs.errors import CorruptError
from dnacodecs.kernels import U8
from dnacodecs.kernels.buffers import concatenated
from dnacodecs.kernels.varint import Cursor, varint

MAX_BLOCKS = 1 << 10
_DIGEST_SIZE = 8
#: Its payload is of no use in part, so small pages would only cost their checks.
_WHOLE_WINDOW_CODEC = "mixer"
_HAS_PROBLEM, _HAS_COMMENTS, _ENCODING_SHIFT = 0x40, 0x80, 8
_IS_FASTA_READS = 0x400
#: A format's code has its two low bits first in the flags, and its third here.
_FORMAT_SHIFT = 11
#: The streams that may have each of these methods. Any may have the others.
_STREAMS_OF = {
    MODELLED: (kinds.LAYOUT, kinds.NAMES, kinds.GAPS, kinds.RESIDUES, kinds.QUALITIES),
    kinds.NAMED: tuple(kinds.MODEL_OF),
}
#: Stands for the codec's payload among the parts of a body.
PAYLOAD = (-1, -1)
#: In a linked window: the kind of a block's links, and the part that they all share.
LINKS = -2
TOKEN_TABLES = (-1, LINKS)


class Linking(NamedTuple):
    """What makes a window a linked one."""

    scope: Scope
    #: For each block, how many of the codec's bases are its own.
    coded: list[int]
    #: The links of each block that has any.
    streams: dict[int, bytes]
    tables: bytes = b""
    spare_bases: int = 0
    mate_blocks: Mapping[int, MateBlock] = NO_MATE_BLOCKS
    has_first_mates: bool = False
    has_originals: bool = False
    contigs: bytes | None = None


class SolidPart(NamedTuple):
    """Where a block's stream lies in one that several blocks share."""

    #: The number of the block that lists the bytes, and the size of all when decoded.
    first: int
    total: int
    start: int


def _parts_in_order(blocks: list[Block], links: Links | None) -> Iterator[tuple[int, int]]:
    """(block, stream kind) pairs. Grouping by kind lets one read get all the names."""
    for kind in range(len(STREAM_NAMES)):
        if kind == kinds.RESIDUES:
            if links:
                yield TOKEN_TABLES
                yield from ((number, LINKS) for number, size in enumerate(links.sizes) if size)
            yield PAYLOAD
        yield from ((number, kind) for number, block in enumerate(blocks) if kind in block.streams)


def make_window(
    codec: tuple[str, int],
    payload: bytes,
    blocks: list[Block],
    streams: list[dict[int, bytes]],
    linking: Linking | None = None,
) -> tuple[bytes, U8]:
    """A window chunk's prefix and body."""
    name, version = codec
    head = varint(len(name)) + name.encode() + varint(version) + varint(len(blocks))
    head += b"".join(map(_block_entry, blocks))
    parts = {(n, kind): data for n, stored in enumerate(streams) for kind, data in stored.items()}
    parts[PAYLOAD], links = payload, None
    if linking:
        sizes = [len(linking.streams.get(number, b"")) for number in range(len(blocks))]
        links = Links(linking.scope, linking.coded, sizes, len(linking.tables), *linking[4:])
        head += links_entry(links)
        parts[TOKEN_TABLES] = linking.tables
        parts |= {(number, LINKS): stream for number, stream in linking.streams.items()}
    body = concatenated([parts[key] for key in _parts_in_order(blocks, links)])
    is_read_whole = name == _WHOLE_WINDOW_CODEC and 16 * len(payload) > 15 * len(body)
    return make_prefix(LINKED if linking else WINDOW, head, body, is_read_whole), body


def _block_entry(block: Block) -> bytes:
    flags = block.format.code & 3 | block.format.code >> 2 << _FORMAT_SHIFT
    flags |= block.entry << 2 | block.exit << 4 | _HAS_PROBLEM * bool(block.problem)
    flags |= _HAS_COMMENTS * block.has_comments | block.encoding << _ENCODING_SHIFT
    flags |= _IS_FASTA_READS * block.is_fasta_reads
    numbers = [flags, block.size, *([block.narrow_size] if block.encoding else [])]
    numbers += [block.parsed_size - block.residues, block.residues - block.bases, block.records]
    if block.problem:
        numbers += [block.problem, block.problem_at]
    numbers.append(sum(1 << kind for kind in block.streams))
    for stream in block.streams.values():
        numbers.append(stream.stored_size << 2 | stream.method)
        if stream.method != PLAIN:
            numbers.append(stream.size)
    return b"".join(map(varint, numbers)) + block.digest


def _read_block(head: Cursor) -> Block:
    flags, size = head.varint(), head.varint()
    encoding = flags >> _ENCODING_SHIFT & 3
    narrow_size = head.varint() if encoding else 0
    residues = (narrow_size if encoding else size) - head.varint()
    bases = residues - head.varint()
    records = head.varint()
    problem = (head.varint(), head.varint()) if flags & _HAS_PROBLEM else (0, 0)
    present, streams = head.varint(), {}
    for kind in range(min(present.bit_length(), len(STREAM_NAMES))):
        if present >> kind & 1:
            stored_size, method = divmod(head.varint(), 4)
            decoded_size = stored_size if method == PLAIN else head.varint()
            streams[kind] = Stream(method, stored_size, decoded_size)
    format = kinds.FORMATS.get(flags & 3 | flags >> _FORMAT_SHIFT << 2)
    entry, exit = flags >> 2 & 3, flags >> 4 & 3
    digest = bytes(head.take(_DIGEST_SIZE))
    counts = size, residues, bases, records, *problem
    form = bool(flags & _HAS_COMMENTS), encoding, narrow_size, bool(flags & _IS_FASTA_READS)
    block = Block(format or kinds.OTHER, entry, exit, *counts, digest, streams, *form)
    if size > MAX_BLOCK:
        raise head.error(f"declares a block of {size} bytes, and the limit is {MAX_BLOCK}")
    is_known = format and encoding != 3 and not present >> len(STREAM_NAMES)
    if not is_known or not _is_consistent(block):
        raise head.error("has a block whose fields do not fit together")
    return block


def _is_consistent(block: Block) -> bool:
    streams, size = block.streams, block.parsed_size
    if not 0 < size <= min(2 * block.size, MAX_BLOCK) or block.size > 2 * size:
        return False
    for kind, stream in streams.items():
        most_size = 3 * size + 16 if kind in (kinds.LAYOUT, kinds.NOTES) else size + 1
        if kind not in _STREAMS_OF.get(stream.method, (kind,)) or stream.size > most_size:
            return False
    if block.format.is_annotated != (kinds.NOTES in streams):
        return False
    if block.format.is_annotated and (block.encoding or kinds.QUALITIES in streams):
        return False
    if kinds.TEXT in streams:
        fits = len(streams) == 1 and streams[kinds.TEXT].size == size and not block.bases
    elif kinds.RESIDUES in streams:
        fits = streams[kinds.RESIDUES].size == block.residues and not block.bases
    else:
        fits = block.bases >= 0
    names = streams.get(kinds.TEXT) or streams.get(kinds.NAMES) or Stream(PLAIN, 0, 0)
    counts_fit = block.residues >= 0 and block.records <= names.size
    return (
        fits
        and counts_fit
        and (block.format is kinds.FASTA or not block.is_fasta_reads)
        and block.problem <= kinds.MIXED_ENCODINGS
        and block.problem_at < block.size
    )


class Window:
    """A window chunk's head, parsed and checked."""

    def __init__(self, chunk: Chunk) -> None:
        self.chunk = chunk
        self.place = f"the window at byte {chunk.offset}"
        head = Cursor(chunk.head, self.place)
        self.codec_name = bytes(head.take(head.varint())).decode("latin-1")
        self.codec_version = head.varint()
        count = head.varint()
        if not re.fullmatch(NAME_PATTERN, self.codec_name):
            raise head.error("has a codec name that is not valid")
        least = int(chunk.kind != LINKED)
        if not least <= count <= MAX_BLOCKS:
            raise head.error(f"declares {count} blocks, and may have {least} to {MAX_BLOCKS}")
        self.blocks = [_read_block(head) for _ in range(count)]
        self.links = links = read_links(head, self.blocks) if chunk.kind == LINKED else None
        head.finish()
        coded = links.coded if links else (block.bases for block in self.blocks)
        #: Where each block's bases start among the codec's.
        self.origins = list(accumulate(coded, initial=0))
        self.bases = self.origins.pop() + (links.spare_bases if links else 0)
        self.size = sum(block.size for block in self.blocks)
        if self.bases > MAX_WINDOW:
            raise head.error(f"declares {self.bases} bases, and the limit is {MAX_WINDOW}")
        stream_bytes = sum(s.stored_size for block in self.blocks for s in block.streams.values())
        self.links_size = sum(links.sizes) + links.tables_size if links else 0
        self.payload_size = chunk.body_size - stream_bytes - self.links_size
        if self.payload_size < 0 or (self.payload_size and not self.bases):
            raise head.error("lists streams that do not fit its body")
        self.extents = self._locate_parts()

    def is_linked(self, number: int) -> bool:
        """Whether a block's bases come through its links, and not straight from the codec."""
        return self.links is not None and self.links.sizes[number] > 0

    @property
    def has_first_mates(self) -> bool:
        return self.links is not None and self.links.has_first_mates

    @property
    def has_originals(self) -> bool:
        return self.links is not None and self.links.has_originals

    def mate_block(self, number: int) -> MateBlock | None:
        return self.links.mate_blocks.get(number) if self.links else None

    def may_be(self, number: int, mate_block: MateBlock) -> bool:
        """Whether one of its blocks can be the mate block that a later block names."""
        block = self.blocks[number]
        return (
            self.has_first_mates and block.has_reads and block.digest.startswith(mate_block.check)
        )

    def counts_n_runs(self, number: int) -> bool:
        """Whether a block has a code for every residue, and not only for its bases."""
        return self.links is not None and is_target(self.blocks[number])

    def _locate_parts(self) -> dict[tuple[int, int], tuple[int, int]]:
        """The (start, stop) in the body of the payload and of each (block, stream kind)."""
        extents, at, links = {}, 0, self.links
        for number, kind in _parts_in_order(self.blocks, links):
            if kind >= 0:
                size = self.blocks[number].streams[kind].stored_size
            elif links and kind == LINKS:
                size = links.tables_size if number < 0 else links.sizes[number]
            else:
                size = self.payload_size
            extents[number, kind] = at, at + size
            at += size
        return extents

    @functools.cached_property
    def solid_parts(self) -> dict[tuple[int, int], SolidPart]:
        """By (block, stream kind), for the streams that are stored as one with others."""
        runs: dict[tuple[int, int], list[int]] = {}
        latest: dict[tuple[int, int], int] = {}
        for number, block in enumerate(self.blocks):
            for kind, stream in block.streams.items():
                if not stream.is_continuation:
                    latest[block.format.code, kind] = number
                    continue
                first = self.blocks[at := latest.get((block.format.code, kind), number)]
                is_whole = at < number and first.streams[kind].method in (kinds.ZSTD, kinds.NAMED)
                if not (is_whole and first.may_be_solid(kind) and block.may_be_solid(kind)):
                    raise CorruptError(f"{self.place} has a stream that continues none")
                runs.setdefault((at, kind), [at]).append(number)
        parts = {}
        for (at, kind), numbers in runs.items():
            sizes = (self.blocks[number].streams[kind].size for number in numbers)
            *starts, total = accumulate(sizes, initial=0)
            if total > kinds.MAX_SOLID:
                raise CorruptError(f"{self.place} joins {total} bytes, over the limit")
            for number, start in zip(numbers, starts, strict=True):
                parts[number, kind] = SolidPart(at, total, start)
        return parts

    def part(self, body: U8, part: tuple[int, int]) -> U8:
        start, stop = self.extents[part]
        return body[start:stop]


@contextlib.contextmanager
def blaming(window: Window, block: int | None = None) -> Iterator[None]:
    """Add the place to an error from a decoder, which knows only the cause."""
    try:
        yield
    except CorruptError as error:
        place = window.place if block is None else f"block {block} of {window.place}"
        cause = str(error).removeprefix(f"{window.place} is damaged: ")
        raise CorruptError(f"{place} is damaged: {cause}") from error


class Coded(Protocol):
    @property
    def window(self) -> Window: ...

    def parts(self, keys: Sequence[tuple[int, int]]) -> list[U8]:
        """Parts of the body, checked. They are read in one go."""

    def read(self, start: int, stop: int) -> tuple[U8, int]:
        """Packed bases that include a range of the codec's, and where `start` is among them."""
