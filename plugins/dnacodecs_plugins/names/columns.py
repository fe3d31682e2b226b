"""Names as columns of fields, each compressed apart (docs/format-reads.md)."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import U8
from dnacodecs.kernels.runs import pack_numbers, pack_run, unpack_numbers, unpack_run
from dnacodecs.kernels.varint import Cursor, varint
from dnacodecs_plugins.names import fields as name_fields
from dnacodecs_plugins.names.fields import Column

_TEXT_LEVEL = 6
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
