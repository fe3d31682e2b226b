"""Prints regions of an archive as `samtools faidx` prints them."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable

import numpy as np

from dnacodecs.api.faidx.htslib import HtslibArchive
from dnacodecs.api.faidx.printer import Printer
from dnacodecs.api.faidx.regions import END, Region
from dnacodecs.container import block as kinds
from dnacodecs.errors import CorruptError, OptionError
from dnacodecs.formats import layout as op
from dnacodecs.formats.layout import Instruction, ends_line, read_instruction
from dnacodecs.kernels import I64, U8, kernel
from dnacodecs.kernels.varint import ByteStream, is_exhausted

_MOST_REMEMBERED = 1 << 16
_ANNOTATED_WIDTH = 60


class Excerpts:
    """`width` is the length of a line: 0 for no limit, and None for each record's own."""

    def __init__(
        self,
        archive: HtslibArchive,
        printer: Printer,
        width: int | None,
        as_fastq: bool,
        warn_once: Callable[[str], object],
    ) -> None:
        self._archive, self._printer = archive, printer
        self._width, self._as_fastq = width, as_fastq
        self._found: dict[str, int] = {}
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
        name, positions = name[len(self.front) :], self._archive.positions
        if positions and (name in positions or ("#" not in name and name.isascii())):
            return positions.get(name)
        if (record := self._found.get(name)) is None and (record := self._first(name)) is not None:
            if len(self._found) >= _MOST_REMEMBERED:
                self._found.clear()
            self._found[name] = record
        return record

    def _first(self, name: str) -> int | None:
        archive, wanted = self._archive, name.encode("utf-8", "surrogateescape")
        if b"#" not in wanted and not archive._index.may_have(wanted):
            return None  # As for most regions, which are first tried as names.
        found = filter(archive.length, archive._all_named(wanted))
        record = next(found, None)
        if record is None:  # The name may end at a no-break space.
            return next(filter(archive.length, archive._index.find(wanted)), None)
        if next(found, None) is not None:
            self._catalog.check_unambiguous(name, archive._all_named(wanted))
            self._warn_once(f"several records are named {name!r}: using the first")
        return record

    def print_header(self, label: str) -> None:
        self._printer.text(f"{'>@'[self._as_fastq]}{label}\n".encode("utf-8", "surrogateescape"))

    def print_nothing(self) -> None:
        self._printer.text(b"+\n" * self._as_fastq)

    def print_sequence(self, region: Region, is_reverse: bool) -> int:
        """Print what follows the header, and give the number of residues."""
        archive, (record, start, stop) = self._archive, region
        origin, length = archive._span(record)
        width = self._line_width(record) if self._width is None else self._width or END
        lines = origin + min(start, length), origin + min(stop, length), width, is_reverse
        self._printer.letters(archive, kinds.RESIDUES, *lines)
        if self._as_fastq:
            self._printer.text(b"+\n")
            self._printer.letters(archive, kinds.QUALITIES, *lines)
        return max(lines[1] - lines[0], 0)

    def _line_width(self, record: int) -> int:
        """How many residues a record's first line has. The line may run through many blocks."""
        catalog = self._catalog
        if catalog.format.is_annotated:
            return _ANNOTATED_WIDTH
        block = bisect_right(catalog.firsts, record) - 1
        widths = catalog.store.cache.get(("widths", block))
        if widths is None:
            widths, is_open = self._first_lines(block, 0)
            for later in range(block + 1, len(catalog.store.blocks)):
                if not is_open:
                    break
                more, is_open = self._first_lines(later, widths.item(-1))
                widths[-1], is_open = more[0], is_open and len(more) == 1
            catalog.store.cache.put(("widths", block), widths, widths.nbytes)
        return widths.item(record - catalog.firsts[block] + 1) or END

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
