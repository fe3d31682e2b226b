"""Writes a block's residues from its packed bases and its marks. Outputs have slack."""

from __future__ import annotations

import numpy as np

from dnacodecs.formats.layout import Instruction, separator_size, separator_text
from dnacodecs.formats.marks import LOWER, Marks, count_bases, is_letter, passed
from dnacodecs.kernels import U8, Struct, kernel, routine, step
from dnacodecs.kernels.packing import alphabet, spell
from dnacodecs.kernels.primitives import as_buffer, divide32, load, prefetch, splat, store, write_as
from dnacodecs.kernels.varint import ByteStream

#: By whether the case is lower, and then by whether the fourth base is U.
_ALPHABETS = np.frombuffer(b"".join(map(alphabet, b"ACGT acgt ACGU acgu".split())), np.uint8)
_NO_SYMBOL = -1
_AHEAD = 1024
_WIDEST_QUICK_LINE = 96


class Pen(Struct):
    """It goes through the residues a stretch at a time: bases of one alphabet, or one symbol."""

    marks: Marks
    packed: U8
    #: Base i of the block is `origin + i` in `packed`.
    origin: int
    position: int = 0
    # How many of each list of the marks have been passed.
    case: int = 0
    uracil: int = 0
    run: int = 0
    # The stretch: where it ends, and its symbol, or else its alphabet and its bases' origin.
    end: int = 0
    symbol: int = 0
    letters: int = 0
    shift: int = 0


@step
def _enter_stretch(pen: Pen) -> None:
    marks, at = pen.marks, pen.position
    while marks.case_changes[pen.case] <= at:
        pen.case += 1
    while marks.uracil_changes[pen.uracil] <= at:
        pen.uracil += 1
    while marks.run_stops[pen.run] <= at:
        pen.run += 1
    end = min(marks.case_changes[pen.case], marks.uracil_changes[pen.uracil])
    if at < marks.run_starts[pen.run]:
        pen.end, pen.symbol = min(end, marks.run_starts[pen.run]), _NO_SYMBOL
        pen.letters = 16 * (pen.case & 1) + 32 * (pen.uracil & 1)
        pen.shift = pen.origin - marks.skipped[pen.run]
    else:
        symbol = marks.symbols[pen.run]
        pen.end = min(end, marks.run_stops[pen.run])
        pen.symbol = symbol | LOWER * (pen.case & is_letter(symbol))


@step
def write_residues(pen: Pen, out: ByteStream, count: int) -> None:
    data, packed, stop = out.data, pen.packed, pen.position + count
    while pen.position < stop:
        if pen.position >= pen.end:
            _enter_stretch(pen)
        size, at, done = min(stop, pen.end) - pen.position, out.position, 0
        first, letters = pen.position + pen.shift, load(as_buffer(_ALPHABETS), pen.letters, 16)
        while done < size and pen.symbol == _NO_SYMBOL:
            store(data, at + done, spell(packed, first, done, letters))
            store(data, at + done + 32, spell(packed, first, done + 32, letters))
            done += 64
        while done < size:
            store(data, at + done, splat(np.uint8, 64, pen.symbol))
            done += 64
        pen.position, out.position = pen.position + size, at + size


@routine
def write_whole_lines(pen: Pen, out: ByteStream, lines: Instruction, most: int) -> int:
    """Those next lines that are short and lie in the present stretch of bases. Give their count."""
    width, room = lines.width, pen.end - pen.position
    if pen.symbol != _NO_SYMBOL or not 0 < width <= min(room, _WIDEST_QUICK_LINE):
        return 0
    count = most if most * width <= room else divide32(room, width)
    data, packed, at, first = out.data, pen.packed, out.position, pen.position + pen.shift
    letters = load(as_buffer(_ALPHABETS), pen.letters, 16)
    ending, stride = separator_text(lines.separator), width + separator_size(lines.separator)
    for _ in range(count):
        prefetch(data, at + _AHEAD)
        store(data, at, spell(packed, first, 0, letters))
        store(data, at + 32, spell(packed, first, 32, letters))
        if width > 64:
            store(data, at + 64, spell(packed, first, 64, letters))
        write_as(np.uint16, data, at + width, ending)
        at, first = at + stride, first + width
    pen.position, out.position = first - pen.shift, at
    return count


class Renderer(Struct):
    """Writes a block's residues to `out`."""

    marks: Marks
    packed: U8
    out: U8


@step
def put_residues(renderer: Renderer, origin: int, start: int, stop: int) -> None:
    """Residues `start` to `stop`, given that base i of the block is `origin + i` in `packed`."""
    marks = renderer.marks
    pen = Pen(marks, renderer.packed, origin, start)
    pen.case, pen.uracil = passed(marks.case_changes, start), passed(marks.uracil_changes, start)
    pen.run = passed(marks.run_stops, start)
    write_residues(pen, ByteStream(renderer.out), stop - start)


@kernel
def render(renderer: Renderer, origin: int, start: int, stop: int) -> None:
    put_residues(renderer, origin, start, stop)


@kernel
def bases_before(renderer: Renderer, at: int) -> int:
    return count_bases(renderer.marks, at)
