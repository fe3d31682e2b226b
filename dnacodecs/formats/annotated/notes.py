"""The notes stream: text in which some bytes are instructions. The steps here serve both ways."""

from __future__ import annotations

import numpy as np

from dnacodecs.formats.annotated.lines import EMBL, GENBANK
from dnacodecs.formats.layout import BLANK, NEWLINE, RETURN, TABULATOR
from dnacodecs.kernels import U8, step
from dnacodecs.kernels.primitives import (
    Vector,
    as_buffer,
    divide32,
    load,
    splat,
    store,
    write_as,
)

ESCAPE, QUALIFIER, FEATURE, TRANSLATION, START, SAME_START, POSITION, SAME_END = range(8)
LINE_END = NEWLINE
ROWS, LOWER_ROWS, LETTERS, LOWER_LETTERS = range(11, 15)
#: From here on an instruction has two bits for what it does, and five of a slot's thirteen.
WORD = 0x80
NEW_WORD, SAME_WORD, NEXT_WORD, COPIED_WORD = range(4)
SLOTS, LONGEST_WORD = 1 << 13, 64

#: The columns of a feature's key, and of its location and qualifiers.
KEY_COLUMN, MARGIN = 5, 21
ROW, GROUP, LOWER = 60, 10, 0x20
#: The most that a row's number, or a position, may be.
LARGEST_NUMBER = 999_999_999
ZERO = ord("0")
TRANSLATION_MARK = np.frombuffer(b'/translation="'.ljust(16), np.uint8)
TRANSLATION_MARK_SIZE = 14
_FEATURE_TABLE = int.from_bytes(b"FT", "little")
_IS_WORD = np.array([bytes([n]).isalnum() or n in b"._" for n in range(256)], np.uint8)


@step
def is_instruction(chunk: Vector) -> Vector:
    return ((chunk < BLANK) & (chunk != TABULATOR)) | (chunk >= WORD)


@step
def is_digit(byte: int) -> bool:
    return ZERO <= byte <= ZERO + 9


@step
def is_word(byte: int) -> bool:
    return _IS_WORD[byte] != 0


@step
def folded(value: int) -> int:
    """0, -1, 1, -2 and so on as 0, 1, 2, 3."""
    return value << 1 ^ value >> 63


@step
def unfolded(value: int) -> int:
    return value >> 1 ^ -(value & 1)


@step
def put_line_end(out: U8, at: int, has_returns: int) -> int:
    """Like the steps below, it gives where it ends, and may write up to 128 bytes from `at`."""
    out[at] = RETURN
    out[at + has_returns] = NEWLINE
    return at + has_returns + 1


@step
def put_margin(out: U8, at: int, format: int, width: int) -> int:
    store(out, at, splat(np.uint8, 32, BLANK))
    if format == EMBL:
        write_as(np.uint16, out, at, _FEATURE_TABLE)
    return at + width


@step
def put_translation_mark(out: U8, at: int) -> int:
    store(out, at, load(as_buffer(TRANSLATION_MARK), 0, 16))
    return at + TRANSLATION_MARK_SIZE


@step
def put_digits(out: U8, end: int, number: int) -> None:
    """They stand before `end`."""
    while number:
        rest = divide32(number, 10)
        end -= 1
        out[end], number = ZERO + number - 10 * rest, rest


@step
def put_row(
    out: U8, at: int, format: int, residues: U8, start: int, count: int, before: int, case: int
) -> int:
    """A numbered line without its end. The record has `before` residues above it."""
    first = at
    store(out, at, splat(np.uint8, 16, BLANK))
    at += 9 if format == GENBANK else 4
    if format == GENBANK:
        put_digits(out, at, before + 1)
    for done in range(0, count, GROUP):
        out[at] = BLANK
        store(out, at + 1, load(residues, start + done, 16) | case)
        at += 1 + min(count - done, GROUP)
    if format == GENBANK:
        return at
    for blank in range(at, first + 80, 16):
        store(out, blank, splat(np.uint8, 16, BLANK))
    put_digits(out, first + 80, before + count)
    return first + 80
