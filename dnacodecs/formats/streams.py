"""Chooses how each stream is stored at each level."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from dnacodecs.container.block import MODELLED, PLAIN, ZSTD
from dnacodecs.kernels import I64, U8, zstd

_WORTH_COMPRESSING = 24
_WORTH_TOKENS = 256
_SAMPLE = 1 << 16
# By level, from 1: Zstandard's level for the small streams, and for text and other residues.
_SIDE_LEVELS = (1, 3, 5, 7, 9, 12, 15, 17, 19)
_TEXT_LEVELS = (4, 5, 6, 8, 10, 12, 15, 17, 19)
_READS_BLOCK_MEBIBYTES = (4, 4, 4, 8, 8, 8, 16, 16, 32)
_RECORDS_BLOCK_MEBIBYTES = (4, 4, 4, 4, 4, 16, 32, 32, 32)


class Stored(NamedTuple):
    method: int
    data: bytes
    size: int


_NOTHING = Stored(PLAIN, b"", 0)


def reads_block_size(level: int) -> int:
    """How much FASTQ goes into one block, which is what a model of a stream learns from."""
    return _READS_BLOCK_MEBIBYTES[level - 1] << 20


def records_block_size(level: int) -> int:
    """As `reads_block_size`, for FASTA of many records."""
    return _RECORDS_BLOCK_MEBIBYTES[level - 1] << 20


def store_side(data: U8, level: int) -> Stored:
    return _store(data, _SIDE_LEVELS[level - 1]) if len(data) else _NOTHING


def store_text(data: U8, level: int) -> Stored:
    return _store(data, _TEXT_LEVELS[level - 1])


def _store(data: U8, zstd_level: int) -> Stored:
    if len(data) >= _WORTH_COMPRESSING:
        frame = zstd.compress(data, zstd_level)
        if len(frame) + 4 < len(data):
            return Stored(ZSTD, frame, len(data))
    return Stored(PLAIN, data.tobytes(), len(data))


def _store_better(data: U8, zstd_level: int, modelled: bytes) -> Stored:
    """The modelled form, unless Zstandard does better. A sample tells whether it has a chance."""
    by_model = Stored(MODELLED, modelled, len(data))
    if len(data) > 4 * _SAMPLE:
        sampled = len(zstd.compress(data[:_SAMPLE], 1)) * len(data) // _SAMPLE
        if 10 * sampled > 11 * len(modelled):
            return by_model
    return min(_store(data, zstd_level), by_model, key=lambda stored: len(stored.data))


def store_names(
    text: U8, level: int, like: U8 | None = None, lengths: Callable[[], I64] | None = None
) -> Stored:
    """`like` is the names of a partner block.

    `lengths` gives those of the block's records, which some names repeat.
    """
    if len(text) < (_WORTH_TOKENS if like is None else _WORTH_COMPRESSING):
        return _store(text, _SIDE_LEVELS[level - 1])
    from dnacodecs.formats import names

    # Zstandard seldom wins by much, so only the higher levels let it try hard.
    zstd_level = 1 if level <= 3 else _SIDE_LEVELS[level - 1]
    return _store_better(text, zstd_level, names.encode(text, level, like, lengths))


def store_qualities(values: U8, lengths: I64, residues: U8, level: int) -> Stored:
    if level == 1:
        return _store(values, 1)
    from dnacodecs.formats import qualities

    return _store_better(values, 1, qualities.encode(values, lengths, residues, level))
