"""The kernel that takes FASTQ text apart into layout, names, residues and qualities."""

from __future__ import annotations

from dnacodecs.container.block import BAD_READ
from dnacodecs.formats import layout as op
from dnacodecs.formats.filler import filler_end
from dnacodecs.formats.layout import copy_loosely, ends_line, line_end, separator_at, separator_size
from dnacodecs.formats.parser import (
    Parser,
    emit,
    flush_lines,
    is_at_comment,
    is_in_title,
    is_unusual,
    note,
    take_comment,
    take_header,
    take_indent,
    take_word,
)
from dnacodecs.formats.read_bounds import count_line, find_read, read_end, word_end
from dnacodecs.kernels import U8, kernel, routine, step
from dnacodecs.kernels.primitives import lane_bits, load, store, trailing_zeros
from dnacodecs.kernels.varint import ByteStream, put_byte, put_varint


@step
def _same_text(text: U8, first: int, second: int, size: int) -> bool:
    for done in range(0, size, 64):
        differences = lane_bits(load(text, first + done, 64) != load(text, second + done, 64))
        if trailing_zeros(differences) < min(64, size - done):
            return False
    return True


@step
def _copy_word(target: ByteStream, text: U8, start: int, size: int) -> int:
    """Put the printable characters from here beyond the target's end. Give where they stop."""
    at = start
    while at < size:
        chunk = load(text, at, 64)
        store(target.data, target.position + at - start, chunk)
        unusual = lane_bits(is_unusual(chunk))
        if unusual:
            return min(at + trailing_zeros(unusual), size)
        at += 64
    return size


@step
def _take_usual_read(parser: Parser) -> bool:
    """Take a read in one pass if it is four plain lines that end alike. Otherwise take nothing."""
    text, size, name = parser.text, parser.size, parser.at + 1
    name_end = line_end(text, name, size)
    separator = separator_at(text, name_end, size)
    gap = separator_size(separator)
    bases = name_end + gap
    if text[parser.at] != op.FASTQ_MARK or text[bases] in (op.FASTQ_MARK, op.PLUS_MARK):
        return False
    bases_end = _copy_word(parser.residues, text, bases, size)
    length, plus = bases_end - bases, bases_end + gap
    if not length or text[plus] != op.PLUS_MARK or separator_at(text, bases_end, size) != separator:
        return False
    plus_kind, plus_end = op.PLUS, plus + 1
    if separator_at(text, plus_end, size) != separator:
        plus_kind, plus_end = op.PLUS_NAME, plus_end + name_end - name
        if plus_end >= size or separator_at(text, plus_end, size) != separator:
            return False
        if not _same_text(text, name, plus + 1, name_end - name):
            return False
    end = _copy_word(parser.qualities, text, plus_end + gap, size)
    if end != plus_end + gap + length or separator_at(text, end, size) != separator:
        return False
    copy_loosely(parser.names, text, name, name_end - name)
    put_byte(parser.names, op.NEWLINE)
    put_byte(parser.layout, op.HEADER | separator << 4)
    put_byte(parser.layout, op.LINE | separator << 4)
    put_varint(parser.layout, length)
    put_byte(parser.layout, plus_kind | separator << 4)
    put_byte(parser.layout, op.ALL_QUALITIES | separator << 4)
    parser.is_untidy |= separator == op.CR
    parser.residues.position += length
    parser.qualities.position += length
    parser.at, parser.records = end + gap, parser.records + 1
    return True


@step
def _take_plus_line(parser: Parser, name_at: int, name_size: int) -> None:
    start = parser.at + 1
    end = line_end(parser.text, start, parser.size)
    if end == start:
        emit(parser, op.PLUS, end)
    elif end - start == name_size and _same_text(parser.text, name_at, start, name_size):
        emit(parser, op.PLUS_NAME, end)
    else:
        put_byte(parser.layout, op.PLUS)
        parser.at = start
        emit(parser, op.LITERAL, end)


@step
def _take_qualities(parser: Parser, end: int, length: int, skips_filler: bool) -> None:
    while parser.at < end:
        filler = filler_end(parser.text, parser.at, end) if skips_filler else parser.at
        if filler > parser.at:
            take_comment(parser, filler)
            continue
        stop = word_end(parser.text, parser.at, end, skips_filler)
        copy_loosely(parser.qualities, parser.text, parser.at, stop - parser.at)
        emit(parser, op.ALL_QUALITIES if stop - parser.at == length else op.QUALITY_LINE, stop)


@step
def _take_read(parser: Parser, end: int, skips_filler: bool) -> None:
    name_at, names_before = parser.at + 1, parser.names.position
    residues_before = parser.residues.position
    take_header(parser, op.HEADER)
    while parser.text[parser.at] != op.PLUS_MARK:
        while not ends_line(take_word(parser, 0, skips_filler)):
            pass
    flush_lines(parser)
    _take_plus_line(parser, name_at, parser.names.position - names_before - 1)
    _take_qualities(parser, end, parser.residues.position - residues_before, skips_filler)


@step
def _take_stray_line(parser: Parser) -> None:
    text, size, start = parser.text, parser.size, parser.at
    end = line_end(text, start, size)
    parser.literal_bytes += end - start
    is_blank = not count_line(text, start, size, parser.knows_comments)[1]
    if not (is_blank or is_at_comment(parser) or is_in_title(parser, start)):
        note(parser, BAD_READ, start)
    emit(parser, op.LITERAL, end)


@routine
def _take_unusual(parser: Parser) -> None:
    take_indent(parser, op.FASTQ_MARK)
    if parser.knows_comments:
        end, skips_filler = find_read(parser.text, parser.at, parser.size)
    else:
        end, skips_filler = read_end(parser.text, parser.at, parser.size, False), False
    if end >= 0:
        _take_read(parser, end, skips_filler)
    else:
        _take_stray_line(parser)


@kernel
def parse_fastq(parser: Parser) -> None:
    """Any bytes parse: a line outside the valid records is kept as a literal."""
    while parser.at < parser.size:
        if not _take_usual_read(parser):
            _take_unusual(parser)
