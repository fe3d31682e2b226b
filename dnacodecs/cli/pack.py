"""Put many files in one archive, a collection, in which each costs only what is new in it.

A FILE may also be a folder, a zip, a tar or another collection, and then stands for the
files in it. Each keeps its own name, less a suffix such as .gz or .dnz, and can then be
read as all.dnz/NAME wherever an archive can.
"""

from __future__ import annotations

import argparse
import contextlib
import os
import stat
import sys
import time

from dnacodecs.cli import messages, options
from dnacodecs.cli.messages import UsageError, counted

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from dnacodecs.api.collections.inputs import Input


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [OPTIONS] -o ARCHIVE [FILE ...]"
    add = parser.add_argument
    add("files", nargs="*", default=[], metavar="FILE", help="a path, a URL, or - for a tar")
    add("-o", "--output", required=True, metavar="ARCHIVE", help="- is standard output")
    add("--files-from", metavar="LIST", help="more files, one a line (- is standard input)")
    add("-a", "--append", action="store_true", help="add to the collection, if there is one")
    add("--replace", action="store_true", help="with --append, replace files of the same names")
    add("-f", "--force", action="store_true", help="overwrite the archive")
    add("--rm", action="store_true", help="remove the inputs once all are synced and compared")
    add("--raw", action="store_true", help="store compressed files, zips and tars as they are")
    options.add_exact(parser, "keep .gz files byte for byte, as --rm does", "keep only their text")
    add("-q", "--quiet", action="store_true", help="print nothing but errors")
    add("-v", "--verbose", action="store_true", help="print sizes and times")
    options.add_threads(parser)
    options.add_memory(parser)
    options.add_scheduler(parser)
    options.add_reference(parser)
    options.add_storage(parser)
    options.add_method(parser)


def run(arguments: argparse.Namespace) -> int:
    from dnacodecs.api.collections.inputs import list_inputs
    from dnacodecs.api.collections.pack import Packing
    from dnacodecs.codecs.levels import choose_method
    from dnacodecs.container.entries import FOLDER
    from dnacodecs.files.lists import read_paths
    from dnacodecs.threads.run import Run

    _check_usage(arguments)
    method, storage = choose_method(**options.method(arguments)), options.storage(arguments)
    dst: Any = sys.stdout.buffer if arguments.output == "-" else arguments.output
    if not arguments.quiet:
        messages.announce_compiling(arguments.verbose)
    listed = [] if arguments.files_from is None else read_paths(arguments.files_from)
    start, done = time.monotonic(), 0
    with contextlib.ExitStack() as stack:
        named = ["/dev/stdin" if file == "-" else file for file in arguments.files]
        inputs = list_inputs([*named, *listed], dst, arguments.raw)
        exact = (arguments.rm or None) if arguments.exact is None else arguments.exact
        settings = arguments.append, arguments.force, arguments.raw, exact, arguments.replace
        packing = Packing(dst, *settings, storage, arguments.reference)
        if arguments.rm:
            from dnacodecs.api.removal import Removal

            paths = [given.path for given in inputs if given.kind != FOLDER]
            removal = Removal(paths, dst, arguments.threads, arguments.reference)
            stack.enter_context(removal.of_packed(inputs, packing))
        total = (
            f"/{sum(given.kind != FOLDER for given in inputs):,}"
            if all(given.name for given in inputs)
            else ""
        )
        bar = stack.enter_context(
            messages.progress_bar(
                arguments.output,
                lambda: _text_size(inputs),
                arguments.quiet,
                lambda: f"{packing.count:,}{total} files",
            )
        )

        def progress(size: int) -> None:
            nonlocal done
            done += size
            if bar:
                bar(size)

        threads, executor = options.workers(arguments, stack)
        with Run(threads, arguments.memory, executor, progress) as work:
            packing.write(inputs, method, work, arguments.rm)
    if arguments.verbose and not arguments.quiet:
        is_local = isinstance(dst, str) and os.path.isfile(dst)
        stored = f", {os.path.getsize(dst):,} in the archive" if is_local else ""
        sizes = f"{counted(packing.count, 'file')}, {counted(done, 'byte')}{stored}"
        messages.say(f"{arguments.output}: {sizes}, {time.monotonic() - start:.2f} s")
    return 0


def _check_usage(arguments: argparse.Namespace) -> None:
    if not arguments.files and arguments.files_from is None:
        raise UsageError("name the files to pack, or a list of them with --files-from")
    if "-" in arguments.files and (arguments.raw or sys.stdin.isatty()):
        raise UsageError("standard input has no name to be packed under, so it must be a tar")
    if arguments.replace and not arguments.append:
        raise UsageError("--replace goes with --append")
    if arguments.output == "-" and (arguments.append or arguments.rm):
        raise UsageError("--append and --rm need an archive that is a file")
    if arguments.output == "-" and sys.stdout.isatty() and not arguments.force:
        raise UsageError("an archive is not written to a terminal: name a file, or use -f")


def _text_size(inputs: list[Input]) -> int | None:
    """How much text there is to do, where that is cheap to tell."""
    from dnacodecs.files.paths import has_wrapper_suffix, without_suffix

    size = 0
    for path, name, status, *_ in inputs:
        if not (name and status) or has_wrapper_suffix(name) or without_suffix(path):
            return None
        size += status.st_size * stat.S_ISREG(status.st_mode)
    return size
