"""Prints regions of an archive as `samtools faidx` prints them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dnacodecs.api.faidx.htslib import HtslibArchive
from dnacodecs.api.faidx.regions import END, Region
from dnacodecs.container import block as kinds
from dnacodecs.errors import CorruptError, OptionError
from dnacodecs.formats import layout as op
from dnacodecs.formats.layout import Instruction, ends_line, read_instruction
from dnacodecs.kernels import I64, U8, kernel
from dnacodecs.kernels.varint import ByteStream, is_exhausted

_PIECE_SIZE = 1 << 22
_FEW_LINES = 64
_ANNOTATED_WIDTH = 60


class Excerpts:
    """`width` is the length of a line: 0 for no limit, and None for each record's own."""

    def __init__(
        self,
        archive: HtslibArchive,
        write: Callable[[Any], object],
        width: int | None,
        as_fastq: bool,
        warn_once: Callable[[str], object],
    ) -> None:
        self._archive, self._write, self._width, self._as_fastq = archive, write, width, as_fastq
        self._catalog, self._warn_once = archive._catalog, warn_once
        #: What names have in front here, and not in the archive.
        self.front = ""
        if as_fastq and archive.format != "fastq":
            raise OptionError(
                f"it holds {archive.format.upper()}, which has no qualities for -f to print"
            )

    def has(self, region: str) -> bool:
        """Whether a region names a record, however it is read."""
        names = region, region.rpartition(":")[0], region[1:].partition("}")[0]
        return any(self.find(name) is not None for name in names[: 2 + region.startswith("{")])

    def find(self, name: str) -> int | None:
        """The first record of this name that has a sequence, since samtools sees no others."""
        if not name.startswith(self.front):
            return None
        name = name[len(self.front) :]
        archive, wanted = self._archive, name.encode("utf-8", "surrogateescape")
        found = filter(archive.length, archive._all_named(wanted))
        record = next(found, None)
        if record is None:  # The name may end at a no-break space.
            return next(filter(archive.length, archive._index.find(wanted)), None)
        if next(found, None) is not None:
            self._catalog.check_unambiguous(name, archive._all_named(wanted))
            self._warn_once(f"several records are named {name!r}: using the first")
        return record

    def print_header(self, label: str) -> None:
        self._write(f"{'>@'[self._as_fastq]}{label}\n".encode("utf-8", "surrogateescape"))

    def print_nothing(self) -> None:
        self._write(b"+\n" * self._as_fastq)

    def print_sequence(self, region: Region, is_reverse: bool) -> int:
        """Print what follows the header, and give the number of residues."""
        archive, (record, start, stop) = self._archive, region
        stop = min(stop, archive.length(record))
        width = self._line_width(record) if self._width is None else self._width or END
        starts = range(start, stop, _PIECE_SIZE)[:: -1 if is_reverse else 1]
        ranges = [(at, min(at + _PIECE_SIZE, stop)) for at in starts]
        self._print_lines(
            (archive.fetch(record, *part, reverse_complement=is_reverse) for part in ranges), width
        )
        if self._as_fastq:
            self._write(b"+\n")
            pieces = (archive.fetch_qualities(record, *part) for part in ranges)
            self._print_lines((piece[::-1] if is_reverse else piece for piece in pieces), width)
        return max(stop - start, 0)

    def _print_lines(self, pieces: Iterator[str], width: int) -> None:
        column = 0
        for piece in pieces:
            text = piece.encode("latin-1")
            head = width - column
            column = (column + len(text)) % width
            if len(text) >= head:
                text = text[:head] + b"\n" + _wrapped(text[head:], width)
            self._write(text)
        self._write(b"\n" * (column > 0))

    def _line_width(self, record: int) -> int:
        """How many residues a record's first line has. The line may run through many blocks."""
        catalog = self._catalog
        if catalog.format.is_annotated:
            return _ANNOTATED_WIDTH
        block, _, at = catalog._find(record)
        widths = catalog.store.cache.get(("widths", block))
        if widths is None:
            widths, is_open = self._first_lines(block, 0)
            for later in range(block + 1, len(catalog.store.blocks)):
                if not is_open:
                    break
                more, is_open = self._first_lines(later, widths.item(-1))
                widths[-1], is_open = more[0], is_open and len(more) == 1
            catalog.store.cache.put(("widths", block), widths, widths.nbytes)
        return widths.item(at + 1) or END

    def _first_lines(self, block: int, carried: int) -> tuple[I64, bool]:
        store = self._catalog.store
        [stored] = store.stored([block], [kinds.LAYOUT])
        widths = np.zeros(stored.block.records + 1, np.int64)
        widths[0] = carried
        with store.blaming(block):
            is_open = _measure_first_lines(stored.stream(kinds.LAYOUT), widths)
            if is_open < 0:
                raise CorruptError("its layout does not fit its records")
        return widths, bool(is_open)


def _wrapped(text: bytes, width: int) -> bytes:
    """With a newline after each full line."""
    count = len(text) // width
    if count <= _FEW_LINES:
        return b"\n".join([text[at : at + width] for at in range(0, len(text) + 1, width)])
    lines = np.full((count, width + 1), op.NEWLINE, np.uint8)
    lines[:, :width] = np.frombuffer(text, np.uint8, count * width).reshape(count, width)
    return lines.tobytes() + text[count * width :]


@kernel
def _measure_first_lines(layout: U8, widths: I64) -> int:
    """`widths[0]` comes from the block before. Gives whether the last one is unfinished."""
    source, now, record, is_open = ByteStream(layout), Instruction(), 0, 1
    while not is_exhausted(source):
        if not read_instruction(source, now):
            return -1
        if now.kind == op.HEADER:
            record, is_open = record + 1, 1
            if record == len(widths):
                return -1
        elif now.kind == op.LITERAL:
            source.position += now.width
            is_open &= int(not (ends_line(now.separator) and widths[record] > 0))
        elif now.kind <= op.LINES and is_open:
            widths[record] += now.width * (1 if ends_line(now.separator) else now.count)
            is_open = int(not (ends_line(now.separator) and widths[record] > 0))
    return is_open
