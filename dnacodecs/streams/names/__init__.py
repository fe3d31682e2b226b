"""The stream of record names, and the forms that it takes (docs/format-reads.md).

Names are header lines that have lost their `>` or `@`, and kept their newline.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dnacodecs.kernels import U8
from dnacodecs.kernels.varint import Cursor, varint
from dnacodecs.streams.names import columns, mates
from dnacodecs.streams.names.fields import MAX_COLUMNS
from dnacodecs.streams.names.lines import NEWLINE
from dnacodecs.streams.runs import pack_run, unpack_run

# The first byte is a number of columns, or else one of these.
_RUN, _INTERLEAVED, _MATES = range(MAX_COLUMNS + 1, MAX_COLUMNS + 4)
_USING_LIKE = (_MATES,)

_RUN_LEVEL = 3


def encode(names: U8, level: int = 3, like: U8 | None = None) -> bytes:
    """Compress names, perhaps with the help of others that they are `like`."""
    if any(lines is not None and len(lines) and lines[-1] != NEWLINE for lines in (names, like)):
        raise ValueError("the last name does not end with a newline")
    form, parts = _MATES, None if like is None else mates.split_by_partners(names, like)
    if parts is None:
        form, parts = _INTERLEAVED, mates.split_interleaved(names)
    if parts is None:
        return _encode_alone(names, level)
    paired = bytes([form]) + _pack_mates(parts, level)
    is_clear_gain = len(parts.runs) < 16 and 4 * len(parts.own) < 3 * len(names)
    return paired if is_clear_gain else min(_encode_alone(names, level), paired, key=len)


def uses_like(data: bytes) -> bool:
    return data[0] in _USING_LIKE


def decode(data: U8, size: int, like: Callable[[], U8] | None = None) -> U8:
    """The inverse of `encode`, given the size of its input. `like` is called only if needed."""
    cursor = Cursor(data, "the stream of names")
    form, others = cursor.byte(), None
    if form in _USING_LIKE:
        if like is None:
            raise cursor.error("refers to the names of another block, and there is none")
        others = like()
    if form in (_INTERLEAVED, _MATES):
        names = mates.join(_unpack_mates(cursor, size), others, size)
        if names is None:
            raise cursor.error(f"does not hold the {size} bytes that it should")
    else:
        names = _decode_alone(cursor, form, size)
    cursor.finish()
    return names


def _encode_alone(names: U8, level: int) -> bytes:
    return columns.encode(names) or bytes([_RUN]) + pack_run(names, _RUN_LEVEL)


def _decode_alone(cursor: Cursor, form: int, size: int) -> U8:
    if form <= MAX_COLUMNS:
        return columns.decode(cursor, form, size)
    if form != _RUN:
        raise cursor.error(f"cannot have form {form}")
    names = np.empty(size, np.uint8)
    unpack_run(cursor, names)
    return names


def _pack_mates(parts: mates.Parts, level: int) -> bytes:
    packed = [bytes([len(parts.patches) // mates.PATCH_SIZE]), parts.patches]
    packed += [varint(len(part)) for part in (parts.runs, parts.own, parts.tails)]
    packed += [_encode_alone(part, level) for part in (parts.own, parts.tails) if len(part)]
    return b"".join(packed) + pack_run(parts.runs, _RUN_LEVEL)


def _unpack_mates(cursor: Cursor, size: int) -> mates.Parts:
    patches = bytes(cursor.take(mates.PATCH_SIZE * cursor.byte()))
    if len(patches) > mates.PATCH_SIZE * mates.MAX_PATCHES or any(x > 1 for x in patches[::3]):
        raise cursor.error("has impossible patches")
    run_size, own_size, tail_size = (cursor.varint() for _ in range(3))
    if run_size > min(2 * size, mates.MAX_RUNS) or own_size + tail_size > size:
        raise cursor.error(f"declares more than {size} bytes of names can need")
    own, tails = (
        _decode_alone(cursor, cursor.byte(), part) if part else np.empty(0, np.uint8)
        for part in (own_size, tail_size)
    )
    runs = np.empty(run_size, np.uint8)
    unpack_run(cursor, runs)
    return mates.Parts(patches, runs, own, tails)
