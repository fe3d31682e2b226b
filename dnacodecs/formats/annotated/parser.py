"""Takes an annotated genome apart: first into records and residues, and then into notes.

It takes two passes, since a translation stands above the bases that it follows from.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.container.block import IN_COMMENT, IN_SEQUENCE, BlockText
from dnacodecs.formats.annotated import notes as op
from dnacodecs.formats.annotated.annotation import (
    NoteWriter,
    new_note_writer,
    put_annotation,
    put_byte_of_text,
)
from dnacodecs.formats.annotated.lines import (
    EMBL,
    GENBANK,
    GFF,
    has_keyword,
    keyword,
    next_newline,
    past_mark,
    starts_record,
    state_after,
)
from dnacodecs.formats.annotated.notes import GROUP, LARGEST_NUMBER, LOWER, ROW, ZERO, is_digit
from dnacodecs.formats.layout import BLANK, NEWLINE, RETURN, copy_loosely
from dnacodecs.formats.parser import Parser
from dnacodecs.formats.scratch import scratch_stream
from dnacodecs.kernels import U8, Struct, kernel, routine, step
from dnacodecs.kernels.primitives import (
    lane_bits,
    load,
    stack_buffer,
    store,
    trailing_zeros,
)
from dnacodecs.kernels.varint import ByteStream, put_byte, put_varint

_ACCESSION, _VERSION, _AC, _SV = map(keyword, (b"ACCESSI", b"VERSION", b"AC   ", b"SV "))
_SEMICOLON, _DOT, _HASH, _A = b";.#A"
#: An ID line with so many starts with the accession and its version.
_SEMICOLONS = 6


class _Name(Struct):
    """The parts of the open record's name, as ranges of the text. Biopython's rules choose them."""

    start: int = -1
    stop: int = 0
    version_start: int = 0
    version_stop: int = 0
    is_accession: bool = False
    #: Where the record starts, in the text and among the residues.
    text: int = 0
    residues: int = 0


class _Reader(Struct):
    """Where a pass over the sequence is. The first has no room for notes, and writes none."""

    text: U8
    size: int
    format: int
    has_returns: int
    residues: ByteStream
    notes: ByteStream
    at: int = 0


@step
def _word_at(text: U8, at: int, end: int) -> tuple[int, int]:
    while at < end and text[at] <= BLANK:
        at += 1
    stop = at
    while stop < end and text[stop] > BLANK and text[stop] != _SEMICOLON:
        stop += 1
    return at, stop


@routine
def _end_name(parser: Parser, name: _Name) -> None:
    if name.start >= 0:
        copy_loosely(parser.names, parser.text, name.start, name.stop - name.start)
        if name.version_start < name.version_stop:
            put_byte(parser.names, _DOT)
            size = name.version_stop - name.version_start
            copy_loosely(parser.names, parser.text, name.version_start, size)
        put_byte(parser.names, NEWLINE)


@routine
def _start_record(parser: Parser, name: _Name, format: int, at: int, end: int) -> None:
    text = parser.text
    _end_name(parser, name)
    put_varint(parser.layout, at - name.text)
    put_varint(parser.layout, parser.residues.position - name.residues)
    name.text, name.residues, parser.records = at, parser.residues.position, parser.records + 1
    name.version_start = name.version_stop = semicolons = 0
    name.is_accession = False
    if format == GFF:
        name.start, name.stop = at + 1, end - (text[end - 1] == RETURN)
        return
    name.start, name.stop = _word_at(text, past_mark(text, at, end) + 5, end)
    for place in range(at, end):
        semicolons += text[place] == _SEMICOLON
    if format == EMBL and semicolons == _SEMICOLONS:
        name.is_accession = True
        second, _ = _word_at(text, name.stop + 1, end)
        if has_keyword(text, second, end, _SV):
            name.version_start, name.version_stop = _word_at(text, second + 2, end)
            for place in range(name.version_start, name.version_stop):
                name.version_stop *= is_digit(text[place])


@routine
def _see_name(text: U8, name: _Name, format: int, at: int, end: int) -> None:
    is_accession = has_keyword(text, at, end, _ACCESSION if format == GENBANK else _AC)
    if not is_accession and not has_keyword(text, at, end, _VERSION if format == GENBANK else _SV):
        return
    start, stop = _word_at(text, _word_at(text, at, end)[1], end)
    if start == stop or (is_accession and name.is_accession):
        return
    dot, dots = stop, 0
    while dot > start and is_digit(text[dot - 1]):
        dot -= 1
    for place in range(start, stop):
        dots += text[place] == _DOT
    if not is_accession and dots == 1 and start < dot < stop and text[dot - 1] == _DOT:
        name.version_start, name.version_stop = dot, stop
        if name.is_accession:
            return
        stop = dot - 1
    elif dots:
        name.version_stop = 0
    name.start, name.stop, name.is_accession = start, stop, True


@step
def _ends_line(reader: _Reader, at: int) -> bool:
    last, text = at + reader.has_returns, reader.text
    return last < reader.size and text[last] == NEWLINE and (last == at or text[at] == RETURN)


@step
def _take_numbered_row(reader: _Reader, before: int, case: int, expected: U8) -> int:
    """How many residues the line has, if it is just what `put_row` makes of them, and else 0."""
    text, residues = reader.text, reader.residues
    at, count, found = reader.at + (10 if reader.format == GENBANK else 5), 0, GROUP
    while count < ROW and found == GROUP and at < reader.size:
        chunk = load(text, at, 16)
        found = min(trailing_zeros(lane_bits(chunk - (_A | case) > 25)), GROUP)
        store(residues.data, residues.position + count, chunk ^ case)
        count += found
        found *= text[at + found] == BLANK
        at += GROUP + 1
    if not count or not 0 <= before <= LARGEST_NUMBER - ROW:
        return 0
    size = op.put_row(
        expected, 0, reader.format, residues.data, residues.position, count, before, case
    )
    low = lane_bits(load(expected, 0, 64) != load(text, reader.at, 64))
    high = lane_bits(load(expected, 64, 16) != load(text, reader.at + 64, 16))
    same = trailing_zeros(low) if low else 64 + trailing_zeros(high)
    if same < size or not _ends_line(reader, reader.at + size):
        return 0
    reader.at += size + reader.has_returns + 1
    return count


@step
def _take_plain_row(reader: _Reader, widest: int) -> int:
    """How many residues the line has, if it has nothing else and no more than this, and else 0."""
    text, residues, start = reader.text, reader.residues, reader.at
    if text[start] == _HASH or starts_record(text, start, reader.size, GFF):
        return 0
    end, found = start, 64
    while found == 64 and end < reader.size:
        chunk = load(text, end, 64)
        store(residues.data, residues.position + end - start, chunk)
        found = trailing_zeros(lane_bits((chunk <= BLANK) | (chunk > 127)))
        end += found
    if not 0 < end - start <= widest or not _ends_line(reader, end):
        return 0
    reader.at = end + reader.has_returns + 1
    return end - start


@step
def _row_start(reader: _Reader) -> tuple[int, int]:
    """By the line's number: the residues above it. And the case of its letters."""
    text, number, letters, case = reader.text, 0, 0, 0
    for at in range(reader.at, min(reader.at + 80, next_newline(text, reader.at, reader.size))):
        if is_digit(text[at]):
            number = min(10 * number + text[at] - ZERO, LARGEST_NUMBER)
        elif text[at] > BLANK:
            letters, case = letters + 1, text[at] & LOWER
    return number - (1 if reader.format == GENBANK else letters), case


