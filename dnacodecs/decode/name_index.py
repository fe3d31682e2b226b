"""Finds records by name, in about 12 bytes a record and with no Python object for each."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from dnacodecs.codecs.contract import Job
from dnacodecs.container.block import IN_HEADER
from dnacodecs.decode.catalog import Catalog, name_in
from dnacodecs.errors import LimitError
from dnacodecs.formats.filler import wide_space_size
from dnacodecs.formats.layout import NEWLINE, is_space
from dnacodecs.formats.records import name_size
from dnacodecs.kernels import U8, U32, kernel, step
from dnacodecs.kernels.primitives import prefetch
from dnacodecs.kernels.varint import ByteStream
from dnacodecs.threads.run import Run

#: Up to here a dictionary is as small, and needs no kernels.
_FEW_RECORDS = 2000
_MOST_RECORDS = 2**32 - 1
_AHEAD = 32
#: A name's hash is its remainder as a number in base 256, which Python finds in one step.
_PRIME = 3_644_798_167
_HASH_FACTOR = 0x2545_F491


@step
def _space_size(lines: U8, at: int) -> int:
    return int(is_space(lines[at])) if lines[at] < 0x80 else wide_space_size(lines, at, len(lines))


@kernel
def _hash_names(lines: U8, hashes: U32) -> None:
    """The hash of the first word of each line. There are as many lines as hashes."""
    rest = ByteStream(lines)
    for record in range(len(hashes)):
        at, hashed = rest.position, 0
        while lines[at] != NEWLINE and _space_size(lines, at):
            at += _space_size(lines, at)
        while not _space_size(lines, at):
            hashed = (hashed % _PRIME if hashed >> 55 else hashed) << 8 | lines[at]
            at += 1
        hashes[record] = hashed % _PRIME * _HASH_FACTOR
        rest.position = at
        rest.position += 1 if lines[at] == NEWLINE else name_size(rest) + 1


@kernel
def _link(hashes: U32, heads: U32, links: U32) -> None:
    """Chain the records of each bucket in file order. A link is a record's number plus one."""
    for record in range(len(hashes) - 1, -1, -1):
        prefetch(heads, hashes[max(record - _AHEAD, 0)] * len(heads) >> 32)
        bucket = hashes[record] * len(heads) >> 32
        links[record], heads[bucket] = heads[bucket], record + 1


class NameIndex:
    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._few: dict[bytes, list[int]] = {}
        if catalog.count > _MOST_RECORDS:
            raise LimitError(f"names can be looked up among at most {_MOST_RECORDS} records")
        if catalog.count <= _FEW_RECORDS:
            for record, header in enumerate(catalog.headers(whole=False)):
                self._few.setdefault(name_in(header), []).append(record)
            return
        self._hashes = self._hash_all()
        self._heads = np.zeros(catalog.count // 2, np.uint32)
        self._links = np.empty(catalog.count, np.uint32)
        _link(self._hashes, self._heads, self._links)

    def _hash_all(self) -> U32:
        catalog, parts = self._catalog, []

        def hash_block(block: int, names: U8) -> U32:
            hashes = np.empty(catalog.store.blocks[block].records, np.uint32)
            _hash_names(catalog.header_lines(block, names, whole=False), hashes)
            return hashes

        with Run(catalog.store.threads) as run:
            for group in catalog.named_blocks():
                # Only a header that runs on into the next block makes a task use the store.
                is_simple = not any(stored.block.exit == IN_HEADER for _, stored in group)
                parts += (run if is_simple else Job()).map(
                    lambda item: hash_block(item[0], catalog.names_of(*item)), group
                )
        return np.concatenate(parts)

    def find(self, name: bytes, naming: Callable[[bytes], bytes] = name_in) -> Iterator[int]:
        """The records of this name, in file order. `naming` may go on past wide spaces."""
        if self._catalog.count <= _FEW_RECORDS and naming is name_in:
            return iter(self._few.get(name, ()))
        header = self._catalog.header
        return (one for one in self._candidates(name) if naming(header(one, False)) == name)

    def may_have(self, name: bytes) -> bool:
        """It reads no header."""
        return next(self._candidates(name), None) is not None

    def _candidates(self, name: bytes) -> Iterator[int]:
        if self._catalog.count <= _FEW_RECORDS:
            return iter(self._few.get(name_in(name), ()))
        return self._hashed_like(name_in(name))

    def _hashed_like(self, word: bytes) -> Iterator[int]:
        hashed = int.from_bytes(word) % _PRIME * _HASH_FACTOR & 0xFFFF_FFFF
        link = self._heads.item(hashed * len(self._heads) >> 32)
        while link:
            if self._hashes.item(link - 1) == hashed:
                yield link - 1
            link = self._links.item(link - 1)
