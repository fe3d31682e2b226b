"""`dnz -l`: a row for each archive, in the columns of `gzip -l`, from the indexes alone."""

from __future__ import annotations

import argparse
import shutil
import sys
import tempfile
from typing import Any, NamedTuple

from dnacodecs.cli import messages, options


class Row(NamedTuple):
    compressed: int
    uncompressed: int
    records: int
    bases: int
    name: str


def run(files: list[str], arguments: argparse.Namespace) -> int:
    storage_options = options.storage(arguments)
    rows: list[Row] = []

    def show(file: str) -> None:
        for row in _rows(file, arguments.suffix, storage_options):
            if not rows and not arguments.quiet:
                heads = ("compressed", "uncompressed", "ratio", "records", "bases")
                _print(heads, "uncompressed_name", arguments.verbose)
            rows.append(row)
            _print_row(row, arguments.verbose)

    status = messages.for_each(files, show)
    if len(rows) > 1 and not arguments.quiet:
        totals = (sum(column) for column in zip(*(row[:-1] for row in rows), strict=True))
        _print_row(Row._make([*totals, "(totals)"]), arguments.verbose)
    return status


def _rows(file: str, suffix: str, storage_options: dict[str, Any]) -> list[Row]:
    from dnacodecs.access.summary import summarise
    from dnacodecs.files import naming

    if file != "-":
        summary = summarise(file, storage_options)
        name = naming.without_suffix(naming.without_secrets(file), suffix) or file
    elif sys.stdin.buffer.seekable():
        summary, name = summarise(sys.stdin.buffer), "stdout"
    else:
        with tempfile.TemporaryFile() as copy:  # The index is at the end.
            shutil.copyfileobj(sys.stdin.buffer, copy)
            copy.seek(0)
            summary, name = summarise(copy), "stdout"
    counts = (summary[key] for key in ("archive_bytes", "original_bytes", "records", "bases"))
    return [Row._make([*counts, name])]


def _print_row(row: Row, verbose: bool) -> None:
    saved = 1 - row.compressed / row.uncompressed if row.uncompressed else 0
    cells = row.compressed, row.uncompressed, f"{saved:.1%}", row.records, row.bases
    _print(cells, row.name, verbose)


def _print(cells: tuple[object, ...], name: str, verbose: bool) -> None:
    widths = (15, 15, 7, 12, 15) if verbose else (15, 15, 7)
    padded = (f"{cell:>{width}}" for cell, width in zip(cells, widths, strict=False))
    print(*padded, messages.printable(name))
