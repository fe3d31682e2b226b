"""The kernel that follows a layout to put a block's text together. It trusts no stream."""

from __future__ import annotations

import numpy as np

from dnacodecs.container.block import SLACK
from dnacodecs.formats import layout as op
from dnacodecs.formats.layout import (
    Instruction,
    copy_loosely,
    read_instruction,
    repeats_name,
    separator_size,
    separator_text,
    take_usual_read,
)
from dnacodecs.formats.masks import Masks, divided, fill_masks
from dnacodecs.formats.records import name_size
from dnacodecs.formats.renderer import MaskCursor, write_residues, write_whole_lines
from dnacodecs.kernels import I32, U8, Struct, kernel, routine, step
from dnacodecs.kernels.hashing import SHORTEST_HASHED, SUMS, Hasher, finish_hash, follow
from dnacodecs.kernels.primitives import copy, stack_buffer, write_as
from dnacodecs.kernels.varint import ByteStream, is_exhausted, put_byte

#: How `assemble` ends. With `UNPROVEN` the text is whole, but it may not have the right hash.
PROVEN, UNPROVEN, BAD_MASKS, BAD_LAYOUT = range(4)
#: So many bytes are still in the fastest cache when they are hashed.
_STAGE = 1 << 13
_STAGE_LINES = 64
_BEFORE_PLUS_NAME = op.NEWLINE | op.PLUS_MARK << 8


class Parts(Struct):
    """A block's decoded streams, and what the container lists of it."""

    layout: U8
    names: U8
    qualities: U8
    #: All of them, and slack. If it is empty they come from the packed bases and the masks.
    residues: U8
    # The streams of masks, and `room_for_lists`.
    case: U8
    uracil: U8
    gaps: U8
    runs: U8
    symbols: U8
    lists: I32
    residue_count: int
    base_count: int
    #: Whether the packed codes have a place for every residue, base or not.
    counts_n_runs: bool
    mark: int
    digest: int


class Assembler(Struct):
    """`residues` and `text` have slack; the other streams have none."""

    layout: ByteStream
    names: ByteStream
    qualities: ByteStream
    text: ByteStream
    hasher: Hasher
    #: Its position is that among the residues, even if they are given.
    cursor: MaskCursor
    residues: U8
    residue_count: int
    mark: int
    name_at: int = 0
    name_size: int = 0
    record_start: int = 0


@step
def _room(stream: ByteStream) -> int:
    return len(stream.data) - SLACK - stream.position


@step
def _put_separator(text: ByteStream, separator: int) -> None:
    write_as(np.uint16, text.data, text.position, separator_text(separator))
    text.position += separator_size(separator)


@step
def _write_line(assembler: Assembler, line: Instruction) -> None:
    left = line.width
    while left > 0:
        write_residues(assembler.cursor, assembler.text, min(left, _STAGE))
        follow(assembler.hasher, assembler.text.position)
        left -= _STAGE
    _put_separator(assembler.text, line.separator)


@step
def _copy_lines(assembler: Assembler, lines: Instruction) -> None:
    # Local copies stay in registers through the loop.
    text, first = (
        ByteStream(assembler.text.data, assembler.text.position),
        assembler.cursor.position,
    )
    for line in range(lines.count):
        copy_loosely(text, assembler.residues, first + line * lines.width, lines.width)
        _put_separator(text, lines.separator)
    assembler.text.position = text.position
    assembler.cursor.position += lines.count * lines.width


@step
def _put_lines(assembler: Assembler, lines: Instruction) -> bool:
    text, cursor, left = assembler.text, assembler.cursor, lines.count
    if left * (lines.width + separator_size(lines.separator)) > _room(text):
        return False
    if left * lines.width > assembler.residue_count - cursor.position:
        return False
    if len(assembler.residues):
        _copy_lines(assembler, lines)
        return True
    while left:
        count = write_whole_lines(cursor, text, lines, min(left, _STAGE_LINES))
        if not count:
            _write_line(assembler, lines)
        follow(assembler.hasher, text.position)
        left -= max(count, 1)
    return True


@routine
def _move(text: ByteStream, source: ByteStream, size: int) -> bool:
    if not 0 <= size <= min(_room(text), len(source.data) - source.position):
        return False
    if source.position + size + 64 <= len(source.data):
        copy_loosely(text, source.data, source.position, size)
    else:
        copy(text.data, text.position, source.data, source.position, size)
        text.position += size
    source.position += size
    return True


@step
def _put_name(assembler: Assembler) -> bool:
    names = assembler.names
    assembler.name_at, assembler.name_size = names.position, name_size(names)
    is_valid = _move(assembler.text, names, assembler.name_size)
    names.position += 1
    return is_valid


