"""The layout stream: instructions that rebuild a block's text from its other streams.

An instruction is a byte, with its kind in the low four bits and the separator that follows it in
the high four, and then its numbers as varints. docs/format.md has the table.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import U8, Struct, step
from dnacodecs.kernels.primitives import bit_length, lane_bits, load, read_as, store, trailing_zeros
from dnacodecs.kernels.varint import ByteStream, get_varint, is_exhausted

LINE, LINES, HEADER, HEADER_REST, PLUS, PLUS_NAME, ALL_QUALITIES, QUALITY_LINE, LITERAL = range(9)
NOTHING, LF, CRLF, CR, SPACE, TAB = range(6)

NEWLINE, RETURN, BLANK, TABULATOR = b"\n\r \t"
FASTA_MARK, FASTQ_MARK, PLUS_MARK = b">@+"
BYTE_ORDER_MARK = int.from_bytes(b"\xef\xbb\xbf", "little")
_SEPARATOR_TEXT = np.frombuffer(b"\0\0\n\0\r\n\r\0 \0\t\0", np.uint16)
#: The instructions around a read's length. PLUS_NAME differs from PLUS in its lowest bit.
_USUAL_READ = int.from_bytes(
    bytes(kind | LF << 4 for kind in (HEADER, LINE, PLUS, ALL_QUALITIES)), "little"
)


class Instruction(Struct):
    kind: int = 0
    separator: int = 0
    count: int = 0
    width: int = 0


@step
def separator_size(separator: int) -> int:
    return (separator != NOTHING) + (separator == CRLF)


@step
def separator_text(separator: int) -> int:
    """Its bytes, as a little-endian pair."""
    return _SEPARATOR_TEXT[separator]


@step
def ends_line(separator: int) -> bool:
    return LF <= separator <= CR


@step
def is_space(byte: int) -> bool:
    """Whether a byte is white space, which ends a record's name."""
    return byte == BLANK or TABULATOR <= byte <= RETURN


@step
def read_instruction(layout: ByteStream, into: Instruction) -> bool:
    """Read the next instruction, and say whether it is valid. A literal's bytes are left unread."""
    if is_exhausted(layout):
        return False
    code = layout.data[layout.position]
    layout.position += 1
    into.kind, into.separator = code & 15, code >> 4
    into.count = get_varint(layout) if into.kind == LINES else 1
    has_width = into.kind <= LINES or into.kind >= QUALITY_LINE
    into.width = get_varint(layout) if has_width else 0
    if into.kind == LITERAL and into.width > len(layout.data) - layout.position:
        return False
    is_known = into.kind <= LITERAL and into.separator <= TAB
    is_empty = has_width and into.width == 0 and into.separator == NOTHING
    in_range = (into.count | into.width) >> 27 == 0 and into.count > 0
    return is_known and in_range and not is_empty


@step
def take_usual_read(layout: ByteStream) -> int:
    """If a read of four plain lines comes next, pass its instructions and give its length.

    Otherwise give 0. It never takes the last instruction.
    """
    if layout.position + 8 > len(layout.data):
        return 0
    word = read_as(np.int64, layout.data, layout.position)
    is_long = word >> 23 & 1
    length = word >> 16 & 0x7F | (word >> 17 & 0x7F80) * is_long
    frame = word & 0xFFFF | (word >> 8 + 8 * is_long & 0xFFFE0000)
    if frame != _USUAL_READ or length >> 14 or not length:
        return 0
    layout.position += 5 + is_long
    return length


@step
def repeats_name(layout: ByteStream) -> bool:
    """Whether the usual read just taken has its name on the plus line too."""
    return layout.data[layout.position - 2] & 15 == PLUS_NAME


@step
def separator_at(text: U8, at: int, size: int) -> int:
    byte = text[at]
    if at >= size:
        return NOTHING
    if byte == NEWLINE:
        return LF
    if byte == RETURN:
        return CRLF if at + 1 < size and text[at + 1] == NEWLINE else CR
    return SPACE if byte == BLANK else TAB if byte == TABULATOR else NOTHING


@step
def line_end(text: U8, at: int, size: int) -> int:
    """Where the next CR or LF is, or `size`. The text has slack."""
    while at < size:
        chunk = load(text, at, 64)
        found = lane_bits((chunk == NEWLINE) | (chunk == RETURN))
        if found:
            return min(at + trailing_zeros(found), size)
        at += 64
    return size


@step
def line_start(text: U8, at: int) -> int:
    """The place after the last CR or LF that comes before this one, or 0."""
    while at >= 32:
        chunk = load(text, at - 32, 32)
        found = lane_bits((chunk == NEWLINE) | (chunk == RETURN))
        if found:
            return at - 32 + bit_length(found)
        at -= 32
    while at > 0 and text[at - 1] != NEWLINE and text[at - 1] != RETURN:
        at -= 1
    return at


@step
def has_byte_order_mark(text: U8, at: int, size: int, mark: int) -> bool:
    """Whether a UTF-8 byte-order mark and then a header's mark stand here."""
    return at + 4 <= size and read_as(np.uint32, text, at) == BYTE_ORDER_MARK | mark << 24


@step
def copy_loosely(target: ByteStream, source: U8, start: int, size: int) -> None:
    """Append bytes by whole vectors. Both buffers have slack."""
    for done in range(0, size, 64):
        store(target.data, target.position + done, load(source, start + done, 64))
    target.position += size
