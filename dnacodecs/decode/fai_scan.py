"""Follows a layout line by line, and measures or refuses records by htslib's rules."""

from __future__ import annotations

from dnacodecs.formats import layout as op
from dnacodecs.formats.layout import Instruction, read_instruction, separator_size
from dnacodecs.formats.records import name_size
from dnacodecs.kernels import I64, U8, Struct, kernel, routine, step
from dnacodecs.kernels.varint import ByteStream, is_exhausted

#: A row is: length (-1 if the record is left out), offset, bases and bytes a line, quality offset.
COLUMNS = 5
# Why htslib refuses a text.
STRAY_TEXT, LONG_LINE, BLANK_LINE, QUALITY_LINES, LONE_RETURN, NO_SEQUENCE = range(1, 7)
# What may come next.
_A_HEADER, _BASES, _A_PLUS, _QUALITIES = range(4)
# What a line starts with.
_EMPTY, _MARK, _PLUS, _RETURN, _OTHER = range(5)


class Scan(Struct):
    #: Empty if the text is only being checked. Then no names are given, and offsets mean nothing.
    rows: I64
    is_fastq: bool
    row: int = 0
    refusal: int = 0
    records: int = 0
    lines: int = 0
    expects: int = _A_HEADER
    # The line so far. Its size leaves out the line feed, and letters are printable characters.
    line_start: int = 0
    opening: int = _EMPTY
    size: int = 0
    letters: int = 0
    has_return: bool = False
    # The record so far.
    is_complete: bool = False
    length: int = 0
    offset: int = 0
    line_letters: int = 0
    line_size: int = 0
    quality_offset: int = 0
    qualities: int = 0


@step
def _refuse(scan: Scan, reason: int) -> None:
    scan.refusal = scan.refusal or reason


@step
def _close_record(scan: Scan) -> None:
    at = scan.row * COLUMNS
    if at < len(scan.rows):
        scan.rows[at] = scan.length if scan.is_complete else -1
        scan.rows[at + 1], scan.rows[at + 2] = scan.offset, scan.line_letters
        scan.rows[at + 3], scan.rows[at + 4] = scan.line_size, scan.quality_offset
    scan.row += 1


@step
def _open_record(scan: Scan) -> None:
    if scan.is_fastq and scan.records and not scan.is_complete:
        _refuse(scan, QUALITY_LINES)
        return
    _close_record(scan)
    scan.records += 1
    scan.expects, scan.is_complete = _BASES, False
    scan.length = scan.line_letters = scan.line_size = scan.qualities = 0


@step
def _take_bases(scan: Scan, size: int) -> None:
    if scan.opening == _EMPTY:
        scan.expects = _A_HEADER
        if scan.is_fastq:
            _refuse(scan, BLANK_LINE)
        return
    scan.length += scan.letters
    scan.is_complete = not scan.is_fastq
    if scan.line_size == 0:
        scan.line_letters, scan.line_size = scan.letters, size
    elif size < scan.line_size:
        scan.expects = _A_PLUS if scan.is_fastq else _A_HEADER
    elif size > scan.line_size:
        _refuse(scan, LONG_LINE)


@step
def _take_qualities(scan: Scan, size: int) -> None:
    if scan.opening == _EMPTY:
        scan.expects = _A_HEADER
        if not scan.is_complete:
            _refuse(scan, BLANK_LINE)
        return
    scan.qualities += scan.letters
    scan.is_complete = scan.qualities == scan.length
    if size > scan.line_size or (size < scan.line_size and not scan.is_complete):
        _refuse(scan, QUALITY_LINES)


@routine
def _end_line(scan: Scan) -> None:
    size = scan.size + 1
    scan.line_start += size
    if scan.opening == _MARK:
        scan.offset = scan.line_start
    elif scan.opening == _PLUS:
        scan.expects, scan.quality_offset = _QUALITIES, scan.line_start
    elif scan.expects == _BASES:
        _take_bases(scan, size)
    elif scan.expects == _QUALITIES:
        _take_qualities(scan, size)
    elif scan.expects == _A_PLUS or scan.size > (scan.opening == _RETURN):
        _refuse(scan, STRAY_TEXT)
    scan.lines += not scan.refusal
    scan.opening, scan.size, scan.letters, scan.has_return = _EMPTY, 0, 0, False


