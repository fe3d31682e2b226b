"""Compare levels and codecs on your own files, beside gzip, xz and zstd.

Each file is held in memory, and every round trip is checked. The three others
run at their default levels on one thread. A folder or a collection is packed, and
the others get its files joined. Only dnz is given --ref.
"""

from __future__ import annotations

import argparse
import json

from dnacodecs.cli import messages, options

TYPE_CHECKING = False
if TYPE_CHECKING:
    from dnacodecs.api.bench import Contender, Result

_ROW = "  {:<14}{:>16}{:>11}{:>16}{:>18}"


def _levels(text: str) -> list[int]:
    if not set(text.split(",")) <= set("123456789"):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of levels such as 1,3,9")
    return [int(level) for level in text.split(",")]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE")
    add(
        "-l", "--levels", type=_levels, metavar="N,N", help="default: 1,3,6 unless --codec is given"
    )
    add("--codec", action="append", default=[], metavar="NAME", help="may be repeated; or all")
    add("--json", action="store_true", help="print a JSON list in place of the table")
    add("--plot", metavar="FILE", help="draw size against time (needs the plot extra)")
    options.add_threads(parser)
    options.add_reference(parser)


def _contenders(arguments: argparse.Namespace) -> list[Contender]:
    from dnacodecs import OptionError
    from dnacodecs.api.bench import general_purpose, ours
    from dnacodecs.codecs import registry

    installed, threads = registry.installed(), arguments.threads
    codecs = installed.names() if "all" in arguments.codec else arguments.codec
    try:
        for name in codecs:
            installed.newest(name)
    except OptionError as error:
        raise messages.UsageError(str(error)) from None
    levels = arguments.levels or ([] if codecs else [1, 3, 6])
    return [
        *(ours(f"dnz -{level}", threads, arguments.reference, level=level) for level in levels),
        *(ours(name, threads, arguments.reference, codec=name) for name in codecs),
        *general_purpose(),
    ]


def _row(result: Result) -> str:
    bits = "-" if result.bits_per_base is None else f"{result.bits_per_base:.4f}"
    seconds = result.compress_seconds, result.decompress_seconds
    speeds = (f"{result.original_bytes / 1e6 / time:,.1f}" for time in seconds)
    return _ROW.format(result.method, f"{result.compressed_bytes:,}", bits, *speeds)


def run(arguments: argparse.Namespace) -> int:
    from dnacodecs.api import plots
    from dnacodecs.api.bench import compare
    from dnacodecs.api.guard import Guard

    kind = arguments.plot and plots.picture_format(arguments.plot)
    messages.announce_compiling()
    contenders, results = _contenders(arguments), []

    def measure(file: str) -> None:
        for number, result in enumerate(compare(file, contenders)):
            results.append(result)
            if not arguments.json and number == 0:
                print(messages.printable(f"{file}: {result.original_bytes:,} bytes"))
                print(
                    _ROW.format("method", "bytes", "bits/base", "compress MB/s", "decompress MB/s")
                )
            if not arguments.json:
                print(_row(result), flush=True)

    status = messages.for_each(arguments.files, measure)
    if arguments.json:
        print(json.dumps([result._asdict() for result in results], indent=1))
    if arguments.plot and results:
        points = [(r.file, r.method, r.compress_seconds, r.compressed_bytes) for r in results]
        with Guard(arguments.files, arguments.reference).open(arguments.plot) as output:
            output.write(plots.size_against_time(points, kind))
    return status
