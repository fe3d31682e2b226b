"""`dnz -l`: a row for each archive, as `gzip -l` prints, or for each file of a collection."""

from __future__ import annotations

import argparse
import contextlib
import os
import sys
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
    if arguments.md5 or arguments.sha256 or arguments.json:
        return messages.for_each(files, lambda file: _print_checksums(file, arguments))
    rows: list[Row] = []

    def show(file: str) -> None:
        with messages.remarks_on(file, arguments.quiet):
            summary, name = _summary(file, arguments, storage_options)
        if summary.get("inside") is not None:
            counts = (summary[key] for key in ("original_bytes", "records", "bases"))
            _print_files([(*counts, summary["inside"])], arguments.quiet)
            return
        if "listing" in summary:
            _print_files(summary["listing"], arguments.quiet)
            return
        if not rows and not arguments.quiet:
            heads = ("compressed", "uncompressed", "ratio", "records", "bases")
            _print(heads, "uncompressed_name", arguments.verbose)
        counts = (summary[key] for key in ("archive_bytes", "original_bytes", "records", "bases"))
        rows.append(Row._make([*counts, name]))
        _print_row(rows[-1], arguments.verbose)

    status = messages.for_each(files, show)
    if len(rows) > 1 and not arguments.quiet:
        totals = (sum(column) for column in zip(*(row[:-1] for row in rows), strict=True))
        _print_row(Row._make([*totals, "(totals)"]), arguments.verbose)
    return status


def _print_checksums(file: str, arguments: argparse.Namespace) -> None:
    import json

    from dnacodecs.api.collections.checksums import describe
    from dnacodecs.files.inputs import seekable_copy
    from dnacodecs.files.paths import bare_name, without_suffix

    chosen = [name for name in ("md5", "sha256") if getattr(arguments, name)]
    if chosen[1:] and not arguments.json:
        raise messages.UsageError("--md5 and --sha256 go together only with --json")
    name = (
        "-" if file == "-" else without_suffix(bare_name(file), arguments.suffix) or bare_name(file)
    )
    settings = arguments.threads, options.storage(arguments), arguments.reference
    with (
        messages.remarks_on(file, arguments.quiet),
        seekable_copy(sys.stdin.buffer) if file == "-" else contextlib.nullcontext(file) as archive,
    ):
        for row in describe(
            archive, name, chosen or ["md5", "sha256"], arguments.exact is not False, *settings
        ):
            if arguments.json:
                print(json.dumps(row))
            elif chosen[0] in row:
                # As md5sum does, a line whose name needs escapes starts with a backslash.
                path = row["name"].replace("\\", "\\\\").replace("\n", "\\n").replace("\r", "\\r")
                line = "\\" * (path != row["name"]) + f"{row[chosen[0]]}  {path}"
                line = messages.printable(line) if sys.stdout.isatty() else line
                sys.stdout.buffer.write(os.fsencode(line) + b"\n")


def _summary(
    file: str, arguments: argparse.Namespace, storage_options: dict[str, Any]
) -> tuple[dict[str, Any], str]:
    from dnacodecs.api.summary import summarise
    from dnacodecs.files import paths
    from dnacodecs.files.inputs import seekable_copy

    settings = storage_options, arguments.reference, True
    if file != "-":
        name = paths.without_suffix(paths.shown(file), arguments.suffix) or file
        return summarise(file, *settings), name
    with seekable_copy(sys.stdin.buffer) as archive:  # The index is at the end.
        return summarise(archive, *settings), "stdout"


def _print_files(files: list[Any], quiet: bool) -> None:
    """Files share their bases, so none has a compressed size of its own."""
    if not quiet:
        totals = [(*(sum(file[at] for file in files) for at in range(3)), "(totals)")]
        files = [("uncompressed", "records", "bases", "name"), *files, *totals[: len(files) > 1]]
    for size, records, bases, name in files:
        print(f"{size:>15} {records:>12} {bases:>15} {messages.printable(name)}")


def _print_row(row: Row, verbose: bool) -> None:
    saved = 1 - row.compressed / row.uncompressed if row.uncompressed else 0
    cells = row.compressed, row.uncompressed, f"{saved:.1%}", row.records, row.bases
    _print(cells, row.name, verbose)


def _print(cells: tuple[object, ...], name: str, verbose: bool) -> None:
    widths = (15, 15, 7, 12, 15) if verbose else (15, 15, 7)
    padded = (f"{cell:>{width}}" for cell, width in zip(cells, widths, strict=False))
    print(*padded, messages.printable(name))
