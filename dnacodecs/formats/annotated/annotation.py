"""Writes annotation as notes, with its positions, identifiers and translations predicted."""

from __future__ import annotations

import numpy as np

from dnacodecs.container.block import BlockText
from dnacodecs.formats.annotated import notes as op
from dnacodecs.formats.annotated.lines import GFF, next_newline
from dnacodecs.formats.annotated.notes import (
    KEY_COLUMN,
    LONGEST_WORD,
    MARGIN,
    SLOTS,
    TRANSLATION_MARK_SIZE,
    ZERO,
    folded,
    is_digit,
    is_word,
)
from dnacodecs.formats.annotated.translation import (
    CODES,
    LONGEST_PROTEIN,
    METHIONINE,
    Translator,
    new_translator,
    read_location,
    translate,
)
from dnacodecs.formats.layout import BLANK, RETURN, TABULATOR, copy_loosely
from dnacodecs.formats.scratch import scratch, scratch_stream
from dnacodecs.kernels import I32, U8, Struct, routine, step
from dnacodecs.kernels.primitives import (
    lane_bits,
    load,
    read_as,
    shift_right,
    stack_buffer,
    trailing_zeros,
)
from dnacodecs.kernels.varint import ByteStream, put_byte, put_varint

_QUOTE, _SLASH, _EQUALS, _COLON, _DASH, _SEMICOLON, _HASH, _DOT = b'"/=:-;#.'
_MULTIPLIER = 0x2545F4914F6CDD1D
#: An identifier has a digit and so many characters. A whole value may have fewer, and no digit.
_SHORTEST_IDENTIFIER, _SHORTEST_VALUE = 5, 3
#: Beyond these, steps and copies differ from one genome to the next, and cost more than they save.
_LONGEST_STEP, _FARTHEST_COPY = 1 << 9, 1 << 11
#: The columns of GFF3, from 0.
_TYPE, _FIRST_POSITION, _LAST_POSITION = 2, 3, 4


class NoteWriter(Struct):
    text: U8
    size: int
    format: int
    notes: ByteStream
    translator: Translator
    #: The letters of a translation, as the text has them.
    protein: U8
    #: For each slot, where its word starts in the text and its size; then a slot for each hash.
    starts: I32
    sizes: I32
    holders: I32
    has_returns: int = 0
    # The first position of the latest feature, the last of the one before it, and the latest.
    start: int = 0
    end: int = 0
    position: int = 0
    is_first_position: bool = False
    #: Where the latest feature's location is in the text, until its translation, and else 0.
    location: int = 0
    code: int = 1
    width: int = 79
    #: Hashes of what the next word is a value of: a GFF3 line's type, a key, and a prefix.
    type: int = 0
    key: int = 0
    prefix: int = 0


def new_note_writer(block_text: BlockText, residues: ByteStream) -> NoteWriter:
    return NoteWriter(
        *(block_text.buffer, block_text.size, block_text.format.code),
        scratch_stream("notes", 4 * block_text.size),
        new_translator(residues.data, residues.position),
        scratch("written protein", LONGEST_PROTEIN),
        *np.zeros((3, SLOTS), np.int32),
    )


@step
def put_byte_of_text(notes: ByteStream, byte: int) -> None:
    if byte >= op.WORD or (byte < BLANK and byte != TABULATOR):
        put_byte(notes, op.ESCAPE)
    put_byte(notes, byte)


@step
def _mixed(hashed: int, value: int) -> int:
    return shift_right((hashed ^ value << 32 ^ 1) * _MULTIPLIER, 32)


@step
def _agreement(text: U8, first: int, other: U8, second: int) -> int:
    """For how many bytes two places agree, up to 64."""
    return trailing_zeros(lane_bits(load(text, first, 64) != load(other, second, 64)))


@step
def _holds(writer: NoteWriter, slot: int, at: int, size: int) -> bool:
    text = writer.text
    return writer.sizes[slot] == size and _agreement(text, at, text, writer.starts[slot]) >= size


@step
def _step_between(text: U8, old: int, new: int, size: int) -> tuple[int, int]:
    """If two words differ in one number: by how much, and how many characters follow that."""
    first, stop, difference = _agreement(text, old, text, new), size, 0
    while text[old + stop - 1] == text[new + stop - 1]:
        stop -= 1
    while stop < size and is_digit(text[new + stop]):
        stop += 1
    for at in range(first, stop):
        if not (is_digit(text[old + at]) and is_digit(text[new + at])):
            return 0, 0
        difference = 10 * difference + text[new + at] - text[old + at]
        if abs(difference) > _LONGEST_STEP:
            return 0, 0
    return difference, size - stop


