"""Names as columns of fields, each compressed apart (docs/format-reads.md)."""

from __future__ import annotations

import numpy as np

from dnacodecs.formats.names import fields as name_fields
from dnacodecs.formats.names.fields import Column
from dnacodecs.kernels import I64, U8
from dnacodecs.kernels.runs import pack_run, unpack_run
from dnacodecs.kernels.varint import Cursor, varint

_MAX_PLANES = 7
_IS_DELTA = 8
_TEXT_LEVEL = 6
_PLANE_LEVEL = 1
#: A few bytes can declare this many numbers, of eight bytes each.
_MAX_FIELDS = 1 << 23


def encode(names: U8) -> bytes | None:
    """None if the names have more fields than a reader accepts."""
    columns = name_fields.split(names, whole_descriptions=False)
    if sum(len(column.opcodes) for column in columns) > _MAX_FIELDS:
        return None
    payload = _pack_columns(columns)
    if columns and len(columns[-1].opcodes) < len(columns[0].opcodes):
        # Names of several shapes may end in prose, whose words do not line up.
        columns = name_fields.split(names, whole_descriptions=True)
        payload = min(payload, _pack_columns(columns), key=len)
    return payload


def decode(cursor: Cursor, column_count: int, size: int) -> U8:
    """The inverse of `encode`, whose first byte the caller has read."""
    if (column_count == 0) != (size == 0):
        raise cursor.error(f"cannot hold {size} bytes in {column_count} columns")
    counts = [(cursor.varint(), cursor.varint(), cursor.varint()) for _ in range(column_count)]
    fields, text_size, numbers = (sum(count[kind] for count in counts) for kind in range(3))
    if fields > min(size, _MAX_FIELDS) or text_size > size + fields or numbers > fields:
        raise cursor.error(f"declares more than {size} bytes of names can need")
    if not counts:
        return np.empty(0, np.uint8)
    table = name_fields.Table(counts)
    for column in table.columns():
        unpack_run(cursor, column.opcodes)
        unpack_run(cursor, column.texts)
        unpack_numbers(cursor, column.numbers)
    return table.join(size)


def _pack_columns(columns: list[Column]) -> bytes:
    parts = [bytes([len(columns)])]
    parts += [varint(len(part)) for column in columns for part in column]
    for opcodes, texts, numbers in columns:
        parts += (
            pack_run(opcodes, _TEXT_LEVEL),
            pack_run(texts, _TEXT_LEVEL),
            pack_numbers(numbers),
        )
    return b"".join(parts)


def pack_numbers(numbers: I64) -> bytes:
    if len(numbers) == 0:
        return b""
    least, before_first = int(numbers.min()), max(int(numbers[0]) - 1, 0)
    steps = np.diff(numbers, prepend=before_first)
    as_offsets = _pack_planes(0, least, numbers - least)
    as_deltas = _pack_planes(_IS_DELTA, before_first, (steps << 1) ^ (steps >> 63))
    return min(as_offsets, as_deltas, key=len)


def _pack_planes(mode: int, base: int, values: I64) -> bytes:
    count = (int(values.max()).bit_length() + 7) // 8
    planes = (pack_run((values >> 8 * n).astype(np.uint8), _PLANE_LEVEL) for n in range(count))
    return bytes([mode | count]) + varint(base) + b"".join(planes)


def unpack_numbers(cursor: Cursor, values: I64) -> None:
    """The values start as zeros."""
    if len(values) == 0:
        return
    mode, base = cursor.byte(), cursor.varint()
    if mode > _IS_DELTA | _MAX_PLANES or base >= 10**name_fields.MAX_DIGITS:
        raise cursor.error("has a column of numbers in no known form")
    for plane in range(mode & _MAX_PLANES):
        unpack_run(cursor, values.view(np.uint8)[plane::8])
    if mode & _IS_DELTA:  # In place, since a few bytes can declare millions of numbers.
        signs = -(values.view(np.int8)[::8] & 1)
        values >>= 1
        values ^= signs
        np.cumsum(values, out=values)
    values += base