@routine
def _take_rows(reader: _Reader) -> bool:
    """Take the regular lines of sequence that come next, and say whether there were any."""
    expected, residues = stack_buffer(np.uint8, 128), reader.residues
    before, case = (0, 0) if reader.format == GFF else _row_start(reader)
    width, total = reader.size if reader.format == GFF else ROW, 0
    while reader.at < reader.size:
        if reader.format == GFF:
            count = _take_plain_row(reader, width)
            width = width if total else max(count, 1)
        else:
            count = _take_numbered_row(reader, before + total, case, expected)
        residues.position, total = residues.position + count, total + count
        if count < width:
            break
    if total and len(reader.notes.data):
        put_byte(reader.notes, op.LOWER_ROWS if case else op.ROWS)
        put_varint(reader.notes, width if reader.format == GFF else before)
        put_varint(reader.notes, total)
    return total > 0


@step
def _kind_of(byte: int, format: int) -> int:
    """The instruction for a byte in a line of sequence, or 0 if it is no residue."""
    if byte <= BLANK or byte > 127 or (format != GFF and is_digit(byte)):
        return 0
    return op.LOWER_LETTERS if format != GFF and 0 <= byte - (_A | LOWER) < 26 else op.LETTERS


@routine
def _take_sequence(reader: _Reader) -> None:
    """Regular lines, or else one line of any kind."""
    if _take_rows(reader):
        return
    text, notes, at = reader.text, reader.notes, reader.at
    end = min(next_newline(text, at, reader.size) + 1, reader.size)
    while at < end:
        kind, start = _kind_of(text[at], reader.format), at
        while kind and at < end and _kind_of(text[at], reader.format) == kind:
            put_byte(reader.residues, text[at] ^ LOWER * (kind == op.LOWER_LETTERS))
            at += 1
        at += not kind
        if len(notes.data) and kind:
            put_byte(notes, kind)
            put_varint(notes, at - start)
        elif len(notes.data):
            put_byte_of_text(notes, text[start])
    reader.at = end


