"""Cuts text into blocks. The cuts depend on the text alone, not on how it arrived."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dnacodecs.container.block import (
    BYTES,
    GFF,
    IN_COMMENT,
    IN_HEADER,
    IN_SEQUENCE,
    LINE_START,
    MAX_BLOCK,
    OTHER,
    SLACK,
    BlockText,
    largest_block,
)
from dnacodecs.formats import layout, utf16
from dnacodecs.formats.filler import indent_end, is_comment_mark
from dnacodecs.formats.mates import FRONT, MateFinder, holds_reads
from dnacodecs.formats.parse import alignment_width, parse
from dnacodecs.formats.read_bounds import whole_reads
from dnacodecs.formats.sniff import SAMPLE, Opening, sniff
from dnacodecs.formats.streams import reads_block_size, records_block_size
from dnacodecs.kernels import U8, kernel
from dnacodecs.kernels.buffers import spare

_USUAL_BLOCK = 1 << 22
#: From here on a region costs its whole window, so small blocks would gain nothing.
_UNSEEKABLE_LEVEL = 7
#: An alignment is coded within its block, which pays for its first row in full.
_ALIGNMENT_BLOCK = 1 << 24
_MANY_RECORDS = 32
_SMALLEST_BLOCK = 8
#: A translation follows only from the bases of its own block, so records up to here stay whole.
_LARGEST_ANNOTATED = 1 << 25
#: A smaller window could part a record from its name, so such text is stored as any other.
_LEAST_ANNOTATED = 1 << 16


@kernel
def _last_line_start(text: U8) -> int:
    return layout.line_start(text, len(text))


@kernel
def _state_in(line: U8) -> int:
    """The state after this much of a line of FASTA. An indent leaves it open."""
    first = indent_end(line, 0, len(line))
    if first == len(line):
        return LINE_START
    if line[first] == layout.FASTA_MARK:
        return IN_HEADER
    return IN_COMMENT if is_comment_mark(line[first]) else IN_SEQUENCE


def _whole_characters(text: U8, size: int) -> int:
    """This size, less any start of a UTF-8 character at its end."""
    for back, lowest_lead in ((1, 0xC0), (2, 0xE0), (3, 0xF0)):
        if back < size and text[size - back] >= lowest_lead:
            return size - back
        if back >= size or text[size - back] & 0xC0 != 0x80:
            break
    return size


class _ByteCutter:
    """Takes 8-bit text through `space` and `fill`, and gives blocks of at most `window` bases."""

    def __init__(self, window: int, level: int) -> None:
        self._window = window
        self._block_size = self._fitted(_USUAL_BLOCK)
        self._largest = MAX_BLOCK
        self._level = level
        self._may_be_aligned = level > 1 and window > _USUAL_BLOCK
        self._buffer = np.empty(SAMPLE + SLACK, np.uint8)
        self._filled = 0
        self._format, self._is_open = OTHER, False
        #: Whether even text of no known format is cut between the characters of UTF-8.
        self._keeps_characters = False
        self._title_size = 0
        self._state, self._is_first = LINE_START, True
        #: Cuts the text if it holds reads. Blocks are to be written in the order that it sees them.
        self.mates: MateFinder | None = None

    def space(self) -> memoryview:
        """Where the next bytes go. It is never empty."""
        return self._buffer[self._filled : -SLACK].data

    def fill(self, size: int) -> Iterator[BlockText]:
        """Note that bytes were put in `space`, and give the blocks that they complete."""
        self._filled += size
        if self._filled == len(self._buffer) - SLACK:
            yield from self._cut(is_last=False)

    def settled_size(self) -> int:
        """The size of blocks once it is known, if `adopt` may serve for this text, and else 0."""
        is_varied = self._format.has_reads or self._format.is_annotated or self.mates
        return 0 if self._is_first or is_varied else self._block_size

    def can_adopt(self, margin: int) -> bool:
        return self._filled <= margin and self._block_size + margin <= self._largest

    def adopt(self, buffer: U8, margin: int) -> Iterator[BlockText]:
        """As `fill`, for a block's worth of text that lies between a margin and `SLACK`."""
        buffer = buffer[margin - self._filled :]
        buffer[: self._filled] = self._buffer[: self._filled]
        self._buffer, self._filled = buffer, len(buffer) - SLACK
        return self._cut(is_last=False)

    def finish(self) -> Iterator[BlockText]:
        return self._cut(is_last=True)

    def _fitted(self, size: int) -> int:
        """A block size near this one that divides the window."""
        return max(self._window // -(-self._window // size), _SMALLEST_BLOCK)

    def _open(self, opening: Opening) -> None:
        (self._format, self._title_size), self._is_open = opening, True
        if self.mates and not (
            self._format.has_reads
            or holds_reads(self._buffer[: min(self._filled, FRONT)].tobytes())
        ):
            self.mates = None
        if self._format.has_reads or self.mates:
            self._may_be_aligned = False
            self._block_size = min(self._fitted(reads_block_size(self._level)), self._largest)
        elif self._format.is_annotated and self._window < _LEAST_ANNOTATED:
            self._format = OTHER
        elif self._format.is_annotated:
            self._largest = min(self._window, _LARGEST_ANNOTATED)

    def _cut(self, is_last: bool) -> Iterator[BlockText]:
        if not self._is_open:
            self._open(sniff(self._buffer[: self._filled].tobytes()))
        text, left = self._buffer, self._filled
        if self._may_be_aligned and self._format.has_sequences and left >= self._block_size:
            self._may_be_aligned = False
            parser = parse(BlockText(text, left, self._format))
            if alignment_width(parser):
                self._block_size = self._fitted(_ALIGNMENT_BLOCK)
            elif parser.records >= _MANY_RECORDS or self._level >= _UNSEEKABLE_LEVEL:
                self._block_size = self._fitted(records_block_size(self._level))
        while left >= (1 if is_last else self._block_size):
            size, last_line = self._next_cut(text, left, is_last)
            if not size:
                break
            block = self._next_block(text, size, last_line)
            yield self.mates.marked(block) if self.mates else block
            text, left = text[size:], left - size
        if not is_last:
            room = max(self._block_size, SAMPLE) if left < self._block_size else 2 * left
            self._buffer = spare(min(max(room, SAMPLE), self._largest) + SLACK)
            self._buffer[:left], self._filled = text[:left], left

    def _next_block(self, text: U8, size: int, last_line: int | None) -> BlockText:
        entry = self._state
        if self._format.is_annotated:
            from dnacodecs.formats.annotated.lines import exit_state

            self._state = exit_state(text, size, self._format.code, entry)
        else:
            self._state = self._state_after(text[:size], last_line)
        title_size = min(self._title_size, size)
        self._title_size -= title_size
        self._is_first = False
        return BlockText(text, size, self._format, entry, self._state, title_size)

    def _next_cut(self, text: U8, available: int, is_last: bool) -> tuple[int, int | None]:
        """The next block's size, and where its last line starts if that has been found.

        The size is 0 if it takes more text to tell.
        """
        size = min(available, self._block_size)
        if self.mates:
            may_wait = not is_last and available < self._largest
            size = self.mates.size_of(text, available, self._format, self._block_size, may_wait)
            if not size:
                return 0, None
        if not (self._format.has_records or self._keeps_characters) or (
            is_last and size == available
        ):
            return size, None
        if self._format.is_annotated:
            return self._annotated_cut(text, available, is_last), None
        if self._format.has_reads:
            whole = whole_reads(text, available, size)
            if not whole and not is_last and available == self._largest:
                return _whole_characters(text, available), None
            return whole or available * is_last, None
        if text[size - 1] == layout.RETURN:  # An LF may belong to it.
            size -= 1
        size = _whole_characters(text, size)
        start = _last_line_start(text[:size])
        return start if start and _state_in(text[start:size]) != IN_SEQUENCE else size, start

    def _annotated_cut(self, text: U8, available: int, is_last: bool) -> int:
        """After a record if possible, or else after a line."""
        from dnacodecs.formats.annotated import lines

        size, most = self._block_size, min(available, self._largest)
        if self._format is not GFF and self._state == LINE_START:
            if whole := lines.whole_records(text, most, size):
                return whole
            if most < self._largest:
                return most * is_last
            size = most
        elif self._format is not GFF and (whole := lines.whole_records(text, size, size)):
            return whole
        return lines.whole_lines(text, size) or size

    def _state_after(self, text: U8, last_line: int | None) -> int:
        if not self._format.has_records or text[-1] in (layout.NEWLINE, layout.RETURN):
            return LINE_START
        start = _last_line_start(text) if last_line is None else last_line
        if start == 0 and self._state != LINE_START:
            return self._state
        state = _state_in(text[start:])
        return state if self._format.has_sequences or state == LINE_START else IN_SEQUENCE


class Cutter(_ByteCutter):
    """Recognises UTF-16, and has it cut as UTF-8. Each block says which the original is."""

    def __init__(self, window: int, level: int) -> None:
        super().__init__(window, level)
        self._encoding: int | None = None
        #: The first bytes wait in the buffer, but later UTF-16 waits here.
        self._wide, self._wide_filled = bytearray(), 0

    def space(self) -> memoryview:
        return memoryview(self._wide)[self._wide_filled :] if self._encoding else super().space()

    def fill(self, size: int) -> Iterator[BlockText]:
        if self._encoding is None and size == len(self.space()):
            self._recognise(self._filled + size)
        elif self._encoding:
            self._wide_filled += size
        if not self._encoding:
            yield from super().fill(size)
        elif not self.space():
            yield from self._narrow()

    def settled_size(self) -> int:
        return 0 if self._encoding else super().settled_size()

    def finish(self) -> Iterator[BlockText]:
        if self._encoding is None:
            self._recognise(self._filled)
        if self._encoding:
            yield from self._narrow()
        yield from super().finish()
        if size := self._wide_filled:  # Less than a character.
            rest = np.frombuffer(bytes(self._wide[:size]) + bytes(SLACK), np.uint8)
            yield super()._next_block(rest, size, None)

    def _recognise(self, size: int) -> None:
        sample = self._buffer[:size]
        self._encoding = utf16.encoding_of(sample)
        if self._encoding:
            self._wide, self._wide_filled = bytearray(sample.tobytes().ljust(SAMPLE)), size
            self._filled, self._largest = 0, largest_block(self._encoding)
            self._keeps_characters = True

    def _narrow(self) -> Iterator[BlockText]:
        text, rest = utf16.narrowed(bytes(self._wide[: self._wide_filled]), self._encoding or BYTES)
        self._wide[: len(rest)], self._wide_filled = rest, len(rest)
        unread = memoryview(text)
        while size := min(len(room := super().space()), len(unread)):
            room[:size], unread = unread[:size], unread[size:]
            yield from super().fill(size)

    def _next_block(self, text: U8, size: int, last_line: int | None) -> BlockText:
        return super()._next_block(text, size, last_line)._replace(encoding=self._encoding or BYTES)
