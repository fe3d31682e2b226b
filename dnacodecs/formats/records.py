"""Where a block's records are, found from its layout and names without decoding any bases."""

from __future__ import annotations

import numpy as np

from dnacodecs.errors import CorruptError
from dnacodecs.formats import layout as op
from dnacodecs.formats.layout import (
    Instruction,
    read_instruction,
    repeats_name,
    separator_size,
    take_usual_read,
)
from dnacodecs.kernels import I32, I64, U8, Struct, kernel, step
from dnacodecs.kernels.primitives import lane_bits, load, trailing_zeros
from dnacodecs.kernels.varint import ByteStream, is_exhausted


@step
def name_size(names: ByteStream) -> int:
    """The length of the next name in a names stream, or -1 if there is none."""
    at, size = names.position, len(names.data)
    while at + 32 <= size:
        found = lane_bits(load(names.data, at, 32) == op.NEWLINE)
        if found:
            return at + trailing_zeros(found) - names.position
        at += 32
    while at < size and names.data[at] != op.NEWLINE:
        at += 1
    return at - names.position if at < size else -1


class Starts(Struct):
    """For each record: its offset in the block's names, in its residues and in its text."""

    names: I32
    residues: I32
    text: I32
    residue_count: int = 0
    text_size: int = 0


@step
def _note_start(starts: Starts, record: int, names: ByteStream) -> int:
    starts.names[record], starts.text[record] = names.position, starts.text_size
    starts.residues[record] = starts.residue_count
    return starts.residue_count


@kernel
def _find_starts(layout: U8, name_lines: U8, starts: Starts) -> int:
    source, names, now = ByteStream(layout), ByteStream(name_lines), Instruction()
    record = last_name_size = record_start = 0
    while not is_exhausted(source):
        length = take_usual_read(source) if record < len(starts.names) else 0
        if length:
            last_name_size = name_size(names)
            if last_name_size < 0 or starts.text_size >> 27:
                return -1
            record_start = _note_start(starts, record, names)
            copies = 1 + repeats_name(source)
            starts.text_size += copies * last_name_size + 2 * length + 6
            starts.residue_count += length
            names.position, record = names.position + last_name_size + 1, record + 1
            continue
        if not read_instruction(source, now) or starts.text_size >> 27:
            return -1
        size = now.width
        if now.kind <= op.LINES:
            starts.residue_count += now.count * now.width
        elif now.kind == op.HEADER or now.kind == op.HEADER_REST:
            size = last_name_size = name_size(names)
            if size < 0 or (now.kind == op.HEADER and record == len(starts.names)):
                return -1
            if now.kind == op.HEADER:
                record_start = _note_start(starts, record, names)
                record, size = record + 1, size + 1
            names.position += last_name_size + 1
        elif now.kind == op.PLUS or now.kind == op.PLUS_NAME:
            size = 1 + (now.kind == op.PLUS_NAME) * last_name_size
        elif now.kind == op.ALL_QUALITIES:
            size = starts.residue_count - record_start
        elif now.kind == op.LITERAL:
            source.position += size
        starts.text_size += now.count * (size + separator_size(now.separator))
    return record if is_exhausted(names) else -1


def _check_room(layout: U8, records: int) -> None:
    """Before memory is taken for each record that a block declares."""
    if records > len(layout):
        raise CorruptError("its layout does not fit its records")


def find_starts(layout: U8, names: U8, records: int, residues: int, size: int) -> Starts:
    _check_room(layout, records)
    columns = np.empty((3, records), np.int32)
    starts = Starts(columns[0], columns[1], columns[2])
    found = _find_starts(layout, names, starts)
    if (found, starts.residue_count, starts.text_size) != (records, residues, size):
        raise CorruptError("its layout does not fit its names and sizes")
    return starts


@kernel
def _measure_reads(layout: U8, lengths: I64) -> int:
    source, now = ByteStream(layout), Instruction()
    record, residues = -1, 0
    while not is_exhausted(source):
        length = take_usual_read(source) if record + 1 < len(lengths) else 0
        if length:
            record, residues = record + 1, residues + length
            lengths[record] = length
            continue
        if not read_instruction(source, now) or residues >> 27:
            return -1
        record += now.kind == op.HEADER
        if now.kind <= op.LINES:
            if not 0 <= record < len(lengths):
                return -1
            lengths[record] += now.count * now.width
            residues += now.count * now.width
        elif now.kind == op.LITERAL:
            source.position += now.width
    return residues


@kernel
def _find_bounds(layout: U8, bounds: I64) -> bool:
    source, now = ByteStream(layout), Instruction()
    record, residues, last = 0, 0, len(bounds) - 1
    while not is_exhausted(source):
        length = take_usual_read(source) if record + 1 < last else 0
        if length:
            bounds[record + 1] = residues
            record, residues = record + 1, residues + length
            continue
        if not read_instruction(source, now) or residues > bounds[last]:
            return False
        if now.kind == op.HEADER:
            record += 1
            if record == last:
                return False
            bounds[record] = residues
        elif now.kind <= op.LINES:
            residues += now.count * now.width
        elif now.kind == op.LITERAL:
            source.position += now.width
    return record == last - 1 and residues == bounds[last]


def record_bounds(layout: U8, records: int, residues: int) -> I64:
    """Among a block's residues: 0, where each record starts, and their number."""
    _check_room(layout, records)
    bounds = np.zeros(records + 2, np.int64)
    bounds[-1] = residues
    if not _find_bounds(layout, bounds):
        raise CorruptError("its layout does not fit its records")
    return bounds


def read_lengths(layout: U8, records: int, residues: int) -> I64:
    """The length of each read of a FASTQ block."""
    _check_room(layout, records)
    lengths = np.zeros(records, np.int64)
    if _measure_reads(layout, lengths) != residues:
        raise CorruptError("its layout does not fit its qualities")
    return lengths


@kernel
def _list_record_starts(layout: U8, starts: I32) -> None:
    source, now = ByteStream(layout), Instruction()
    record = residues = 0
    while record < len(starts) and read_instruction(source, now):
        if now.kind == op.HEADER:
            starts[record], record = residues, record + 1
        elif now.kind <= op.LINES:
            residues += now.count * now.width
        elif now.kind == op.LITERAL:
            source.position += now.width


def record_starts(layout: U8, records: int) -> I32:
    """Where each record starts among the residues, by a layout that is known to be sound."""
    starts = np.zeros(records, np.int32)
    _list_record_starts(layout, starts)
    return starts


@kernel
def shared_length(layout: U8) -> int:
    """The length of every record that starts in a sound layout, or 0.

    The last may be cut short, if two come before it.
    """
    source, now = ByteStream(layout), Instruction()
    records = length = shared = 0
    while read_instruction(source, now):
        if now.kind == op.HEADER:
            if records > 1 and length != shared:
                return 0
            records, shared, length = records + 1, length, 0
        elif now.kind <= op.LINES:
            length += now.count * now.width
        elif now.kind == op.LITERAL:
            source.position += now.width
    return shared if records > 1 and (length == shared or (length < shared and records > 2)) else 0
