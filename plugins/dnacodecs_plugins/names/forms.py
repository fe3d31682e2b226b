"""The stream of record names, and the forms that it takes (docs/format-reads.md).

Names are header lines that have lost their `>` or `@`, and kept their newline.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dnacodecs.kernels import I64, U8
from dnacodecs.kernels.runs import pack_numbers, pack_run, unpack_numbers, unpack_run
from dnacodecs.kernels.varint import Cursor, varint
from dnacodecs_plugins.names import fields, mates, shorthand, spelled
from dnacodecs_plugins.names.fields import MAX_COLUMNS
from dnacodecs_plugins.names.lines import NEWLINE, whole_lines
from dnacodecs_plugins.names.shorthand import UUID_BYTES

# The first byte is a number of columns, or else one of these.
_RUN, _INTERLEAVED, _MATES, _SHORTHAND, _SPELLED, _SPELLED_LIKE = range(MAX_COLUMNS + 1, 71)
_USING_LIKE = (_MATES, _SPELLED_LIKE)

_RUN_LEVEL = 3
_MAX_SHORTHAND = 1 << 24
#: By level, the most that is spelled. Level 6 is for random access, which starts with the names.
_MOST_SPELLED = {6: 1 << 20, 7: spelled.MAX_SIZE, 8: spelled.MAX_SIZE, 9: spelled.MAX_SIZE}
_SAMPLE = 1 << 15
_NO_LENGTHS = np.empty(0, np.int64)

#: Gives the lengths of the block's records.
Lengths = Callable[[], I64]


def encode(
    names: U8,
    level: int = 3,
    like: U8 | None = None,
    lengths: Lengths | None = None,
    partners: I64 | None = None,
) -> bytes:
    """Compress names, perhaps with the help of others that they are `like`.

    `partners` has for each name its line among those, or -1.
    """
    if any(lines is not None and len(lines) and lines[-1] != NEWLINE for lines in (names, like)):
        raise ValueError("the last name does not end with a newline")
    form, parts = _MATES, None if like is None else mates.split_by_partners(names, like, partners)
    if parts is None:
        form, parts = _INTERLEAVED, mates.split_interleaved(names)
    if parts is None:
        return _encode_unpaired(names, level, like, lengths)
    paired = bytes([form]) + _pack_mates(parts, level)
    if len(parts.runs) < 16 and 4 * len(parts.own) < 3 * len(names):
        return paired
    return min(_encode_unpaired(names, level, like, lengths), paired, key=len)


def decode(
    data: U8, size: int, like: Callable[[], U8] | None = None, lengths: Lengths | None = None
) -> U8:
    """The inverse of `encode`, given the size of its input. It calls only what it needs."""
    cursor = Cursor(data, "the stream of names")
    form, others = cursor.byte(), None
    if form in _USING_LIKE:
        if like is None:
            raise cursor.error("refers to the names of another block, and there is none")
        others = like()
    if form in (_INTERLEAVED, _MATES):
        names = mates.join(_unpack_mates(cursor, size), others, size)
    elif form == _SHORTHAND:
        names = _decode_shorthand(cursor, size, lengths)
    elif form == _SPELLED_LIKE:
        names = _decode_spelled(cursor, others, size)
    else:
        names = _decode_alone(cursor, form, size)
    if names is None:
        raise cursor.error(f"does not hold the {size} bytes that it should")
    cursor.finish()
    return names


def _encode_unpaired(names: U8, level: int, like: U8 | None, lengths: Lengths | None) -> bytes:
    if 0 < len(names) <= _MAX_SHORTHAND:
        parts = shorthand.shorten(names, lengths() if lengths else _NO_LENGTHS)
        if parts is not None:
            return _encode_shorthand(*parts, level)
    return _encode_alone(names, level, like)


def _encode_alone(names: U8, level: int, like: U8 | None = None) -> bytes:
    quick = fields.encode(names) or bytes([_RUN]) + pack_run(names, _RUN_LEVEL)
    if not 0 < len(names) <= _MOST_SPELLED.get(level, 0) or not _is_worth_spelling(names):
        return quick
    # Columns decode many times faster, so spelling must beat them by a margin.
    code = spelled.encode(names, like, len(quick) * 15 // 16 - 4)
    if code is None:
        return quick
    return bytes([_SPELLED if like is None else _SPELLED_LIKE]) + varint(len(code)) + code


def _is_worth_spelling(names: U8) -> bool:
    """A sample tells those of most reads, which are numbers that columns code as well."""
    if len(names) < 2 * _SAMPLE:
        return True
    sample = whole_lines(names, _SAMPLE)
    quick = fields.encode(sample) or b""
    return not len(sample) or spelled.encode(sample, None, len(quick) * 7 // 8) is not None


def _decode_alone(cursor: Cursor, form: int, size: int) -> U8:
    if form <= MAX_COLUMNS:
        return fields.decode(cursor, form, size)
    if form == _SPELLED:
        return _decode_spelled(cursor, None, size)
    if form != _RUN:
        raise cursor.error(f"cannot have form {form}")
    names = np.empty(size, np.uint8)
    unpack_run(cursor, names)
    return names


def _decode_spelled(cursor: Cursor, like: U8 | None, size: int) -> U8:
    return spelled.decode(Cursor(cursor.take(cursor.varint()), "the stream of names"), like, size)


def _encode_shorthand(text: U8, uuids: U8, level: int) -> bytes:
    rows = uuids.reshape(-1, UUID_BYTES)
    # Sorted names have UUIDs whose first bytes rise in small steps.
    fronts = rows.view(">u4")[:, 0].astype(np.int64)
    packed = [bytes([_SHORTHAND]), varint(len(text)), varint(len(rows))]
    packed += [_encode_alone(text, level), pack_numbers(fronts)]
    return b"".join(packed + [pack_run(np.ascontiguousarray(plane), 1) for plane in rows.T[4:]])


def _decode_shorthand(cursor: Cursor, size: int, lengths: Lengths | None) -> U8 | None:
    text_size, count = cursor.varint(), cursor.varint()
    if size > _MAX_SHORTHAND or text_size + UUID_BYTES * count > size:
        raise cursor.error(f"declares more than {size} bytes of names can need")
    text = _decode_alone(cursor, cursor.byte(), text_size)
    rows, fronts = np.empty((count, UUID_BYTES), np.uint8), np.zeros(count, np.int64)
    unpack_numbers(cursor, fronts)
    if np.any(fronts >> 32):
        return None
    rows.view(">u4")[:, 0] = fronts
    for plane in rows.T[4:]:
        unpack_run(cursor, plane)
    known = lengths() if lengths and shorthand.uses_lengths(text) else _NO_LENGTHS
    return shorthand.expand(text, rows.ravel(), known, size)


def _pack_mates(parts: mates.Parts, level: int) -> bytes:
    packed = [bytes([len(parts.patches) // mates.PATCH_SIZE]), parts.patches]
    packed += [varint(len(part)) for part in (parts.runs, parts.own, parts.tails)]
    packed += [_encode_alone(part, level) for part in (parts.own, parts.tails) if len(part)]
    return b"".join(packed) + pack_run(parts.runs, _RUN_LEVEL)


def _unpack_mates(cursor: Cursor, size: int) -> mates.Parts:
    patches = bytes(cursor.take(mates.PATCH_SIZE * cursor.byte()))
    if (
        len(patches) > mates.PATCH_SIZE * mates.MAX_PATCHES
        or max(patches[::3], default=0) > mates.FROM_SLASH
    ):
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
