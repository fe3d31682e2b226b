"""The `.fai` index of the original text, from the layout and names: no bases are decoded."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from dnacodecs.container import block as kinds
from dnacodecs.decode import fai_scan
from dnacodecs.decode.catalog import Catalog, as_text, name_in
from dnacodecs.decode.fai_scan import COLUMNS, Scan
from dnacodecs.errors import CorruptError, NoRecordsError
from dnacodecs.formats.join import StoredBlock
from dnacodecs.formats.layout import BLANK, NEWLINE, TABULATOR, is_space
from dnacodecs.formats.records import name_size
from dnacodecs.kernels import I64, U8, Struct, kernel, step
from dnacodecs.kernels.varint import ByteStream, put_byte

_BLOCKS_AT_ONCE = 32
_NOTHING = np.empty(0, np.uint8)
_REASONS = {
    fai_scan.STRAY_TEXT: "text stands above the first header, or after a short or blank line",
    fai_scan.LONG_LINE: "a line is longer than the record's first",
    fai_scan.BLANK_LINE: "a read has a blank line",
    fai_scan.QUALITY_LINES: "the qualities are not wrapped as the bases are",
    fai_scan.LONE_RETURN: "a line ends in a carriage return alone",
    fai_scan.NO_SEQUENCE: "the text ends with no sequence",
}


def check(catalog: Catalog) -> None:
    """Raise `NoRecordsError` if htslib would not index the text, or take a comment for bases."""
    if catalog.format.is_annotated:
        problem = f"it is {catalog.format.name}, whose regions are read with no index"
        raise NoRecordsError(f"a .fai cannot describe the text: {problem}")
    has_comments = catalog.format.has_sequences and any(
        b.has_comments for b in catalog.store.blocks
    )
    rows = np.concatenate([rows for _, rows in _scan(catalog, with_rows=has_comments)])
    if has_comments and (longer := np.flatnonzero(rows[::COLUMNS] > catalog.lengths()).tolist()):
        name = as_text(name_in(catalog.header(longer[0])))[:80]
        problem = f"a comment line in {name!r} would be taken for sequence"
        raise NoRecordsError(f"a .fai cannot describe the text: {problem}")


def pieces(
    catalog: Catalog, lock: AbstractContextManager[Any], warn: Callable[[str], object] | None = None
) -> Iterator[bytes]:
    """The text of the index, a block's records at a time."""
    store = catalog.store
    longest_number = len(str(store.size + 1)) + 1
    room = catalog.count * (COLUMNS * longest_number + 1) + sum(
        block.streams[kinds.NAMES].size if kinds.NAMES in block.streams else block.size
        for block in store.blocks
        if block.records or block.entry == kinds.IN_HEADER
    )
    index = _Index(
        ByteStream(np.empty(room, np.uint8)),
        np.zeros(2 * catalog.count + 1, np.int64),
        columns=COLUMNS - (not catalog.format.has_reads),
    )
    batches = _scan(catalog, with_rows=True)
    while True:
        with lock:
            batch = next(batches, None)
        if batch is None:
            if warn and index.repeats:
                warn(_repeats_notice(index))
            return
        start = index.text.position
        _write_rows(index, *batch)
        if index.repeats and store.files()[1:]:
            problem = f"two records are named {_first_repeat(index)!r}"
            raise NoRecordsError(f"one .fai cannot describe the whole collection: {problem}")
        yield index.text.data[start : index.text.position].tobytes()


def _scan(catalog: Catalog, with_rows: bool) -> Iterator[tuple[U8, I64]]:
    """Header lines, and a row for each. A row is complete only once the next record starts."""
    store, scan = catalog.store, Scan(np.empty(0, np.int64), catalog.format.has_reads)
    if any(block.encoding for block in store.blocks):
        raise NoRecordsError("a .fai cannot describe the text: it is UTF-16")
    wanted = [kinds.LAYOUT, *[kinds.NAMES, kinds.SYMBOLS, kinds.RUNS] * with_rows]
    headers, rows = _NOTHING, scan.rows
    for first in range(0, len(store.blocks), _BLOCKS_AT_ONCE):
        group = range(first, min(first + _BLOCKS_AT_ONCE, len(store.blocks)))
        for block, stored in zip(group, store.stored(group, wanted), strict=True):
            listed = stored.block
            has_names = with_rows and (listed.records or listed.entry == kinds.IN_HEADER)
            names = catalog.names_of(block, stored) if has_names else _NOTHING
            if with_rows:  # Row 0 is the record that is still open.
                scan.rows, scan.row = np.empty((listed.records + 1) * COLUMNS, np.int64), 0
            odd = _unprintable_residues(catalog, block, stored) if with_rows else _NOTHING
            with store.blaming(block):
                if not fai_scan.scan_block(scan, stored.stream(kinds.LAYOUT), names, odd):
                    raise CorruptError("its layout does not fit its names")
                # The room for the index's numbers is reckoned from the declared sizes.
                scanned, declared = scan.line_start + scan.size, store.text_starts[block + 1]
                if with_rows and not scan.refusal and scanned != declared:
                    raise CorruptError("its layout does not fit its size")
            _raise_refusal(catalog, scan)
            if with_rows and listed.records:
                if len(rows):
                    rows[-COLUMNS:] = scan.rows[:COLUMNS]
                    yield headers, rows
                headers, rows = catalog.header_lines(block, names, False), scan.rows[COLUMNS:]
    if with_rows:
        scan.rows, scan.row = rows[-COLUMNS:], 0
    fai_scan.finish(scan)
    _raise_refusal(catalog, scan)
    yield headers, rows


