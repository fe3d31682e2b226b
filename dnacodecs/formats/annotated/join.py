"""Makes the text of an annotated genome from its notes and residues. It trusts neither."""

from __future__ import annotations

import numpy as np

from dnacodecs.container.block import Format
from dnacodecs.errors import CorruptError
from dnacodecs.formats.annotated import notes as op
from dnacodecs.formats.annotated.lines import GFF
from dnacodecs.formats.annotated.notes import (
    KEY_COLUMN,
    LARGEST_NUMBER,
    LONGEST_WORD,
    LOWER,
    MARGIN,
    ROW,
    SLOTS,
    TRANSLATION_MARK_SIZE,
    ZERO,
    is_digit,
    is_instruction,
    is_word,
    unfolded,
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
from dnacodecs.formats.layout import BLANK, NEWLINE, TABULATOR, copy_loosely
from dnacodecs.formats.records import Starts
from dnacodecs.kernels import I32, I64, U8, Struct, kernel, routine, step
from dnacodecs.kernels.primitives import lane_bits, load, store, trailing_zeros
from dnacodecs.kernels.varint import ByteStream, get_varint, is_exhausted, put_byte


class _Joiner(Struct):
    """Each step starts within the text, and may then write on into its slack."""

    notes: ByteStream
    text: ByteStream
    size: int
    format: int
    translator: Translator
    #: For each slot, where its word starts in the text, and its size.
    starts: I32
    sizes: I32
    has_returns: int = 0
    #: How many residues have been written.
    done: int = 0
    start: int = 0
    end: int = 0
    position: int = 0
    location: int = 0


@step
def _next_byte(notes: ByteStream) -> int:
    """-1 at the end."""
    if is_exhausted(notes):
        return -1
    notes.position += 1
    return notes.data[notes.position - 1]


@step
def _new_line(joiner: _Joiner, margin: int) -> None:
    text = joiner.text
    at = op.put_line_end(text.data, text.position, joiner.has_returns)
    text.position = op.put_margin(text.data, at, joiner.format, margin)


@step
def _put_position(joiner: _Joiner, kind: int) -> bool:
    value = joiner.start if kind == op.SAME_START else joiner.end
    if kind == op.START or kind == op.POSITION:
        difference = get_varint(joiner.notes)
        if difference < 0:
            return False
        value = joiner.position + unfolded(difference)
    if not 0 < value <= LARGEST_NUMBER:
        return False
    if kind <= op.SAME_START:
        joiner.start, joiner.end = value, joiner.position
    joiner.position, power = value, 1
    while power <= value:
        power, joiner.text.position = 10 * power, joiner.text.position + 1
    op.put_digits(joiner.text.data, joiner.text.position, value)
    return True


@step
def _add(text: U8, first: int, at: int, difference: int) -> bool:
    """To the number that ends at `at`, which keeps its size."""
    while difference:
        at -= 1
        if at < first or not is_digit(text[at]):
            return False
        difference += text[at] - ZERO
        text[at], difference = ZERO + difference % 10, difference // 10
    return True


@step
def _put_word(joiner: _Joiner, code: int) -> bool:
    notes, text, kind = joiner.notes, joiner.text, code >> 5 & 3
    slot, first = (code & 31) << 8 | _next_byte(notes), text.position
    source = get_varint(notes) if kind == op.COPIED_WORD else slot
    if slot < 0 or not 0 <= source < SLOTS:
        return False
    if kind == op.NEW_WORD:
        stop = min(notes.position + LONGEST_WORD, len(notes.data))
        while notes.position < stop and is_word(notes.data[notes.position]):
            put_byte(text, _next_byte(notes))
    else:
        copy_loosely(text, text.data, joiner.starts[source], joiner.sizes[source])
    joiner.starts[slot], joiner.sizes[slot] = first, text.position - first
    if kind == op.NEXT_WORD:
        after, difference = get_varint(notes), get_varint(notes)
        end = text.position - after
        return min(after, difference) >= 0 and _add(text.data, first, end, unfolded(difference))
    return text.position > first


@routine
def _put_translation(joiner: _Joiner) -> bool:
    notes, text, translator = joiner.notes, joiner.text, joiner.translator
    reading, width = get_varint(notes), get_varint(notes)
    shortfall, errors = get_varint(notes), get_varint(notes)
    code, frame, column = reading >> 3, reading >> 1 & 3, MARGIN + TRANSLATION_MARK_SIZE
    if not (joiner.location and 0 < code < CODES and frame < 3 and width > column):
        return False
    bases = read_location(translator, text.data, joiner.location, text.position, joiner.done)
    length, joiner.location = (bases - frame) // 3 - unfolded(shortfall), 0
    if not bases or min(shortfall, errors) < 0 or not 0 < length <= LONGEST_PROTEIN:
        return False
    translate(translator, code, frame, length)
    if reading & 1:
        translator.protein[0] = METHIONINE
    place = done = 0
    for _ in range(errors):
        gap, letter = get_varint(notes), _next_byte(notes)
        place += gap
        if min(gap, letter) < 0 or place >= length:
            return False
        translator.protein[place] = letter
    text.position = op.put_translation_mark(text.data, text.position)
    while True:
        count = min(width - column, length - done)
        if text.position + count > joiner.size:
            return False
        copy_loosely(text, translator.protein, done, count)
        done, column = done + count, MARGIN
        if done == length:
            return True
        _new_line(joiner, MARGIN)


@routine
def _put_rows(joiner: _Joiner, case: int) -> bool:
    text, residues, format = joiner.text, joiner.translator.residues, joiner.format
    number, total, first = get_varint(joiner.notes), get_varint(joiner.notes), joiner.done
    width = number if format == GFF else ROW
    if width <= 0 or not 0 < total <= joiner.translator.count - first:
        return False
    if format != GFF and not 0 <= number <= LARGEST_NUMBER - total:
        return False
    for done in range(0, total, width):
        count, at = min(width, total - done), text.position
        if at + count > joiner.size:
            return False
        if format == GFF:
            copy_loosely(text, residues, first + done, count)
            at = text.position
        else:
            at = op.put_row(
                text.data, at, format, residues, first + done, count, number + done, case
            )
        text.position = op.put_line_end(text.data, at, joiner.has_returns)
    joiner.done += total
    return True


@routine
def _put_letters(joiner: _Joiner, case: int) -> bool:
    count, text, translator = get_varint(joiner.notes), joiner.text, joiner.translator
    if not 0 < count <= min(translator.count - joiner.done, joiner.size - text.position):
        return False
    for at in range(joiner.done, joiner.done + count):
        put_byte(text, translator.residues[at] | case)
    joiner.done += count
    return True


@step
def _follow(joiner: _Joiner, code: int) -> bool:
    if code == op.QUALIFIER:
        _new_line(joiner, MARGIN)
    elif code >= op.WORD:
        return _put_word(joiner, code)
    elif code >= BLANK or code == TABULATOR:
        put_byte(joiner.text, code)
    elif code == op.LINE_END:
        _new_line(joiner, 0)
    elif code == op.FEATURE:
        _new_line(joiner, KEY_COLUMN)
        joiner.location = joiner.text.position + MARGIN - KEY_COLUMN
    elif op.START <= code <= op.SAME_END:
        return _put_position(joiner, code)
    elif code == op.TRANSLATION:
        return _put_translation(joiner)
    elif code == op.ROWS or code == op.LOWER_ROWS:
        return _put_rows(joiner, LOWER * (code == op.LOWER_ROWS))
    elif code == op.LETTERS or code == op.LOWER_LETTERS:
        return _put_letters(joiner, LOWER * (code == op.LOWER_LETTERS))
    elif code == op.ESCAPE and not is_exhausted(joiner.notes):
        put_byte(joiner.text, _next_byte(joiner.notes))
    else:
        return False
    return True


@kernel
def _join(joiner: _Joiner) -> bool:
    notes, text = joiner.notes, joiner.text
    joiner.has_returns = _next_byte(notes)
    if not 0 <= joiner.has_returns <= 1:
        return False
    while not is_exhausted(notes) and text.position < joiner.size:
        if notes.position + 33 <= len(notes.data):
            chunk = load(notes.data, notes.position, 32)
            store(text.data, text.position, chunk)
            plain = min(trailing_zeros(lane_bits(is_instruction(chunk))), 32)
            notes.position, text.position = notes.position + plain, text.position + plain
        if text.position >= joiner.size or not _follow(joiner, _next_byte(notes)):
            return False
    is_used_up = is_exhausted(notes) and joiner.done == joiner.translator.count
    return is_used_up and text.position == joiner.size


def join_notes(notes: U8, residues: U8, count: int, format: Format, text: U8, size: int) -> bool:
    """Whether they fit together. `residues` has slack after `count`, and `text` after `size`."""
    translator, slots = new_translator(residues, count), np.zeros((2, SLOTS), np.int32)
    return _join(
        _Joiner(ByteStream(notes), ByteStream(text), size, format.code, translator, *slots)
    )


@kernel
def _add_steps(layout: U8, text: I64, residues: I64) -> bool:
    steps, last = ByteStream(layout), len(text) - 1
    for record in range(1, last):
        text_step, residue_step = get_varint(steps), get_varint(steps)
        text[record] = text[record - 1] + text_step
        residues[record] = residues[record - 1] + residue_step
        if min(text_step, residue_step) < 0:
            return False
        if text[record] >= text[last] or residues[record] > residues[last]:
            return False
    return is_exhausted(steps)


def record_bounds(layout: U8, records: int, residues: int, size: int) -> tuple[I64, I64]:
    """In the text, and among the residues: 0, where each record starts, and the end."""
    bounds = np.zeros((2, min(records, len(layout)) + 2), np.int64)
    bounds[:, -1] = size, residues
    if records > len(layout) or not _add_steps(layout, *bounds):
        raise CorruptError("its layout does not fit its records")
    return bounds[0], bounds[1]


def find_starts(layout: U8, names: U8, records: int, residues: int, size: int) -> Starts:
    in_text, in_residues = record_bounds(layout, records, residues, size)
    in_names = np.append(0, np.flatnonzero(names == NEWLINE) + 1)
    if len(in_names) != records + 1:
        raise CorruptError("its layout does not fit its names and sizes")
    columns = in_names[:-1], in_residues[1:-1], in_text[1:-1]
    return Starts(*(column.astype(np.int32) for column in columns))  # type: ignore[arg-type]
