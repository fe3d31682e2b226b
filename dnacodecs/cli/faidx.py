"""Print regions of an archive as samtools faidx does. With no region, write the index of the
original text: x.fa.fai for x.fa.dnz.

A region is NAME, NAME:FROM, NAME:FROM-TO or NAME:-TO, counted from 1 with both ends
included. Write {NAME} where a name could be read as a range.

In a collection, SAMPLE#NAME is a record of one file. With a pattern, as in 'all.dnz/*.fa',
each region is printed from every file that matches, under such a name.
"""

from __future__ import annotations

import argparse
import contextlib
import functools
import os
import sys
from collections.abc import Callable, Iterator

import dnacodecs
from dnacodecs.cli import messages, options

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from dnacodecs.api.faidx.bed import Interval
    from dnacodecs.api.faidx.excerpts import Excerpts
    from dnacodecs.api.faidx.htslib import HtslibArchive
    from dnacodecs.api.faidx.printer import Printer
    from dnacodecs.files.lists import Line

    #: Gives where a region is read from, each with what goes before its name.
    Sources = Callable[[str], list[tuple[str, Excerpts]]]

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
    add("--label", action="store_true", help="print SAMPLE#NAME for a file of a collection")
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
    from dnacodecs.api.faidx.printer import Printer

    messages.announce_compiling()
    reading: dict[str, Any] = {
        "threads": arguments.threads or None,
        "storage_options": options.storage(arguments),
        "reference": arguments.reference,
    }

    def act_on(file: str) -> None:
        with contextlib.ExitStack() as stack:
            if arguments.regions or arguments.region_file or arguments.bed:
                printer = Printer(stack.enter_context(_output(arguments.output or "-", arguments)))
                sources = _sources(file, reading, printer, arguments, stack)
                try:
                    _print_regions(sources, arguments)
                except messages.expected_errors():
                    printer.flush()  # The regions before a bad one are printed.
                    raise
                printer.flush()
            else:
                _write_index(stack.enter_context(HtslibArchive(file, **reading)), arguments)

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


def _sources(
    file: str,
    reading: dict[str, Any],
    printer: Printer,
    arguments: argparse.Namespace,
    stack: contextlib.ExitStack,
) -> Sources:
    from dnacodecs.api.faidx.excerpts import Excerpts
    from dnacodecs.api.faidx.htslib import HtslibArchive
    from dnacodecs.decode.views import JoinedText
    from dnacodecs.files.paths import is_pattern, split_inside

    (holder, inside), warn = split_inside(file), functools.cache(messages.say)

    def excerpts_of(archive: HtslibArchive) -> Excerpts:
        return Excerpts(archive, printer, arguments.length, arguments.fastq, warn)

    if inside is None or not (is_pattern(inside) or arguments.label):
        archive = stack.enter_context(HtslibArchive(file, **reading))
        if inside or not (isinstance(archive._store, JoinedText) or archive._store.files()):
            only = [("", excerpts_of(archive))]
            return lambda region: only
    from dnacodecs.api.faidx.across import Across, HtslibCollection

    if inside is None:
        whole = functools.cache(lambda: excerpts_of(archive))
        files = stack.enter_context(HtslibCollection(file, **reading))
        return Across(files, excerpts_of, whole).sources
    files = stack.enter_context(HtslibCollection(file if is_pattern(inside) else holder, **reading))
    if inside in files or not is_pattern(inside):
        only = [((files.sample(inside) + "#") * arguments.label, excerpts_of(files[inside]))]  # type: ignore[arg-type]
        return lambda region: only
    return Across(files, excerpts_of, None).sources


def _print_regions(sources: Sources, arguments: argparse.Namespace) -> None:
    from dnacodecs.api.faidx.regions import END, Region, parse_region, record_named
    from dnacodecs.files.lists import Line

    def print_region(excerpts: Excerpts, sample: str, wanted: Line | Interval) -> None:
        is_reverse = arguments.reverse_complement
        if isinstance(wanted, Line):
            label = wanted.text
        else:
            label = f"{wanted.name}:{wanted.start + 1}-{wanted.stop}"
            is_reverse = is_reverse != wanted.is_reverse
        label = "{" + sample + label[1:] if label.startswith("{") else sample + label
        excerpts.print_header(label + arguments.mark_strand[is_reverse])
        try:
            if isinstance(wanted, Line):
                region = parse_region(wanted.text, excerpts.find)
            else:
                region = Region(record_named(wanted.name, excerpts.find), wanted.start, wanted.stop)
        except (dnacodecs.OptionError, dnacodecs.UnknownRecordError) as error:
            field = "" if isinstance(wanted, Line) else " (field 1)"
            problem = f"{_subject(wanted, label)}: {error}{field}"
            if not arguments.goes_on:
                raise type(error)(problem) from None
            messages.say(problem)
            excerpts.print_nothing()
            return
        length = excerpts.print_sequence(region, is_reverse)
        if not length:
            messages.say(f"{_subject(wanted, label)} is empty")
        elif region.stop != END and length < region.stop - region.start:
            messages.say(f"{_subject(wanted, label)} runs past the end, and was cut short")

    for wanted in _wanted(arguments, sources):
        for sample, excerpts in sources(wanted.text if isinstance(wanted, Line) else wanted.name):
            print_region(excerpts, sample, wanted)


def _subject(wanted: Line | Interval, label: str) -> str:
    return f"{wanted.place}: region {label!r}" if wanted.place else f"region {label!r}"


def _wanted(arguments: argparse.Namespace, sources: Sources) -> Iterator[Line | Interval]:
    from dnacodecs.api.faidx.bed import read_bed, unquoted
    from dnacodecs.files.lists import Line, read_lines

    for line in read_lines(arguments.region_file) if arguments.region_file else ():
        # A name may start with # or be in quotes, and then the line means that record.
        if line.text[0] not in '#"' or any(one.has(line.text) for _, one in sources(line.text)):
            yield line
        elif line.text[0] == '"':
            yield line._replace(text=unquoted(line.text))
    if arguments.bed:
        yield from read_bed(read_lines(arguments.bed))
    yield from (Line(region, place="") for region in arguments.regions)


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
