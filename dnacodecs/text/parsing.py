"""Kernels that take FASTA and FASTQ text apart into layout, names, residues and qualities."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import U8, Struct, kernel, routine, step
from dnacodecs.kernels.primitives import lane_bits, load, read_as, store, trailing_zeros
from dnacodecs.kernels.varint import ByteStream, put_byte, put_varint
from dnacodecs.text import layout as op
from dnacodecs.text.block import BAD_READ, IN_HEADER, LINE_START, NUL_BYTE, STRAY_MARK
from dnacodecs.text.layout import (
    copy_loosely,
    ends_line,
    has_byte_order_mark,
    line_end,
    separator_at,
    separator_size,
    separator_text,
)

#: What `read_end` gives in place of a position.
INVALID, INCOMPLETE = -1, -2
_BYTE_ORDER_MARK_START = 0xEF


class Parser(Struct):
    text: U8
    size: int
    layout: ByteStream
    names: ByteStream
    residues: ByteStream
    qualities: ByteStream
    #: Whether what stands before the first header is a title, where anything goes.
    allows_title: bool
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
def _note(parser: Parser, problem: int, at: int) -> None:
    if not parser.problem:
        parser.problem, parser.problem_at = problem, at


@routine
def _flush_lines(parser: Parser) -> None:
    if parser.run_count:
        kind = op.LINES if parser.run_count > 1 else op.LINE
        put_byte(parser.layout, kind | parser.run_separator << 4)
        if kind == op.LINES:
            put_varint(parser.layout, parser.run_count)
        put_varint(parser.layout, parser.run_width)
        parser.run_count = 0


@routine
def _emit(parser: Parser, kind: int, end: int) -> None:
    """Write an instruction for the text up to `end`, and move past the separator there."""
    _flush_lines(parser)
    separator = separator_at(parser.text, end, parser.size)
    put_byte(parser.layout, kind | separator << 4)
    if kind >= op.QUALITY_LINE:
        put_varint(parser.layout, end - parser.at)
    if kind == op.LITERAL:
        copy_loosely(parser.layout, parser.text, parser.at, end - parser.at)
    parser.at = end + separator_size(separator)


@step
def _take_header(parser: Parser, kind: int) -> None:
    start = parser.at + (kind == op.HEADER)
    end = line_end(parser.text, start, parser.size)
    copy_loosely(parser.names, parser.text, start, end - start)
    put_byte(parser.names, op.NEWLINE)
    parser.records += kind == op.HEADER
    _emit(parser, kind, end)


@step
def _take_word(parser: Parser, mark: int) -> int:
    """Take the residues up to a separator, and give that separator."""
    text, residues = parser.text, parser.residues
    end = parser.at
    while True:
        chunk = load(text, end, 64)
        store(residues.data, residues.position + end - parser.at, chunk)
        unusual = lane_bits((chunk <= op.BLANK) | (chunk == mark))
        end = min(end + trailing_zeros(unusual), parser.size)
        if not unusual and end < parser.size:
            continue
        separator = separator_at(text, end, parser.size)
        if separator != op.NOTHING or end == parser.size:
            break
        if text[end] == 0:
            _note(parser, NUL_BYTE, end)
        elif text[end] == mark and (parser.records or not parser.allows_title):
            _note(parser, STRAY_MARK, end)
        end += 1
    width = end - parser.at
    residues.position += width
    if width != parser.run_width or separator != parser.run_separator:
        _flush_lines(parser)
        parser.run_width, parser.run_separator = width, separator
    parser.run_count += 1
    parser.at = end + separator_size(separator)
    return separator


@step
def _take_equal_lines(parser: Parser) -> None:
    """Take the lines that are like the last. Knowing where each should end is much quicker."""
    text, out = parser.text, parser.residues.data
    width, separator = parser.run_width, parser.run_separator
    stride, ending = width + separator_size(separator), separator_text(separator)
    ending_mask = 0xFFFF if separator == op.CRLF else 0xFF
    at, position = parser.at, parser.residues.position
    while at + stride <= parser.size and text[at] != _BYTE_ORDER_MARK_START:
        unusual = read_as(np.uint16, text, at + width) & ending_mask ^ ending
        for done in range(0, width, 64):
            chunk = load(text, at + done, 64)
            store(out, position + done, chunk)
            found = lane_bits((chunk <= op.BLANK) | (chunk == op.FASTA_MARK))
            unusual |= found << max(done + 64 - width, 0)
        if unusual:
            break
        at, position, parser.run_count = at + stride, position + width, parser.run_count + 1
    parser.at, parser.residues.position = at, position


@kernel
def parse_fasta(parser: Parser, entry: int) -> None:
    """Any bytes parse: what is not a header line is residues and separators."""
    if entry == IN_HEADER:
        _take_header(parser, op.HEADER_REST)
    at_line_start = entry == LINE_START or entry == IN_HEADER
    while parser.at < parser.size:
        if at_line_start and parser.text[parser.at] == op.FASTA_MARK:
            _take_header(parser, op.HEADER)
        elif at_line_start and has_byte_order_mark(
            parser.text, parser.at, parser.size, op.FASTA_MARK
        ):
            _emit(parser, op.LITERAL, parser.at + 3)
        else:
            separator = _take_word(parser, op.FASTA_MARK)
            at_line_start = ends_line(separator)
            if parser.run_count > 1 and (separator == op.LF or separator == op.CRLF):
                _take_equal_lines(parser)
    _flush_lines(parser)


@step
def _word_end(text: U8, at: int, size: int) -> int:
    """Where the next separator is, or `size`."""
    while at < size:
        unusual = lane_bits(load(text, at, 64) <= op.BLANK)
        at += trailing_zeros(unusual)
        if unusual and at < size:
            if separator_at(text, at, size) != op.NOTHING:
                return at
            at += 1
    return size


@routine
def _count_line(text: U8, at: int, size: int) -> tuple[int, int]:
    """Where the next line starts, and how many characters of this one are not separators."""
    count = 0
    while at < size:
        end = _word_end(text, at, size)
        separator = separator_at(text, end, size)
        count += end - at
        at = end + separator_size(separator)
        if ends_line(separator):
            break
    return at, count


@step
def _next_line(text: U8, at: int, size: int) -> int:
    end = line_end(text, at, size)
    return end + separator_size(separator_at(text, end, size))


@routine
def read_end(text: U8, at: int, size: int) -> int:
    """Where the FASTQ record that starts here ends. Sequence and qualities may be wrapped."""
    if text[at] != op.FASTQ_MARK:
        return INVALID
    at = _next_line(text, at, size)
    missing = 0
    while at < size and text[at] != op.PLUS_MARK:
        if text[at] == op.FASTQ_MARK:
            return INVALID
        at, count = _count_line(text, at, size)
        missing += count
    if at >= size:
        return INCOMPLETE
    at = _next_line(text, at, size)
    while missing > 0 and at < size:
        at, count = _count_line(text, at, size)
        missing -= count
    return at if missing == 0 else INVALID if missing < 0 else INCOMPLETE


@kernel
def whole_reads(text: U8, size: int, wanted: int) -> int:
    """How much text, about `wanted` bytes of it, is whole records and whole stray lines."""
    done = 0
    while done < size:
        end = read_end(text, done, size)
        if end == INVALID:
            end = _next_line(text, done, size)
        # What ends with the text may go on after it.
        if end == INCOMPLETE or end >= size or (end > wanted and done):
            break
        done = end
    return done


@step
def _same_text(text: U8, first: int, second: int, size: int) -> bool:
    for done in range(0, size, 64):
        differences = lane_bits(load(text, first + done, 64) != load(text, second + done, 64))
        if trailing_zeros(differences) < min(64, size - done):
            return False
    return True


@step
def _take_plus_line(parser: Parser, name_at: int, name_size: int) -> None:
    start = parser.at + 1
    end = line_end(parser.text, start, parser.size)
    if end == start:
        _emit(parser, op.PLUS, end)
    elif end - start == name_size and _same_text(parser.text, name_at, start, name_size):
        _emit(parser, op.PLUS_NAME, end)
    else:
        put_byte(parser.layout, op.PLUS)
        parser.at = start
        _emit(parser, op.LITERAL, end)


@step
def _take_read(parser: Parser, end: int) -> None:
    name_at, names_before = parser.at + 1, parser.names.position
    residues_before = parser.residues.position
    _take_header(parser, op.HEADER)
    while parser.text[parser.at] != op.PLUS_MARK:
        while not ends_line(_take_word(parser, 0)):
            pass
    _flush_lines(parser)
    _take_plus_line(parser, name_at, parser.names.position - names_before - 1)
    length = parser.residues.position - residues_before
    while parser.at < end:
        stop = _word_end(parser.text, parser.at, end)
        copy_loosely(parser.qualities, parser.text, parser.at, stop - parser.at)
        _emit(parser, op.ALL_QUALITIES if stop - parser.at == length else op.QUALITY_LINE, stop)


@kernel
def parse_fastq(parser: Parser) -> None:
    """Any bytes parse: a line outside the valid records is kept as a literal."""
    text, size = parser.text, parser.size
    while parser.at < size:
        if has_byte_order_mark(text, parser.at, size, op.FASTQ_MARK):
            _emit(parser, op.LITERAL, parser.at + 3)
        end = read_end(text, parser.at, size)
        if end >= 0:
            _take_read(parser, end)
            continue
        if _count_line(text, parser.at, size)[1]:
            _note(parser, BAD_READ, parser.at)
        end = line_end(text, parser.at, size)
        parser.literal_bytes += end - parser.at
        _emit(parser, op.LITERAL, end)
