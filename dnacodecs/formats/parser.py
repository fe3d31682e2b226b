"""Kernels that take text apart into layout, names and residues: the shared steps, and FASTA."""

from __future__ import annotations

import numpy as np

from dnacodecs.container.block import (
    IN_COMMENT,
    IN_HEADER,
    IN_SEQUENCE,
    MIXED_ENCODINGS,
    NUL_BYTE,
    STRAY_MARK,
)
from dnacodecs.formats import layout as op
from dnacodecs.formats.filler import filler_end, indent_end, is_comment_mark
from dnacodecs.formats.layout import (
    copy_loosely,
    ends_line,
    has_byte_order_mark,
    line_end,
    separator_at,
    separator_size,
    separator_text,
)
from dnacodecs.kernels import U8, Struct, kernel, routine, step
from dnacodecs.kernels.primitives import Vector, lane_bits, load, read_as, store, trailing_zeros
from dnacodecs.kernels.varint import ByteStream, put_byte, put_varint

_UTF16_MARKS = (0xFEFF, 0xFFFE)


class Parser(Struct):
    text: U8
    size: int
    layout: ByteStream
    names: ByteStream
    residues: ByteStream
    qualities: ByteStream
    #: Up to here, what stands before the first record is a title, where anything goes.
    title_size: int
    #: Whether comments, filler and indents are told from residues. Format version 1 did not.
    knows_comments: bool
    #: Whether that has made a difference.
    has_comments: bool = False
    #: Whether there is any literal, blank line, lone CR, space or tab outside the headers.
    is_untidy: bool = False
    at: int = 0
    records: int = 0
    problem: int = 0
    problem_at: int = 0
    literal_bytes: int = 0
    # The run of equal lines that has not been written yet.
    run_count: int = 0
    run_width: int = 0
    run_separator: int = 0


@step
def note(parser: Parser, problem: int, at: int) -> None:
    if not parser.problem:
        parser.problem, parser.problem_at = problem, at


@step
def is_in_title(parser: Parser, at: int) -> bool:
    return at < parser.title_size and not parser.records


@step
def is_unusual(chunk: Vector) -> Vector:
    """Which bytes are not printable ASCII, or are spaces."""
    return (chunk <= op.BLANK) | (chunk > 127)


@routine
def flush_lines(parser: Parser) -> None:
    if parser.run_count:
        kind = op.LINES if parser.run_count > 1 else op.LINE
        put_byte(parser.layout, kind | parser.run_separator << 4)
        if kind == op.LINES:
            put_varint(parser.layout, parser.run_count)
        put_varint(parser.layout, parser.run_width)
        parser.is_untidy |= parser.run_separator >= op.CR or not parser.run_width
        parser.run_count = 0


@routine
def emit(parser: Parser, kind: int, end: int) -> int:
    """Write an instruction for the text up to `end`. Move past the separator there, and give it."""
    flush_lines(parser)
    separator = separator_at(parser.text, end, parser.size)
    put_byte(parser.layout, kind | separator << 4)
    if kind >= op.QUALITY_LINE:
        put_varint(parser.layout, end - parser.at)
    if kind == op.LITERAL:
        copy_loosely(parser.layout, parser.text, parser.at, end - parser.at)
    parser.is_untidy |= kind == op.LITERAL or separator >= op.CR
    parser.at = end + separator_size(separator)
    return separator


@step
def take_comment(parser: Parser, end: int) -> int:
    parser.has_comments = True
    return emit(parser, op.LITERAL, end)


@step
def take_indent(parser: Parser, mark: int) -> None:
    """Take what stands on a line before a header's mark, if it may be overlooked."""
    text, size = parser.text, parser.size
    if has_byte_order_mark(text, parser.at, size, mark):
        emit(parser, op.LITERAL, parser.at + 3)
    elif parser.knows_comments:
        end = indent_end(text, parser.at, size)
        if parser.at < end < size and text[end] == mark:
            take_comment(parser, end)


@step
def is_at_comment(parser: Parser) -> bool:
    first = indent_end(parser.text, parser.at, parser.size)
    return parser.knows_comments and first < parser.size and is_comment_mark(parser.text[first])


