"""The stream of quality values."""

from __future__ import annotations

from dnacodecs.kernels import I64, U8
from dnacodecs.streams import zstd


def encode(values: U8, lengths: I64, strong: bool) -> bytes:
    return zstd.compress(values, 1)


def decode(data: U8, lengths: I64) -> U8:
    return zstd.decompress(data, int(lengths.sum()))
