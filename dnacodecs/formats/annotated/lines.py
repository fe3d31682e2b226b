"""What a line of an annotated genome is, and where such text may be cut.

The state before a line is `LINE_START` outside a record, `IN_COMMENT` in a record's annotation, and
`IN_SEQUENCE` in its sequence.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.container import block as kinds
from dnacodecs.container.block import IN_COMMENT, IN_SEQUENCE, LINE_START
from dnacodecs.formats.layout import BYTE_ORDER_MARK, FASTA_MARK, NEWLINE
from dnacodecs.kernels import U8, kernel, step
from dnacodecs.kernels.primitives import bit_length, lane_bits, load, read_as, trailing_zeros

GENBANK, EMBL, GFF = kinds.GENBANK.code, kinds.EMBL.code, kinds.GFF.code


def keyword(text: bytes) -> int:
    """Up to seven bytes, as `has_keyword` takes them."""
    return int.from_bytes(text, "little") | len(text) << 56


_LOCUS, _ORIGIN, _CONTIG = map(keyword, (b"LOCUS ", b"ORIGIN", b"CONTIG"))
_ID, _SQ, _END, _GFF_VERSION = map(keyword, (b"ID   ", b"SQ ", b"//", b"##gff-v"))


@step
def has_keyword(text: U8, at: int, size: int, word: int) -> bool:
    length = word >> 56
    return at + length <= size and (read_as(np.int64, text, at) ^ word) << 64 - 8 * length == 0


@step
def next_newline(text: U8, at: int, size: int) -> int:
    """Where the next LF is, or `size`. The text has slack."""
    while at < size:
        found = lane_bits(load(text, at, 64) == NEWLINE)
        if found:
            return min(at + trailing_zeros(found), size)
        at += 64
    return size


@step
def _line_start(text: U8, at: int) -> int:
    while at >= 32:
        found = lane_bits(load(text, at - 32, 32) == NEWLINE)
        if found:
            return at - 32 + bit_length(found)
        at -= 32
    while at > 0 and text[at - 1] != NEWLINE:
        at -= 1
    return at


@step
def past_mark(text: U8, at: int, size: int) -> int:
    """Past any byte-order mark."""
    return at + 3 * has_keyword(text, at, size, BYTE_ORDER_MARK | 3 << 56)


@step
def starts_record(text: U8, at: int, size: int, format: int) -> bool:
    if format == GFF:
        return text[at] == FASTA_MARK
    return has_keyword(text, past_mark(text, at, size), size, _LOCUS if format == GENBANK else _ID)


@step
def state_after(text: U8, at: int, size: int, format: int, state: int) -> int:
    """After the line that starts here."""
    if starts_record(text, at, size, format):
        return IN_SEQUENCE if format == GFF else IN_COMMENT
    if format == GFF:
        is_new = has_keyword(text, past_mark(text, at, size), size, _GFF_VERSION)
        return LINE_START if is_new else state
    if state == LINE_START or has_keyword(text, at, size, _END):
        return LINE_START
    if has_keyword(text, at, size, _ORIGIN if format == GENBANK else _SQ):
        return IN_SEQUENCE
    return IN_COMMENT if has_keyword(text, at, size, _CONTIG) else state


@kernel
def exit_state(text: U8, size: int, format: int, state: int) -> int:
    if format != GFF and has_keyword(text, _line_start(text, size - 1), size, _END):
        return LINE_START
    at = 0
    while at < size:
        state, at = state_after(text, at, size, format, state), next_newline(text, at, size) + 1
    return state


@kernel
def whole_lines(text: U8, size: int) -> int:
    return _line_start(text, size)


@kernel
def whole_records(text: U8, available: int, wanted: int) -> int:
    """The size of the records that end within `wanted` bytes, or else of the first, or else 0."""
    end = last = _line_start(text, wanted)
    while end:
        start = _line_start(text, end - 1)
        if has_keyword(text, start, end, _END):
            return end
        end = start
    while last < available:
        end = next_newline(text, last, available)
        if end < available and has_keyword(text, last, end, _END):
            return end + 1
        last = end + 1
    return 0