def _unprintable_residues(catalog: Catalog, block: int, stored: StoredBlock) -> U8:
    """A block's residues, in the rare case that there are some that htslib does not count."""
    store = catalog.store
    kind = kinds.SYMBOLS if store.blocks[block].has_bases else kinds.RESIDUES
    if kind == kinds.RESIDUES:  # Its symbols are loaded already.
        [stored] = store.stored([block], [kind])
    with store.blaming(block):
        symbols = stored.stream(kind)
    if not len(symbols) or BLANK < symbols.min() <= symbols.max() < 127:
        return _NOTHING
    return np.frombuffer(store.residues(*store.residue_starts[block : block + 2]), np.uint8)


def _raise_refusal(catalog: Catalog, scan: Scan) -> None:
    if scan.refusal:
        place = f"line {scan.lines + (scan.refusal != fai_scan.NO_SEQUENCE)}"
        if 0 < scan.records <= catalog.count:
            place += f", in {as_text(name_in(catalog.header(scan.records - 1)))[:80]!r}"
        raise NoRecordsError(
            f"a .fai cannot describe the text: at {place}, {_REASONS[scan.refusal]}"
        )


class _Index(Struct):
    text: ByteStream
    #: A hash table of the names written so far: where each one's line starts, plus one.
    seen: I64
    columns: int
    #: How many records were left out for their names, and where the first such name is in `text`.
    repeats: int = 0
    first_repeat: int = 0


def _first_repeat(index: _Index) -> str:
    line = index.text.data[index.first_repeat : index.text.position][:80].tobytes()
    return as_text(line.partition(b"\t")[0])


def _repeats_notice(index: _Index) -> str:
    name, more = _first_repeat(index), index.repeats - 1
    others = f", with {more:,} more whose names are taken" if more else ""
    return f"a second record named {name!r} is left out of the index{others}"


@step
def _is_new(index: _Index, start: int, hashed: int) -> bool:
    """Note the name that was just written at `start`, with its tab, unless it is known."""
    text, size = index.text.data, index.text.position - start
    slot = (hashed >> 16 & 0x7FFF_FFFF_FFFF) % len(index.seen)
    while index.seen[slot]:
        other, same = index.seen[slot] - 1, 0
        while same < size and text[other + same] == text[start + same]:
            same += 1
        if same == size:
            index.first_repeat = index.first_repeat if index.repeats else other
            index.repeats += 1
            return False
        slot = slot + 1 if slot + 1 < len(index.seen) else 0
    index.seen[slot] = start + 1
    return True


@step
def _put_number(text: ByteStream, number: int) -> None:
    end, rest = text.position + 1, number
    while rest > 9:
        end, rest = end + 1, rest // 10
    for at in range(end - 1, text.position - 1, -1):
        text.data[at], number = 48 + number % 10, number // 10
    text.position = end


@kernel
def _write_rows(index: _Index, headers: U8, rows: I64) -> None:
    """Like htslib, leave out a record with no sequence line, and all but the first of a name."""
    lines, text = ByteStream(headers), index.text
    for row in range(0, len(rows), COLUMNS):
        at, start, hashed = lines.position, text.position, 0
        end = at + name_size(lines)
        lines.position = end + 1
        if rows[row] < 0:
            continue
        while at < end and is_space(headers[at]):
            at += 1
        while at < end and not is_space(headers[at]):
            hashed = (hashed ^ headers[at]) * 0x2545_F491_4F6C_DD1D
            put_byte(text, headers[at])
            at += 1
        put_byte(text, TABULATOR)
        if not _is_new(index, start, hashed):
            text.position = start
            continue
        for column in range(index.columns):
            _put_number(text, rows[row + column])
            put_byte(text, TABULATOR if column + 1 < index.columns else NEWLINE)
