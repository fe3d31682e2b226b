"""Print regions of an archive as samtools faidx does. With no region, write the index of the
original text: x.fa.fai for x.fa.dnz.

A region is NAME, NAME:FROM, NAME:FROM-TO or NAME:-TO, counted from 1 with both ends
included. Write {NAME} where a name could be read as a range.
"""

from __future__ import annotations

import argparse
import contextlib
import os
import sys
from collections.abc import Callable, Iterator

import dnacodecs
from dnacodecs.cli import messages, options

TYPE_CHECKING = False
if TYPE_CHECKING:
    from dnacodecs.api.faidx.bed import Interval
    from dnacodecs.api.faidx.excerpts import Excerpts
    from dnacodecs.api.faidx.htslib import HtslibArchive
    from dnacodecs.files.lists import Line

_STEP = 1 << 22
_STRAND_MARKS = {"rc": ("", "/rc"), "no": ("", ""), "sign": ("(+)", "(-)")}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [OPTIONS] ARCHIVE [REGION ...]"
    add = parser.add_argument
    add("archive", metavar="ARCHIVE", help="a path or a URL")
    add("regions", nargs="*", default=[], metavar="REGION")
    add("-r", "--region-file", metavar="FILE", help="regions, one a line (- is standard input)")
    add("--bed", metavar="FILE", help="regions in BED format, each on the strand of column 6")
    add("-o", "--output", metavar="FILE", help="write here; .gz gives BGZF and .dnz an archive")
    add(
        "-n",
        "--length",
        type=options.count,
        metavar="N",
        help="letters a line, or 0 for no limit (default: as in the record)",
    )
    add("-c", "--continue", dest="goes_on", action="store_true", help="go on past a bad region")
    add("-i", "--reverse-complement", action="store_true", help="print the other strand")
    add(
        "--mark-strand",
        type=_strand_marks,
        default="rc",
        metavar="TYPE",
        help="what follows a name: rc (the default), no, sign or custom,POS,NEG",
    )
    add("-f", "--fastq", action="store_true", help="print FASTQ")
    add("--fai-idx", metavar="FILE", help="where to write the index")
    add("-T", "-@", "--threads", type=options.count, metavar="N", help="default: every CPU")
    options.add_reference(parser)
    options.add_storage(parser)


def _strand_marks(text: str) -> tuple[str, str]:
    if text.startswith("custom,"):
        forward, _, reverse = text.removeprefix("custom,").partition(",")
        return forward, reverse
    if text not in _STRAND_MARKS:
        raise argparse.ArgumentTypeError(f"{text!r} is not rc, no, sign or custom,POS,NEG")
    return _STRAND_MARKS[text]


def run(arguments: argparse.Namespace) -> int:
    from dnacodecs.api.faidx.htslib import HtslibArchive

    messages.announce_compiling()
    has_regions = arguments.regions or arguments.region_file or arguments.bed
    act = _print_regions if has_regions else _write_index

    def act_on(file: str) -> None:
        threads, storage = arguments.threads or None, options.storage(arguments)
        with HtslibArchive(
            file, threads=threads, storage_options=storage, reference=arguments.reference
        ) as archive:
            act(archive, arguments)

    return messages.for_each([arguments.archive], act_on)


def _write_index(archive: HtslibArchive, arguments: argparse.Namespace) -> None:
    from dnacodecs.decode import fai
    from dnacodecs.files.paths import SUFFIX, is_url, split_inside, without_suffix

    path, plain = arguments.fai_idx or arguments.output, without_suffix(arguments.archive)
    if path is None:
        if plain is None or is_url(arguments.archive) or split_inside(arguments.archive)[1]:
            raise dnacodecs.OptionError("say where its index should go, with -o")
        if os.path.isfile(plain) and not _has_text(plain, archive):
            problem = f"{plain} has other text, and samtools would use {plain}.fai on that"
            raise dnacodecs.OptionError(f"{problem}: say where the index should go, with -o")
        path = plain + ".fai"
    if path.lower().endswith(SUFFIX + ".fai"):
        problem = "would make samtools print compressed bytes as bases"
        raise dnacodecs.OptionError(f"an index named {path} {problem}: leave out the {SUFFIX}")
    fai.check(archive._catalog)
    with _output(path, arguments) as write:
        for piece in fai.pieces(archive._catalog, archive._lock, messages.say):
            write(piece)


