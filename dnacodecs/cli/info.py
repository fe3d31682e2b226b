"""Describe archives, from their indexes alone."""

from __future__ import annotations

import argparse
import json
from typing import Any

from dnacodecs.cli import messages, options
from dnacodecs.cli.messages import counted


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="ARCHIVE")
    parser.add_argument("--json", action="store_true", help="print one JSON object a line")
    options.add_reference(parser)
    options.add_storage(parser)


def run(arguments: argparse.Namespace) -> int:
    from dnacodecs.api.summary import summarise
    from dnacodecs.files.paths import shown

    storage_options = options.storage(arguments)

    def show(file: str) -> None:
        with messages.remarks_on(file):
            summary = summarise(file, storage_options, arguments.reference)
        summary = {"file": shown(file)} | summary
        print(json.dumps(summary) if arguments.json else _for_people(summary))

    return messages.for_each(arguments.files, show)


def _for_people(summary: dict[str, Any]) -> str:
    size, original, bases = summary["archive_bytes"], summary["original_bytes"], summary["bases"]
    content = summary["problem"]
    if summary["format"]:
        records = counted(summary["records"], "record")
        content = f"{summary['format'].upper()}, {records}, {counted(bases, 'base')}"
    stored = counted(size, "byte")
    if summary.get("inside") is None:
        stored += f", {size / original:.1%} of the original" if original else ""
        stored += f", {8 * size / bases:.3f} bits a base" if bases else ""
    else:
        stored += " for the whole collection"
    codecs = [f"{codec['name']} (version {codec['version']})" for codec in summary["codecs"]]
    rows = {
        "content": content,
        "original": counted(original, "byte"),
        "archive": stored,
        "codecs" if len(codecs) > 1 else "codec": ", ".join(codecs)
        or "none, as there are no bases",
        "parts": f"{counted(summary['windows'], 'window')} in "
        + counted(summary["members"], "member"),
    }
    if "files" in summary:
        rows = {"collection": counted(summary["files"], "file")} | rows
        if not summary["format"] and summary["inside"] is None:
            rows["content"] = "no records as a whole: dnz -l counts those of each file"
    lines = [summary["file"], *(f"  {label:<12}{value}" for label, value in rows.items())]
    for reference in summary["references"]:
        needed = f"{reference['name']} ({counted(reference['bases'], 'base')})"
        lines.append(f"  {'reference':<12}{needed}, without which it cannot be read")
    if summary["space_bytes"]:
        held = f"{summary['space_bytes'] / 1e6:,.1f} MB"
        lines.append(f"  {'memory':<12}{held} for the sequence that it copies from")
    lines += ["  streams", *_stream_lines(summary["streams"], size)]
    return "\n".join(map(messages.printable, lines))


def _stream_lines(streams: dict[str, int], total: int) -> list[str]:
    names, digits = max(map(len, streams)) + 2, len(f"{total:,}")
    return [
        f"    {name:<{names}}{size:>{digits},} {'byte' if size == 1 else 'bytes':<5}"
        f"{size / total:>8.1%}"
        for name, size in streams.items()
        if size
    ]
