"""The kernel that follows a layout to put a block's text together. It trusts no stream."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import U8, Struct, kernel, routine, step
from dnacodecs.kernels.primitives import copy, divide32, write_as
from dnacodecs.kernels.varint import ByteStream, is_exhausted, put_byte
from dnacodecs.text import layout as op
from dnacodecs.text.block import SLACK
from dnacodecs.text.layout import (
    Instruction,
    copy_loosely,
    read_instruction,
    repeats_name,
    separator_size,
    separator_text,
    take_usual_read,
)
from dnacodecs.text.records import name_size
from dnacodecs.text.residues import Renderer, put_residues

#: So many residues stay in the fastest cache on their way from bases to lines.
STAGE = 1 << 13


class Residues(Struct):
    """A block's residues: all in `data`, or rendered into it a stage at a time as they are used."""

    renderer: Renderer
    origin: int
    count: int
    data: U8
    is_staged: bool
    position: int = 0
    # Which of them the stage holds.
    first: int = 0
    end: int = 0


_BEFORE_PLUS_NAME = op.NEWLINE | op.PLUS_MARK << 8


class Assembler(Struct):
    """`residues` and `text` have slack; the other streams have none."""

    layout: ByteStream
    names: ByteStream
    residues: Residues
    qualities: ByteStream
    text: ByteStream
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


@routine
def _render(residues: Residues, out: U8, start: int, stop: int) -> None:
    renderer = Renderer(residues.renderer.marks, residues.renderer.packed, out)
    put_residues(renderer, residues.origin, start, stop)


@step
def _lines_at_hand(residues: Residues, width: int, most: int) -> int:
    """Have the next lines in `data`, and count them. A line fits in a stage."""
    if not residues.is_staged or not width:
        return most
    if residues.position + width > residues.end:
        residues.first = residues.position
        residues.end = min(residues.position + STAGE, residues.count)
        _render(residues, residues.data, residues.first, residues.end)
    room = residues.end - residues.position
    return most if most * width <= room else divide32(room, width)


@step
def _put_lines(assembler: Assembler, lines: Instruction) -> bool:
    # Local copies stay in registers through the loop.
    text = ByteStream(assembler.text.data, assembler.text.position)
    residues, width, separator = assembler.residues, lines.width, lines.separator
    if lines.count * (width + separator_size(separator)) > _room(text):
        return False
    if lines.count * width > residues.count - residues.position:
        return False
    left, data = lines.count, residues.data
    while left:
        count, start = 1, residues.position
        if residues.is_staged and width > STAGE // 8:
            _render(residues, text.data[text.position :], start, start + width)
            text.position += width
            _put_separator(text, separator)
        else:
            count = _lines_at_hand(residues, width, left)
            start -= residues.first
            for line in range(count):
                copy_loosely(text, data, start + line * width, width)
                _put_separator(text, separator)
        residues.position += count * width
        left -= count
    assembler.text.position = text.position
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
        assembler.record_start = assembler.residues.position
    if now.kind <= op.HEADER_REST:
        return _put_name(assembler)
    if now.kind <= op.PLUS_NAME:
        put_byte(text, op.PLUS_MARK)
        again = ByteStream(assembler.names.data, assembler.name_at)
        return now.kind == op.PLUS or _move(text, again, assembler.name_size)
    if now.kind == op.ALL_QUALITIES:
        now.width = assembler.residues.position - assembler.record_start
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
    residues, qualities, done = assembler.residues, assembler.qualities, 0
    bases, values = residues.data[residues.position :], qualities.data[qualities.position :]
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
        assembler.record_start = residues.position + done
        names.position, done = names.position + size + 1, done + length
        assembler.layout.position = layout.position
    assembler.text.position, assembler.names.position = text.position, names.position
    residues.position, qualities.position = residues.position + done, qualities.position + done


@kernel
def assemble(assembler: Assembler) -> bool:
    """Fill the text, and say whether that used up every stream exactly."""
    now = Instruction()
    while not is_exhausted(assembler.layout):
        if len(assembler.qualities.data) and not is_exhausted(assembler.names):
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
    all_used = assembler.residues.position == assembler.residues.count
    return all_read and all_used and _room(assembler.text) == 0