def _has_text(path: str, archive: HtslibArchive) -> bool:
    with open(path, "rb") as file:
        starts = range(0, archive.size, _STEP)
        is_same = all(file.read(_STEP) == archive.read(at, at + _STEP) for at in starts)
        return is_same and not file.read(1)


def _print_regions(archive: HtslibArchive, arguments: argparse.Namespace) -> None:
    from dnacodecs.api.faidx.excerpts import Excerpts

    if arguments.fastq and archive.format != "fastq":
        raise dnacodecs.OptionError("it holds FASTA, which has no qualities for -f to print")
    with _output(arguments.output or "-", arguments) as write:
        excerpts = Excerpts(archive, write, arguments.length, arguments.fastq, messages.say)
        for wanted in _wanted(arguments, excerpts):
            _print_region(excerpts, wanted, arguments)


def _wanted(arguments: argparse.Namespace, excerpts: Excerpts) -> Iterator[Line | Interval]:
    from dnacodecs.api.faidx.bed import read_bed, unquoted
    from dnacodecs.files.lists import Line, read_lines

    for line in read_lines(arguments.region_file) if arguments.region_file else ():
        # A name may start with # or be in quotes, and then the line means that record.
        if line.text[0] not in '#"' or _names_record(line.text, excerpts):
            yield line
        elif line.text[0] == '"':
            yield line._replace(text=unquoted(line.text))
    if arguments.bed:
        yield from read_bed(read_lines(arguments.bed))
    yield from (Line(region, place="") for region in arguments.regions)


def _names_record(region: str, excerpts: Excerpts) -> bool:
    return any(excerpts.find(name) is not None for name in (region, region.rpartition(":")[0]))


def _print_region(
    excerpts: Excerpts, wanted: Line | Interval, arguments: argparse.Namespace
) -> None:
    from dnacodecs.api.faidx.regions import END, Region, parse_region, record_named
    from dnacodecs.files.lists import Line

    is_reverse = arguments.reverse_complement
    if isinstance(wanted, Line):
        label = wanted.text
    else:
        label = f"{wanted.name}:{wanted.start + 1}-{wanted.stop}"
        is_reverse = is_reverse != wanted.is_reverse
    excerpts.print_header(label + arguments.mark_strand[is_reverse])
    subject = f"{wanted.place}: region {label!r}" if wanted.place else f"region {label!r}"
    try:
        if isinstance(wanted, Line):
            region = parse_region(label, excerpts.find)
        else:
            region = Region(record_named(wanted.name, excerpts.find), wanted.start, wanted.stop)
    except (dnacodecs.OptionError, dnacodecs.UnknownRecordError) as error:
        problem = f"{subject}: {error}" + ("" if isinstance(wanted, Line) else " (field 1)")
        if not arguments.goes_on:
            raise type(error)(problem) from None
        messages.say(problem)
        excerpts.print_nothing()
        return
    length = excerpts.print_sequence(region, is_reverse)
    if not length:
        messages.say(f"{subject} is empty")
    elif region.stop != END and length < region.stop - region.start:
        messages.say(f"{subject} runs past the end, and was cut short")


@contextlib.contextmanager
def _output(path: str, arguments: argparse.Namespace) -> Iterator[Callable[[bytes], object]]:
    from dnacodecs.api.guard import Guard

    inputs = filter(None, [arguments.archive, arguments.region_file, arguments.bed])
    guard = Guard(inputs, arguments.reference, options.storage(arguments))
    if path == "-":
        guard.check_outputs([sys.stdout.buffer])
        yield sys.stdout.buffer.write
        return
    with guard.open(path) as output:
        if path.lower().endswith(".dnz"):
            with dnacodecs.open(output, "wb") as file:
                yield file.write
        elif path.lower().endswith((".gz", ".bgz", ".bgzf")):
            from dnacodecs.files.bgzf import BgzfWriter

            blocks = BgzfWriter(output.write)
            yield blocks.write
            blocks.finish()
        else:
            yield output.write
