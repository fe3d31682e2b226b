"""Give a damaged archive back the very bytes that were written, or fail and change nothing.

It uses the archive's parity and any other copies, which may be damaged in other places.
"""

from __future__ import annotations

import argparse
import sys

import dnacodecs
from dnacodecs.cli import messages, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="ARCHIVE")
    add("copies", nargs="*", default=[], metavar="OTHER_COPY")
    add("-o", "--output", metavar="FILE", help="write this file, and leave the archive as it is")
    add("-f", "--force", action="store_true", help="overwrite that file")
    add("-q", "--quiet", action="store_true", help="print nothing but errors")
    options.add_storage(parser)


def run(arguments: argparse.Namespace) -> int:
    storage_options = options.storage(arguments)
    dst = sys.stdout.buffer if arguments.output == "-" else arguments.output

    def repair(file: str) -> None:
        with messages.progress_bar(file, lambda: None, arguments.quiet) as bar:
            settings = {"overwrite": arguments.force, "storage_options": storage_options}
            mended = dnacodecs.repair(file, arguments.copies, dst, progress=bar, **settings)
        size = messages.counted(sum(stop - start for start, stop in mended), "byte")
        done = f"mended {size} in {messages.counted(len(mended), 'place')}"
        if not arguments.quiet:
            messages.say(f"{file}: {done if mended else 'it is sound, so nothing was mended'}")

    if not arguments.quiet:
        messages.announce_compiling()
    return messages.for_each([arguments.file], repair)
