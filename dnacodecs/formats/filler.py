"""Characters that editors and joined files leave in a text, and that stand for nothing."""

from __future__ import annotations

import re

from dnacodecs.formats.layout import BLANK, BYTE_ORDER_MARK, TABULATOR
from dnacodecs.kernels import U8, routine, step

#: Spaces beyond ASCII, in UTF-8: the no-break ones, those of set widths, and the ideographic one.
WIDE_SPACE = rb"\xc2\xa0|\xe2\x80[\x80-\x8a\xaf]|\xe3\x80\x80"
#: What `indent_end` passes over.
# Here and elsewhere a group is atomic, not possessive, which Python before 3.11.5 matches wrongly.
INDENT = (
    rb"(?>(?:[ \t\v\f\x1a\xa0]|\xef\xbb\xbf|\xc2\xad|\xe2\x80\x8b|\xe2\x81\xa0|%b)*)" % WIDE_SPACE
)
COMMENT = re.compile(rb"%b[;#][^\r\n]*+" % INDENT)

_VERTICAL_TAB, _FORM_FEED, _CONTROL_Z, _LATIN1_NO_BREAK_SPACE = b"\v\f\x1a\xa0"
_SEMICOLON, _HASH = b";#"
_SOFT_HYPHEN, _ZERO_WIDTH_SPACE, _WORD_JOINER = (
    int.from_bytes(character.encode(), "little") for character in "\xad\u200b\u2060"
)


@step
def wide_space_size(text: U8, at: int, size: int) -> int:
    """The size of the `WIDE_SPACE` that starts here, or 0."""
    if at + 2 <= size and text[at] == 0xC2:
        return 2 * (text[at + 1] == 0xA0)
    if at + 3 > size or text[at] < 0xE2 or text[at + 1] != 0x80:
        return 0
    last = text[at + 2]
    is_general = text[at] == 0xE2 and (0x80 <= last <= 0x8A or last == 0xAF)
    return 3 * (is_general or (text[at] == 0xE3 and last == 0x80))


@step
def _filler_size(text: U8, at: int, size: int) -> int:
    byte = text[at]
    if byte < 0x80:
        return int(byte == _CONTROL_Z or byte == _VERTICAL_TAB or byte == _FORM_FEED)
    if byte == _LATIN1_NO_BREAK_SPACE:
        return 1
    if at + 2 <= size and byte | text[at + 1] << 8 == _SOFT_HYPHEN:
        return 2
    three = byte | text[at + 1] << 8 | text[at + 2] << 16 if at + 3 <= size else 0
    if three == BYTE_ORDER_MARK or three == _ZERO_WIDTH_SPACE or three == _WORD_JOINER:
        return 3
    return wide_space_size(text, at, size)


@routine
def filler_end(text: U8, at: int, size: int) -> int:
    """Where the filler that starts here ends, which is here if there is none."""
    while at < size:
        length = _filler_size(text, at, size)
        if not length:
            break
        at += length
    return at


@routine
def indent_end(text: U8, at: int, size: int) -> int:
    """Where the spaces, tabs and filler that start here end."""
    at = filler_end(text, at, size)
    while at < size and (text[at] == BLANK or text[at] == TABULATOR):
        at = filler_end(text, at + 1, size)
    return at


@step
def is_comment_mark(byte: int) -> bool:
    return byte == _SEMICOLON or byte == _HASH
