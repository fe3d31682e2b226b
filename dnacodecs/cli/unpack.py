"""Write the files of a collection: those that are named, or else all.

Each comes as it was: with its mode and time, and as a .gz if its bytes were kept. Nothing
is written outside the folder, whatever the names are.
"""

from __future__ import annotations

import argparse
import contextlib
import sys
import time

from dnacodecs.cli import messages, options
from dnacodecs.cli.messages import UsageError, counted

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [OPTIONS] ARCHIVE [NAME ...]"
    add = parser.add_argument
    add("archive", metavar="ARCHIVE", help="a path, a URL or -")
    add(
        "names",
        nargs="*",
        default=[],
        metavar="NAME",
        help="a file, a folder, or a pattern such as '*.fa'",
    )
    add("--files-from", metavar="LIST", help="more names, one a line (- is standard input)")
    add("-C", "--directory", metavar="FOLDER", help="write here; it is made if need be")
    add("-c", "--stdout", action="store_true", help="write to standard output, in the order given")
    add(
        "--interleave", action="store_true", help="print two files of mates, a read of each in turn"
    )
    add("--label", action="store_true", help="name each record SAMPLE#NAME, as dnz faidx takes it")
    options.add_exact(
        parser, "with -c, print .gz files as they were", "write .gz files as their text"
    )
    add("-f", "--force", action="store_true", help="overwrite files")
    add("-q", "--quiet", action="store_true", help="print nothing but errors")
    add("-v", "--verbose", action="store_true", help="print sizes and times")
    options.add_threads(parser)
    options.add_memory(parser)
    options.add_max_size(parser)
    options.add_scheduler(parser)
    options.add_reference(parser)
    options.add_storage(parser)


def run(arguments: argparse.Namespace) -> int:
    arguments.stdout |= arguments.interleave
    if arguments.stdout and arguments.directory is not None:
        raise UsageError(f"-C does not go with {'--interleave' if arguments.interleave else '-c'}")
    if arguments.label and (arguments.interleave or arguments.exact):
        raise UsageError("--label does not go with --interleave or --exact")
    if arguments.archive == "-" and sys.stdin.isatty():
        raise UsageError("an archive is not read from a terminal: name a file")
    if not arguments.quiet:
        messages.announce_compiling(arguments.verbose)
    return messages.for_each([arguments.archive], lambda file: _unpack(file, arguments))


def _unpack(file: str, arguments: argparse.Namespace) -> None:
    from dnacodecs.api.collections.folder import Folder
    from dnacodecs.api.collections.names import select
    from dnacodecs.api.collections.unpack import Unpacking
    from dnacodecs.container.entries import FOLDER
    from dnacodecs.files.inputs import seekable_copy
    from dnacodecs.files.lists import read_paths
    from dnacodecs.files.paths import is_pattern, is_url, split_inside
    from dnacodecs.threads.run import Run

    start, bar = time.monotonic(), None
    holder, inside = split_inside(file)
    if is_url(arguments.directory or ""):
        raise UsageError("files are unpacked to a local folder")
    with contextlib.ExitStack() as stack:
        stack.enter_context(messages.remarks_on(file, arguments.quiet))
        archive: Any = stack.enter_context(
            seekable_copy(sys.stdin.buffer if file == "-" else holder)
        )
        threads, executor = options.workers(arguments, stack)
        work = Run(threads, arguments.memory, executor, lambda size: bar and bar(size))
        unpacking = Unpacking(archive, work, options.storage(arguments), arguments.reference)
        stack.enter_context(contextlib.closing(unpacking))
        stack.enter_context(work)
        listed = [] if arguments.files_from is None else read_paths(arguments.files_from)
        is_all = not (inside or arguments.names or arguments.files_from is not None)
        entries = unpacking.contents.listing.entries
        names = list(entries.values()) if is_all else select(entries, [*arguments.names, *listed])
        if inside and is_pattern(inside) and inside not in entries:
            names[:0] = unpacking.contents.matching(inside)
        elif inside:
            names[:0] = select(entries, [inside])
        if arguments.label:
            names, arguments.exact = unpacking.with_records(names), False
        if arguments.stdout:
            names = [entry for entry in names if entry.name in unpacking.contents.files]
        if arguments.interleave and len(names) != 2:
            raise UsageError(f"--interleave takes two files, not {len(names)}: name them")
        exact = not arguments.stdout if arguments.exact is None else arguments.exact
        count = sum(entry.kind != FOLDER for entry in names)
        size = unpacking.size_of(names, exact, arguments.max_size)
        bar = stack.enter_context(
            messages.progress_bar(
                file,
                lambda: size,
                arguments.quiet,
                lambda: f"{unpacking.count:,}/{count:,} files",
            )
        )
        if arguments.stdout:
            with unpacking.guard.open(sys.stdout.buffer) as output:
                if arguments.interleave:
                    texts: Any = unpacking.interleaved(*names)
                elif arguments.label:
                    texts = unpacking.labelled(names)
                else:
                    texts = unpacking.joined(names, exact)
                for text in texts:
                    output.write(text)
        else:
            folder = Folder(arguments.directory or ".", arguments.force, archive)
            if arguments.label:
                unpacking.write_labelled(names, folder)
            else:
                unpacking.write(names, folder, exact)
        if is_all:
            unpacking.contents.check_whole()
    if arguments.verbose and not arguments.quiet:
        sizes = f"{counted(unpacking.count, 'file')}, {counted(size, 'byte')}"
        messages.say(f"{file}: {sizes}, {time.monotonic() - start:.2f} s")
