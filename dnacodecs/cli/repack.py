"""Write an archive anew: less some files, with other names, or at another level.

The old archive stays until the new one has been read back and compared with it. No byte of
a removed file is left in the new one.
"""

from __future__ import annotations

import argparse

import dnacodecs
from dnacodecs.cli import messages, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s ARCHIVE [OPTIONS]"
    add = parser.add_argument
    add("archive", metavar="ARCHIVE")
    add(
        "--remove",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME",
        help="files, folders or patterns",
    )
    add(
        "--rename",
        nargs=2,
        action="append",
        default=[],
        metavar=("OLD", "NEW"),
        help="a file or a folder",
    )
    add("-o", "--output", metavar="FILE", help="write here, and leave ARCHIVE as it is")
    add("-f", "--force", action="store_true", help="let -o replace a file")
    add("-q", "--quiet", action="store_true", help="print nothing but errors")
    options.add_threads(parser)
    options.add_memory(parser)
    options.add_reference(parser)
    options.add_storage(parser)
    options.add_method(parser)
    parser.set_defaults(level=None)


def run(arguments: argparse.Namespace) -> int:
    if len(rename := dict(arguments.rename)) < len(arguments.rename):
        raise messages.UsageError("--rename gives one file two names")
    if arguments.output == "-":
        raise messages.UsageError("the new archive is read back, so it must be a file")
    if not arguments.quiet:
        messages.announce_compiling()

    def repack(archive: str) -> None:
        with messages.progress_bar(archive, lambda: None, arguments.quiet) as bar:
            dnacodecs.repack(
                archive,
                arguments.output,
                threads=arguments.threads,
                remove=arguments.remove,
                rename=rename,
                overwrite=arguments.force,
                memory=arguments.memory,
                progress=bar,
                storage_options=options.storage(arguments),
                reference=arguments.reference,
                **options.method(arguments),
            )

    return messages.for_each([arguments.archive], repack)
