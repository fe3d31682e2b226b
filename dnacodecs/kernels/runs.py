"""Runs: bytes of a known count, kept as they are, as one repeated byte or by Zstandard."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import U8, zstd
from dnacodecs.kernels.varint import Cursor, varint


def pack_run(run: U8, level: int) -> bytes:
    if len(run) == 0:
        return b""
    if run.min() == run.max():
        stored = run[:1].tobytes()
    else:
        stored = min(run.tobytes(), zstd.compress(run, level), key=len)
    return varint(len(stored)) + stored


def unpack_run(cursor: Cursor, run: U8) -> None:
    if len(run) == 0:
        return
    stored = cursor.take(cursor.varint())
    if len(stored) in (1, len(run)):
        run[:] = np.frombuffer(stored, np.uint8)
    else:
        zstd.decompress_into(stored, run)