@step
def _put_other(assembler: Assembler, now: Instruction) -> bool:
    text = assembler.text
    if now.kind == op.HEADER:
        put_byte(text, assembler.mark)
        assembler.record_start = assembler.cursor.position
    if now.kind <= op.HEADER_REST:
        return _put_name(assembler)
    if now.kind <= op.PLUS_NAME:
        put_byte(text, op.PLUS_MARK)
        again = ByteStream(assembler.names.data, assembler.name_at)
        return now.kind == op.PLUS or _move(text, again, assembler.name_size)
    if now.kind == op.ALL_QUALITIES:
        now.width = assembler.cursor.position - assembler.record_start
    return _move(
        text, assembler.layout if now.kind == op.LITERAL else assembler.qualities, now.width
    )


@step
def _put_usual_reads(assembler: Assembler) -> None:
    """Whole reads of four plain lines, for as long as every stream has room to spare."""
    # Local copies stay in registers through the loop.
    layout = ByteStream(assembler.layout.data, assembler.layout.position)
    text = ByteStream(assembler.text.data, assembler.text.position)
    names = ByteStream(assembler.names.data, assembler.names.position)
    cursor, qualities, done = assembler.cursor, assembler.qualities, 0
    bases, values = assembler.residues[cursor.position :], qualities.data[qualities.position :]
    most = min(len(bases), len(values)) - SLACK
    while True:
        length = take_usual_read(layout)
        size = name_size(names) if length else -1
        if not 0 <= size < _room(names) or done + length > most:
            break
        if 2 * (size + length) + 6 > _room(text):
            break
        put_byte(text, assembler.mark)
        copy_loosely(text, names.data, names.position, size + 1)
        copy_loosely(text, bases, done, length)
        write_as(np.uint16, text.data, text.position, _BEFORE_PLUS_NAME)
        text.position += 2
        if repeats_name(layout):
            copy_loosely(text, names.data, names.position, size)
        put_byte(text, op.NEWLINE)
        copy_loosely(text, values, done, length)
        put_byte(text, op.NEWLINE)
        assembler.name_at, assembler.name_size = names.position, size
        assembler.record_start = cursor.position + done
        names.position, done = names.position + size + 1, done + length
        assembler.layout.position = layout.position
    assembler.text.position, assembler.names.position = text.position, names.position
    cursor.position, qualities.position = cursor.position + done, qualities.position + done


@step
def _follow_layout(assembler: Assembler) -> bool:
    """Fill the text, and say whether that used up every stream exactly."""
    now, has_reads = Instruction(), len(assembler.qualities.data) and len(assembler.residues)
    while not is_exhausted(assembler.layout):
        if has_reads and not is_exhausted(assembler.names):
            _put_usual_reads(assembler)
        if not read_instruction(assembler.layout, now) or _room(assembler.text) < 0:
            return False
        if now.kind <= op.LINES:
            if not _put_lines(assembler, now):
                return False
        elif _put_other(assembler, now):
            _put_separator(assembler.text, now.separator)
        else:
            return False
    all_read = is_exhausted(assembler.names) and is_exhausted(assembler.qualities)
    all_used = assembler.cursor.position == assembler.residue_count
    return all_read and all_used and _room(assembler.text) == 0


@step
def _read_masks(parts: Parts, masks: Masks) -> bool:
    if len(parts.residues):
        return True
    bases = fill_masks(masks, parts.case, parts.uracil, parts.gaps, parts.runs, parts.residue_count)
    for run in range(len(masks.skipped) * parts.counts_n_runs):
        masks.skipped[run] = 0
    return bases == parts.base_count


@kernel
def assemble(parts: Parts, packed: U8, origin: int, text: U8) -> int:
    """Fill the text, up to its slack. Base i of the block is `origin + i` in `packed`."""
    masks = Masks(*divided(parts.lists, parts.case, parts.uracil, parts.symbols))
    if not _read_masks(parts, masks):
        return BAD_MASKS
    hasher = Hasher(text[: len(text) - SLACK], stack_buffer(np.int64, SUMS))
    assembler = Assembler(
        ByteStream(parts.layout),
        ByteStream(parts.names),
        ByteStream(parts.qualities),
        ByteStream(text),
        hasher,
        MaskCursor(masks, packed, origin),
        parts.residues,
        parts.residue_count,
        parts.mark,
    )
    if not _follow_layout(assembler):
        return BAD_LAYOUT
    is_proven = len(hasher.data) >= SHORTEST_HASHED and finish_hash(hasher) == parts.digest
    return PROVEN if is_proven else UNPROVEN