@step
def take_header(parser: Parser, kind: int) -> None:
    start = parser.at + (kind == op.HEADER)
    end = line_end(parser.text, start, parser.size)
    copy_loosely(parser.names, parser.text, start, end - start)
    put_byte(parser.names, op.NEWLINE)
    parser.records += kind == op.HEADER
    emit(parser, kind, end)


@step
def take_word(parser: Parser, mark: int, skips_filler: bool) -> int:
    """Take the residues up to a separator or any filler, and then that. Give the separator."""
    text, residues = parser.text, parser.residues
    end = filler = parser.at
    while True:
        chunk = load(text, end, 64)
        store(residues.data, residues.position + end - parser.at, chunk)
        unusual = lane_bits(is_unusual(chunk) | (chunk == mark))
        end = min(end + trailing_zeros(unusual), parser.size)
        if not unusual and end < parser.size:
            continue
        separator = separator_at(text, end, parser.size)
        if separator != op.NOTHING or end == parser.size:
            break
        filler = filler_end(text, end, parser.size) if skips_filler else end
        if filler > end:
            break
        if text[end] == 0:
            note(parser, NUL_BYTE, end)
        elif end + 2 <= parser.size and read_as(np.uint16, text, end) in _UTF16_MARKS:
            note(parser, MIXED_ENCODINGS, end)
        elif text[end] == mark and not is_in_title(parser, end):
            note(parser, STRAY_MARK, end)
        end += 1
    width = end - parser.at
    if width or filler <= end:
        residues.position += width
        if width != parser.run_width or separator != parser.run_separator:
            flush_lines(parser)
            parser.run_width, parser.run_separator = width, separator
        parser.run_count += 1
        parser.at = end + separator_size(separator)
    return take_comment(parser, filler) if filler > end else separator


@step
def _take_equal_lines(parser: Parser) -> None:
    """Take the lines that are like the last. Knowing where each should end is much quicker."""
    text, out = parser.text, parser.residues.data
    width, separator = parser.run_width, parser.run_separator
    stride, ending = width + separator_size(separator), separator_text(separator)
    ending_mask = 0xFFFF if separator == op.CRLF else 0xFF
    at, position = parser.at, parser.residues.position
    while at + stride <= parser.size and not is_comment_mark(text[at]):
        unusual = read_as(np.uint16, text, at + width) & ending_mask ^ ending
        for done in range(0, width, 64):
            chunk = load(text, at + done, 64)
            store(out, position + done, chunk)
            found = lane_bits(is_unusual(chunk) | (chunk == op.FASTA_MARK))
            unusual |= found << max(done + 64 - width, 0)
        if unusual:
            break
        at, position, parser.run_count = at + stride, position + width, parser.run_count + 1
    parser.at, parser.residues.position = at, position


@step
def _take_line_start(parser: Parser) -> bool:
    """Take a header or a comment, and say whether the line was one."""
    if parser.text[parser.at] > op.FASTA_MARK and parser.text[parser.at] < 0x80:
        return False
    take_indent(parser, op.FASTA_MARK)
    if parser.text[parser.at] == op.FASTA_MARK:
        take_header(parser, op.HEADER)
    elif is_at_comment(parser):
        take_comment(parser, line_end(parser.text, parser.at, parser.size))
    else:
        return False
    return True


@kernel
def parse_fasta(parser: Parser, entry: int) -> None:
    """Any bytes parse: what is not a header or a comment is residues and separators."""
    if entry == IN_HEADER:
        take_header(parser, op.HEADER_REST)
    elif entry == IN_COMMENT:
        take_comment(parser, line_end(parser.text, 0, parser.size))
    at_line_start = entry != IN_SEQUENCE
    while parser.at < parser.size:
        if at_line_start and _take_line_start(parser):
            continue
        separator = take_word(parser, op.FASTA_MARK, parser.knows_comments)
        at_line_start = ends_line(separator)
        if parser.run_count > 1 and (separator == op.LF or separator == op.CRLF):
            _take_equal_lines(parser)
    flush_lines(parser)