@step
def _add_text(scan: Scan, opening: int, size: int, letters: int) -> None:
    if size:
        # To htslib the line goes on, where to the archive a header or a sequence starts.
        if scan.has_return and (scan.opening in (_MARK, _PLUS) or opening != _OTHER):
            _refuse(scan, LONE_RETURN)
        elif opening == _MARK and scan.opening != _EMPTY:
            _refuse(scan, STRAY_TEXT)
        elif opening == _MARK:
            _open_record(scan)
        scan.opening = scan.opening or opening
        scan.size += size
        scan.letters += letters


@step
def _add_separator(scan: Scan, separator: int) -> None:
    if separator != op.NOTHING and separator != op.LF:
        scan.opening = scan.opening or (_RETURN if separator <= op.CR else _OTHER)
        scan.size += 1
        scan.has_return = scan.has_return or separator == op.CR
    if separator == op.LF or separator == op.CRLF:
        _end_line(scan)


@step
def _printable(residues: ByteStream, width: int) -> int:
    count = width
    for at in range(residues.position, min(residues.position + width, len(residues.data))):
        count -= not op.BLANK < residues.data[at] < 127
    residues.position += width
    return count


@step
def _add_lines(scan: Scan, now: Instruction, residues: ByteStream) -> None:
    size, left = now.width + separator_size(now.separator), now.count
    are_whole = (now.separator == op.LF or now.separator == op.CRLF) and not len(residues.data)
    while left and not scan.refusal:
        is_like_first = scan.expects == _BASES and size == scan.line_size and not scan.size
        if are_whole and is_like_first and now.width:
            scan.length += left * now.width
            scan.line_start += left * size
            scan.lines += left
            return
        _add_text(scan, _OTHER, now.width, _printable(residues, now.width))
        _add_separator(scan, now.separator)
        left -= 1


@kernel
def scan_block(scan: Scan, layout: U8, name_lines: U8, odd_residues: U8) -> bool:
    """Whether the streams are sound. `odd_residues` is empty if all the residues are printable."""
    source, names, residues = ByteStream(layout), ByteStream(name_lines), ByteStream(odd_residues)
    now, last_name_size, read_length, done = Instruction(), 0, 0, 0
    while not is_exhausted(source) and not scan.refusal:
        if not read_instruction(source, now):
            return False
        done += now.count * (now.width + separator_size(now.separator))
        if done >> 27:
            return False
        if now.kind <= op.LINES:
            read_length += now.count * now.width
            _add_lines(scan, now, residues)
            continue
        opening, size, letters = _OTHER, now.width, now.width
        if now.kind == op.HEADER or now.kind == op.HEADER_REST:
            last_name_size = name_size(names) if len(name_lines) else 0
            if last_name_size < 0:
                return False
            names.position += last_name_size + 1
            size, read_length = last_name_size + (now.kind == op.HEADER), 0
            opening = _MARK if now.kind == op.HEADER else _OTHER
        elif now.kind == op.PLUS or now.kind == op.PLUS_NAME:
            opening, size = _PLUS, 1 + (now.kind == op.PLUS_NAME) * last_name_size
        elif now.kind == op.ALL_QUALITIES:
            size = letters = read_length
        elif now.kind == op.LITERAL:
            letters = _printable(source, size)
        _add_text(scan, opening, size, letters)
        _add_separator(scan, now.separator)
    return scan.refusal != 0 or not len(scan.rows) or (scan.row + 1) * COLUMNS == len(scan.rows)


@kernel
def finish(scan: Scan) -> None:
    if scan.opening == _RETURN and scan.expects == _A_HEADER:
        _refuse(scan, LONE_RETURN)
    if scan.size:
        _end_line(scan)
    if not scan.is_complete:
        _refuse(scan, NO_SEQUENCE)
    _close_record(scan)
