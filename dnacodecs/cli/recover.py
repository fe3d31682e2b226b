"""Save what is intact in a damaged or cut archive, or what its parity mends, and list the rest.

x.fa.dnz gives a new folder, x.fa.recovered, with only bytes that match their hash:

  files/         of a collection, each file that is whole, under its name
  intact.fa      every other record that is known to be whole (of a collection: intact)
  fragment-001   the rest: each file is an unbroken part of the original, next to a gap
  report.txt     what each fragment is, and what was lost

The exit status is 0 only if nothing was lost.
"""

from __future__ import annotations

import argparse

from dnacodecs.cli import messages, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="ARCHIVE")
    parser.add_argument("-o", "--output", metavar="FOLDER", help="make this folder")
    options.add_threads(parser)
    options.add_reference(parser)
    options.add_storage(parser)


def run(arguments: argparse.Namespace) -> int:
    from dnacodecs.api.recovery import recover

    file, storage_options = arguments.file, options.storage(arguments)
    messages.announce_compiling()
    try:
        with messages.progress_bar(file, lambda: None) as bar:
            outcome = recover(
                file, arguments.output, arguments.threads, bar, storage_options, arguments.reference
            )
    except messages.expected_errors() as error:
        messages.report(error, file)
        return 1
    for line in outcome.report:
        print(messages.printable(line))
    verdict = "all of the text" if outcome.is_complete else "some was lost, and the rest"
    messages.say(f"{file}: {verdict} is in {outcome.folder}")
    return 0 if outcome.is_complete else 1
