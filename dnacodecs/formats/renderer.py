"""Writes a block's residues from its packed bases and its masks. Outputs have slack."""

from __future__ import annotations

import numpy as np

from dnacodecs.formats.layout import Instruction, separator_size, separator_text
from dnacodecs.formats.masks import LOWER, Masks, count_bases, is_letter, passed
from dnacodecs.kernels import U8, Struct, kernel, routine, step
from dnacodecs.kernels.packing import alphabet, spell
from dnacodecs.kernels.primitives import as_buffer, divide32, load, prefetch, splat, store, write_as
from dnacodecs.kernels.varint import ByteStream

#: By whether the case is lower, and then by whether the fourth base is U.
_ALPHABETS = np.frombuffer(b"".join(map(alphabet, b"ACGT acgt ACGU acgu".split())), np.uint8)
_NO_SYMBOL = -1
_AHEAD = 1024
_WIDEST_QUICK_LINE = 96


class MaskCursor(Struct):
    """It goes through the residues a stretch at a time: bases of one alphabet, or one symbol."""

    masks: Masks
    packed: U8
    #: Base i of the block is `origin + i` in `packed`.
    origin: int
    position: int = 0
    # How many of each list of the masks have been passed.
    case: int = 0
    uracil: int = 0
    run: int = 0
    # The stretch: where it ends, and its symbol, or else its alphabet and its bases' origin.
    end: int = 0
    symbol: int = 0
    letters: int = 0
    shift: int = 0


@step
def _enter_stretch(cursor: MaskCursor) -> None:
    masks, at = cursor.masks, cursor.position
    while masks.case_changes[cursor.case] <= at:
        cursor.case += 1
    while masks.uracil_changes[cursor.uracil] <= at:
        cursor.uracil += 1
    while masks.run_stops[cursor.run] <= at:
        cursor.run += 1
    end = min(masks.case_changes[cursor.case], masks.uracil_changes[cursor.uracil])
    if at < masks.run_starts[cursor.run]:
        cursor.end, cursor.symbol = min(end, masks.run_starts[cursor.run]), _NO_SYMBOL
        cursor.letters = 16 * (cursor.case & 1) + 32 * (cursor.uracil & 1)
        cursor.shift = cursor.origin - masks.skipped[cursor.run]
    else:
        symbol = masks.symbols[cursor.run]
        cursor.end = min(end, masks.run_stops[cursor.run])
        cursor.symbol = symbol | LOWER * (cursor.case & is_letter(symbol))


@step
def write_residues(cursor: MaskCursor, out: ByteStream, count: int) -> None:
    data, packed, stop = out.data, cursor.packed, cursor.position + count
    while cursor.position < stop:
        if cursor.position >= cursor.end:
            _enter_stretch(cursor)
        size, at, done = min(stop, cursor.end) - cursor.position, out.position, 0
        first, letters = (
            cursor.position + cursor.shift,
            load(as_buffer(_ALPHABETS), cursor.letters, 16),
        )
        while done < size and cursor.symbol == _NO_SYMBOL:
            store(data, at + done, spell(packed, first, done, letters))
            store(data, at + done + 32, spell(packed, first, done + 32, letters))
            done += 64
        while done < size:
            store(data, at + done, splat(np.uint8, 64, cursor.symbol))
            done += 64
        cursor.position, out.position = cursor.position + size, at + size


@routine
def write_whole_lines(cursor: MaskCursor, out: ByteStream, lines: Instruction, most: int) -> int:
    """Those next lines that are short and lie in the present stretch of bases. Give their count."""
    width, room = lines.width, cursor.end - cursor.position
    if cursor.symbol != _NO_SYMBOL or not 0 < width <= min(room, _WIDEST_QUICK_LINE):
        return 0
    count = most if most * width <= room else divide32(room, width)
    data, packed, at, first = out.data, cursor.packed, out.position, cursor.position + cursor.shift
    letters = load(as_buffer(_ALPHABETS), cursor.letters, 16)
    ending, stride = separator_text(lines.separator), width + separator_size(lines.separator)
    for _ in range(count):
        prefetch(data, at + _AHEAD)
        store(data, at, spell(packed, first, 0, letters))
        store(data, at + 32, spell(packed, first, 32, letters))
        if width > 64:
            store(data, at + 64, spell(packed, first, 64, letters))
        write_as(np.uint16, data, at + width, ending)
        at, first = at + stride, first + width
    cursor.position, out.position = first - cursor.shift, at
    return count


class Renderer(Struct):
    """Writes a block's residues to `out`."""

    masks: Masks
    packed: U8
    out: U8


@step
def put_residues(renderer: Renderer, origin: int, start: int, stop: int) -> None:
    """Residues `start` to `stop`, given that base i of the block is `origin + i` in `packed`."""
    masks = renderer.masks
    cursor = MaskCursor(masks, renderer.packed, origin, start)
    cursor.case, cursor.uracil = (
        passed(masks.case_changes, start),
        passed(masks.uracil_changes, start),
    )
    cursor.run = passed(masks.run_stops, start)
    write_residues(cursor, ByteStream(renderer.out), stop - start)


@kernel
def render(renderer: Renderer, origin: int, start: int, stop: int) -> None:
    put_residues(renderer, origin, start, stop)


@kernel
def bases_before(renderer: Renderer, at: int) -> int:
    return count_bases(renderer.masks, at)
