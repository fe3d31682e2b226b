"""Kernels that find where the records of FASTQ text end."""

from __future__ import annotations

from dnacodecs.formats import layout as op
from dnacodecs.formats.filler import filler_end, indent_end
from dnacodecs.formats.layout import ends_line, line_end, line_start, separator_at, separator_size
from dnacodecs.formats.parser import is_unusual
from dnacodecs.kernels import U8, kernel, routine, step
from dnacodecs.kernels.primitives import lane_bits, load, trailing_zeros

#: What `read_end` gives in place of a position.
INVALID, INCOMPLETE = -1, -2
#: So many four-line reads in a row are not wrapped qualities that look like some.
_SURE_READS = 4
_MOST_LINES_BACK = 4 * _SURE_READS + 8


@step
def word_end(text: U8, at: int, size: int, skips_filler: bool) -> int:
    """Where the next separator or filler is, or `size`."""
    while at < size:
        unusual = lane_bits(is_unusual(load(text, at, 64)))
        at += trailing_zeros(unusual)
        if unusual and at < size:
            if separator_at(text, at, size) != op.NOTHING:
                return at
            if skips_filler and filler_end(text, at, size) > at:
                return at
            at += 1
    return size


@routine
def count_line(text: U8, at: int, size: int, skips_filler: bool) -> tuple[int, int]:
    """Where the next line starts, and how many characters of this one count."""
    count = 0
    while at < size:
        end = word_end(text, at, size, skips_filler)
        separator = separator_at(text, end, size)
        count += end - at
        at = end + separator_size(separator) if separator else filler_end(text, end, size)
        if ends_line(separator):
            break
    return at, count


@step
def next_line(text: U8, at: int, size: int) -> int:
    end = line_end(text, at, size)
    return end + separator_size(separator_at(text, end, size))


@routine
def read_end(text: U8, at: int, size: int, skips_filler: bool) -> int:
    """Where the FASTQ record that starts here ends. Sequence and qualities may be wrapped."""
    if text[at] != op.FASTQ_MARK:
        return INVALID
    at = next_line(text, at, size)
    missing = 0
    while at < size and text[at] != op.PLUS_MARK:
        if text[at] == op.FASTQ_MARK:
            return INVALID
        at, count = count_line(text, at, size, skips_filler)
        missing += count
    if at >= size:
        return INCOMPLETE
    at = next_line(text, at, size)
    while missing > 0 and at < size:
        at, count = count_line(text, at, size, skips_filler)
        missing -= count
    return at if missing == 0 else INVALID if missing < 0 else INCOMPLETE


@step
def find_read(text: U8, at: int, size: int) -> tuple[int, bool]:
    """A read's end, and whether filler is skipped in it. Some programs write qualities over 126.

    Of two valid readings the longer has run on into the next read.
    """
    skipping, counting = read_end(text, at, size, True), read_end(text, at, size, False)
    if counting >= 0 and not 0 <= skipping <= counting:
        return counting, False
    return counting if skipping == INVALID else skipping, True


@step
def _scan_reads(text: U8, done: int, size: int, wanted: int) -> int:
    while done < size:
        start = indent_end(text, done, size)
        end = find_read(text, start, size)[0] if start < size else INCOMPLETE
        if end == INVALID:
            end = next_line(text, done, size)
        # What ends with the text may go on after it.
        if end == INCOMPLETE or end >= size or (end > wanted and done):
            break
        done = end
    return done


@step
def _starts_four_line_reads(text: U8, at: int, size: int) -> bool:
    for _ in range(_SURE_READS):
        plus = next_line(text, next_line(text, at, size), size)
        end = next_line(text, next_line(text, plus, size), size)
        if end >= size or text[plus] != op.PLUS_MARK or read_end(text, at, size, False) != end:
            return False
        at = end
    return True


@kernel
def whole_reads(text: U8, size: int, wanted: int) -> int:
    """How much text, about `wanted` bytes of it, is whole records and whole stray lines.

    Only one thread can do this, so it starts near the end if the reads there leave no doubt.
    """
    at = wanted
    for _ in range(_MOST_LINES_BACK):
        at = line_start(text, max(at - 1, 0))
        if text[at] == op.NEWLINE:  # That of a CR LF.
            at = line_start(text, max(at - 1, 0))
        if text[at] == op.FASTQ_MARK and _starts_four_line_reads(text, at, wanted):
            return _scan_reads(text, at, size, wanted)
    return _scan_reads(text, 0, size, wanted)
