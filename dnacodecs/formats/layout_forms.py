"""The modelled forms of a layout stream: mixed, or only the lengths of reads that are all alike."""

from __future__ import annotations

import numpy as np

from dnacodecs.formats import layout as op
from dnacodecs.kernels import I64, U8, kernel
from dnacodecs.kernels.runs import pack_numbers, unpack_numbers
from dnacodecs.kernels.varint import ByteStream, Cursor, put_byte, put_varint, varint

#: The first byte of a stream. In the other form it is the opcode of the plus line.
MIXED = 0
_LEAST_READ, _MOST_READ = 5, 8
_MAX_READS = 1 << 22


@kernel
def _write_reads(lengths: I64, plus: int, layout: ByteStream) -> None:
    separator = plus & 0xF0
    for read in range(len(lengths)):
        put_byte(layout, op.HEADER | separator)
        put_byte(layout, op.LINE | separator)
        put_varint(layout, lengths[read])
        put_byte(layout, plus)
        put_byte(layout, op.ALL_QUALITIES | separator)


def _layout_of(lengths: I64, plus: int) -> U8:
    layout = ByteStream(np.empty(_MOST_READ * len(lengths), np.uint8))
    _write_reads(lengths, plus, layout)
    return layout.data[: layout.position]


def encode_reads(layout: U8, lengths: I64) -> bytes | None:
    """None unless every read is four lines, and they differ only in length."""
    if not 0 < len(lengths) <= min(len(layout) // _LEAST_READ, _MAX_READS):
        return None
    plus = layout.item(-2)
    if plus == MIXED or not np.array_equal(_layout_of(lengths, plus), layout):
        return None
    return bytes([plus]) + varint(len(lengths)) + pack_numbers(lengths)


def decode(data: U8, size: int) -> U8:
    cursor = Cursor(data, "the stream of layout")
    form = cursor.byte()
    if form == MIXED:
        from dnacodecs.formats import layout_model

        return layout_model.decode(data[1:], size)
    count = cursor.varint()
    if 0 < count <= min(size // _LEAST_READ, _MAX_READS):
        lengths = np.zeros(count, np.int64)
        unpack_numbers(cursor, lengths)
        cursor.finish()
        if not np.any(lengths >> 27) and len(layout := _layout_of(lengths, form)) == size:
            return layout
    raise cursor.error(f"does not hold the {size} bytes that it should")