@routine
def _put_word(writer: NoteWriter, at: int, size: int, hashed: int) -> None:
    notes, holder = writer.notes, writer.holders[hashed % SLOTS]
    slot = _mixed(_mixed(writer.key, writer.type), writer.prefix) % SLOTS
    kind, difference, after = op.NEW_WORD, 0, 0
    if _holds(writer, slot, at, size):
        kind = op.SAME_WORD
    elif _holds(writer, holder, at, size) and at - writer.starts[holder] < _FARTHEST_COPY:
        kind = op.COPIED_WORD
    elif writer.sizes[slot] == size:
        difference, after = _step_between(writer.text, writer.starts[slot], at, size)
        kind = op.NEXT_WORD if difference else op.NEW_WORD
    put_byte(notes, op.WORD | kind << 5 | slot >> 8)
    put_byte(notes, slot)
    if kind == op.NEW_WORD:
        copy_loosely(notes, writer.text, at, size)
    elif kind == op.COPIED_WORD:
        put_varint(notes, holder)
    elif kind == op.NEXT_WORD:
        put_varint(notes, after)
        put_varint(notes, folded(difference))
    writer.starts[slot], writer.sizes[slot], writer.holders[hashed % SLOTS] = at, size, slot


@step
def _put_position(writer: NoteWriter, at: int, end: int) -> int:
    text, notes, stop, value = writer.text, writer.notes, at, 0
    while stop < end and is_digit(text[stop]):
        value, stop = min(10 * value + text[stop] - ZERO, op.LARGEST_NUMBER + 1), stop + 1
    if text[at] == ZERO or value > op.LARGEST_NUMBER:
        copy_loosely(notes, text, at, stop - at)
        return stop
    if writer.is_first_position:
        is_same, kind = value == writer.start, op.START
        writer.start, writer.end, writer.is_first_position = value, writer.position, False
    else:
        is_same, kind = value == writer.end, op.POSITION
    put_byte(notes, kind + is_same)
    if not is_same:
        put_varint(notes, folded(value - writer.position))
    writer.position = value
    return stop


@step
def _is_whole_value(text: U8, at: int, stop: int, end: int) -> bool:
    is_first = at > 1 and text[at - 1 - (text[at - 1] == _QUOTE)] == _EQUALS
    return is_first and (stop == end or text[stop] == _QUOTE or text[stop] == _SEMICOLON)


@routine
def _put_text(writer: NoteWriter, at: int, end: int, is_location: bool) -> None:
    """Part of one line."""
    text, notes = writer.text, writer.notes
    hashed = column = 0
    while at < end:
        byte = text[at]
        if is_location and is_digit(byte):
            at = _put_position(writer, at, end)
        elif is_word(byte) and not (is_location and byte == _DOT):
            start, hashed, has_digit = at, 0, False
            while at < end and is_word(text[at]):
                hashed, has_digit = (
                    (hashed * 33 + text[at]) & 0xFFFFFFF,
                    has_digit | is_digit(text[at]),
                )
                at += 1
            size = at - start
            is_value = size >= _SHORTEST_VALUE and _is_whole_value(text, start, at, end)
            if size <= LONGEST_WORD and (is_value or (has_digit and size >= _SHORTEST_IDENTIFIER)):
                _put_word(writer, start, size, hashed)
                hashed = 1
            else:
                copy_loosely(notes, text, start, size)
        else:
            put_byte_of_text(notes, byte)
            at += 1
            writer.prefix = hashed if byte == _COLON or byte == _DASH else 0
            if byte == _EQUALS:
                writer.key = hashed
            elif byte == TABULATOR and writer.format == GFF:
                writer.type = hashed if column == _TYPE else writer.type
                column = writer.key = column + 1
                is_location = _FIRST_POSITION <= column <= _LAST_POSITION
                writer.is_first_position = column == _FIRST_POSITION


@step
def _line_end(writer: NoteWriter, at: int) -> tuple[int, int]:
    """Where the line's usual ending is, and where the next starts. Without one, both are that."""
    end = next_newline(writer.text, at, writer.size)
    if end == writer.size:
        return end, end
    if writer.has_returns and (end == at or writer.text[end - 1] != RETURN):
        return end + 1, end + 1
    return end - writer.has_returns, end + 1


@step
def _margin_at(writer: NoteWriter, at: int) -> int:
    """How much of the feature table's margin a line has."""
    margin = stack_buffer(np.uint8, 64)
    op.put_margin(margin, 0, writer.format, MARGIN)
    found = trailing_zeros(lane_bits(load(writer.text, at, 32) != load(margin, 0, 32)))
    return 0 if writer.format == GFF else min(found, MARGIN, writer.size - at)