@step
def _is_sequence(reader: _Reader, state: int, after: int) -> bool:
    text, at = reader.text, reader.at
    is_note = text[at] == _HASH or starts_record(text, at, reader.size, reader.format)
    return state == IN_SEQUENCE and after == IN_SEQUENCE and not is_note


@step
def _has_returns(text: U8, size: int) -> int:
    end = next_newline(text, 0, size)
    return 1 if 0 < end < size and text[end - 1] == RETURN else 0


@kernel
def parse_annotated(parser: Parser, format: int, state: int) -> None:
    """The layout gets, for each record, its distance from the last in the text and in residues."""
    text, size, name = parser.text, parser.size, _Name()
    no_notes = ByteStream(text[:0])
    reader = _Reader(text, size, format, _has_returns(text, size), parser.residues, no_notes)
    while reader.at < size:
        at = reader.at
        after = state_after(text, at, size, format, state)
        if _is_sequence(reader, state, after):
            _take_sequence(reader)
            continue
        end = next_newline(text, at, size)
        if starts_record(text, at, size, format):
            _start_record(parser, name, format, at, end)
        elif state == IN_COMMENT and text[at] > BLANK and name.start >= 0:
            _see_name(text, name, format, at, end)
        state, reader.at = after, end + 1
    _end_name(parser, name)


@kernel
def _write_notes(writer: NoteWriter, passed: ByteStream, state: int) -> None:
    text, size, format = writer.text, writer.size, writer.format
    writer.has_returns = _has_returns(text, size)
    reader = _Reader(text, size, format, writer.has_returns, passed, writer.notes)
    put_byte(writer.notes, writer.has_returns)
    while reader.at < size:
        after = state_after(text, reader.at, size, format, state)
        if _is_sequence(reader, state, after):
            _take_sequence(reader)
        else:
            reader.at = put_annotation(writer, reader.at, passed.position, after == IN_SEQUENCE)
            state = after


def notes_of(block_text: BlockText, parser: Parser) -> U8:
    """They last until this thread asks for more."""
    writer = new_note_writer(block_text, parser.residues)
    _write_notes(writer, scratch_stream("passed residues", parser.size), block_text.entry)
    return writer.notes.data[: writer.notes.position]
