"""Describe archives, from their indexes alone."""

from __future__ import annotations

import argparse
import json
from typing import Any

from dnacodecs.cli import messages, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="ARCHIVE")
    parser.add_argument("--json", action="store_true", help="print one JSON object a line")
    options.add_storage(parser)


def run(arguments: argparse.Namespace) -> int:
    from dnacodecs.access.summary import summarise
    from dnacodecs.files.naming import without_secrets

    storage_options = options.storage(arguments)

    def show(file: str) -> None:
        summary = {"file": without_secrets(file)} | summarise(file, storage_options)
        print(json.dumps(summary) if arguments.json else _for_people(summary))

    return messages.for_each(arguments.files, show)


def _for_people(summary: dict[str, Any]) -> str:
    size, original, bases = summary["archive_bytes"], summary["original_bytes"], summary["bases"]
    content = f"{summary['format']}, {summary['records']:,} records, {bases:,} bases"
    stored = f"{size:,} bytes" + (f", {size / original:.1%} of the original" if original else "")
    rows = {
        "content": content if summary["format"] else summary["problem"],
        "original": f"{original:,} bytes",
        "archive": stored + (f", {8 * size / bases:.3f} bits a base" if bases else ""),
        "codecs": ", ".join(f"{c['name']} (version {c['version']})" for c in summary["codecs"]),
        "windows": f"{summary['windows']:,} in {summary['members']:,} member(s)",
    }
    rows |= {f"  {name}": f"{size:>13,} bytes" for name, size in summary["streams"].items() if size}
    lines = [summary["file"], *(f"  {label:<12}{value}" for label, value in rows.items())]
    return "\n".join(map(messages.printable, lines))