@step
def _read_translation(writer: NoteWriter, at: int) -> tuple[int, int, int]:
    """Its length, the width of its lines and its end. The length is 0 unless they are regular."""
    text, length, width, column = writer.text, 0, 0, MARGIN + TRANSLATION_MARK_SIZE
    while True:
        start = at
        while at < writer.size and text[at] > _QUOTE and length < LONGEST_PROTEIN:
            writer.protein[length], length, at = text[at], length + 1, at + 1
        column += at - start
        if at == start or column > (width or 255) or at == writer.size:
            return 0, 0, 0
        end, following = _line_end(writer, at)
        goes_on = at == end < following and _margin_at(writer, following) == MARGIN
        if not goes_on or following + MARGIN == writer.size or text[following + MARGIN] <= _QUOTE:
            return length, width or max(column, writer.width), at
        if column != (width or column):
            return 0, 0, 0
        at, width, column = following + MARGIN, column, MARGIN


@routine
def _errors(writer: NoteWriter, code: int, frame: int, length: int) -> int:
    predicted, count = writer.translator.protein, 0
    translate(writer.translator, code, frame, length)
    if writer.protein[0] == METHIONINE:
        predicted[0] = METHIONINE
    for at in range(length):
        count += predicted[at] != writer.protein[at]
    return count


@step
def _best_reading(writer: NoteWriter, length: int) -> tuple[int, int]:
    """The frame and its errors, which sets `writer.code`. Qualifiers that say so may be missing."""
    fewest, frame, usual = _errors(writer, writer.code, 0, length), 0, writer.code
    if not fewest:
        return 0, 0
    for other in range(1, 3):
        errors = _errors(writer, usual, other, length)
        if errors < fewest:
            fewest, frame = errors, other
    for code in range(1, CODES if 0 < 2 * fewest < length else 0):
        errors = _errors(writer, code, frame, length)
        if errors < fewest:
            fewest, writer.code = errors, code
    return frame, _errors(writer, writer.code, frame, length)


@routine
def _put_translation(writer: NoteWriter, at: int, origin: int) -> int:
    """Give where the text goes on, which is here unless a translation follows from its bases."""
    text, notes, mark = writer.text, writer.notes, stack_buffer(np.uint8, 16)
    op.put_translation_mark(mark, 0)
    same = trailing_zeros(lane_bits(load(text, at, 16) != load(mark, 0, 16)))
    if min(same, writer.size - at) < TRANSLATION_MARK_SIZE or not writer.location:
        return at
    bases = read_location(writer.translator, text, writer.location, at, origin)
    length, width, end = _read_translation(writer, at + TRANSLATION_MARK_SIZE)
    writer.location = 0
    if not length or not 0 < bases <= 3 * LONGEST_PROTEIN:
        return at
    frame, errors = _best_reading(writer, length)
    if 4 * errors > length:
        return at
    put_byte(notes, op.TRANSLATION)
    put_varint(notes, writer.code << 3 | frame << 1 | (writer.protein[0] == METHIONINE))
    put_varint(notes, width)
    put_varint(notes, folded((bases - frame) // 3 - length))
    put_varint(notes, errors)
    writer.width, last = width, 0
    for place in range(length if errors else 0):
        if writer.translator.protein[place] != writer.protein[place]:
            put_varint(notes, place - last)
            put_byte(notes, writer.protein[place])
            last = place
    return end


@routine
def put_annotation(writer: NoteWriter, at: int, origin: int, is_alone: bool) -> int:
    """A line, and unless it `is_alone` any lines of a feature table after it. Give where they end.

    `origin` is where the record's residues will start.
    """
    text, is_location = writer.text, False
    writer.type = writer.prefix = writer.key = 0
    if at + 2 <= writer.size and (writer.format != GFF or text[at] == _HASH):
        writer.key = read_as(np.uint16, text, at)
    while True:
        end, at_next = _line_end(writer, at)
        _put_text(writer, at, end, is_location)
        if end == at_next:
            return end
        margin = 0 if is_alone else _margin_at(writer, at_next)
        if margin == MARGIN:
            put_byte(writer.notes, op.QUALIFIER)
            at = at_next + MARGIN
            if at < writer.size and text[at] == _SLASH:
                at, is_location = _put_translation(writer, at, origin), False
        elif margin == KEY_COLUMN:
            put_byte(writer.notes, op.FEATURE)
            at = at_next + KEY_COLUMN
            writer.location = at_next + MARGIN
            writer.is_first_position = is_location = True
        else:
            put_byte(writer.notes, op.LINE_END)
            return at_next
