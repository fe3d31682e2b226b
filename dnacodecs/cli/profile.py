"""Write the bits per base that the model of levels 7-9 spends along each record, as bedGraph.

New sequence costs about 2 bits. Repeats and low-complexity regions cost less, but the
first copy of a repeat does not. Positions are the record's own, so they count N and
other symbols; a bin with no A, C, G or T is left out.
"""

from __future__ import annotations

import argparse
import contextlib
import sys

from dnacodecs.cli import messages, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="FASTA, plain or compressed, or an archive (- is stdin)")
    add("-o", "--output", default="-", metavar="FILE", help="default: standard output")
    add("-b", "--bin", type=options.count, default=1000, metavar="N", help="default: 1000 bases")
    add("--plot", metavar="FILE", help="also draw the 8 longest records, as .png, .svg or .pdf")
    add("-f", "--force", action="store_true", help="overwrite outputs")
    add("-q", "--quiet", action="store_true", help="show no progress")
    summaries = {7: "the quickest model", 8: "a middling one", 9: "the best one (the default)"}
    for level, summary in summaries.items():
        add(f"-{level}", dest="level", action="store_const", const=level, default=9, help=summary)
    options.add_storage(parser)


def run(arguments: argparse.Namespace) -> int:
    from dnacodecs.api.plots import picture_format
    from dnacodecs.api.profile.bins import LARGEST_BIN
    from dnacodecs.files.paths import is_same_file

    if not 1 <= arguments.bin <= LARGEST_BIN:
        raise messages.UsageError(f"a bin must be from 1 to {LARGEST_BIN} bases")
    if arguments.plot and (
        arguments.output == arguments.plot or is_same_file(arguments.output, arguments.plot)
    ):
        raise messages.UsageError(f"{arguments.output} and {arguments.plot} are the same file")
    kind = arguments.plot and picture_format(arguments.plot)
    if not arguments.quiet:
        messages.announce_compiling()
    return messages.for_each([arguments.file], lambda file: _profile(file, kind, arguments))


def _profile(file: str, kind: str | None, arguments: argparse.Namespace) -> None:
    from dnacodecs.api.guard import Guard
    from dnacodecs.api.profile.bins import bedgraph, profile, records_of
    from dnacodecs.api.profile.plot import Plot
    from dnacodecs.files.local import Output
    from dnacodecs.files.paths import Place

    storage = options.storage(arguments)
    source = sys.stdin.buffer if file == "-" else file
    guard = Guard([source], None, storage)
    target = sys.stdout.buffer if arguments.output == "-" else arguments.output
    with contextlib.ExitStack() as stack:
        enter = stack.enter_context

        def create(place: Place) -> Output:
            return enter(guard.open(place, arguments.force, replace_link=True))

        output, picture = create(target), create(arguments.plot) if kind else None
        archive = enter(records_of(source, storage))
        plot = Plot(archive.names, archive.lengths, arguments.bin) if kind else None
        bar = enter(messages.progress_bar(file, lambda: sum(archive.lengths), arguments.quiet))
        for bins in profile(archive, arguments.bin, arguments.level, progress=bar):
            output.write(bedgraph(archive.names[bins.record], bins))
            if plot:
                plot.add(bins)
        if kind and plot and picture:
            picture.write(plot.render(kind))
