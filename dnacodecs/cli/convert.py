"""Compress DNA, or any other file, without loss: FILE gives FILE.dnz, and is kept.

With no FILE, or with -, read standard input. Input compressed with gzip, BGZF,
bzip2, xz or zstd is decompressed first, so x.fa.gz gives x.fa.dnz.
"""

from __future__ import annotations

import argparse
import contextlib
import os
import sys
import time
from collections import deque

import dnacodecs
from dnacodecs.cli import messages, options
from dnacodecs.cli.messages import UsageError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# With a cluster: the limits on files converted at once.
_MEMORY_A_FILE = 64 << 20
_MOST_FILES = 256


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [OPTIONS] [FILE ...]\n       %(prog)s SUBCOMMAND ..."
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help="a path, a URL or -")
    add("-d", "--decompress", "--uncompress", action="store_true", help="FILE.dnz gives FILE")
    add("-t", "--test", action="store_true", help="check every byte, but write nothing")
    add("-l", "--list", action="store_true", help="list archives' sizes, as gzip -l does")
    add("-r", "--recursive", action="store_true", help="take the files in and below each folder")
    add("-c", "--stdout", "--to-stdout", action="store_true", help="write to standard output")
    add("-o", "--output", metavar="FILE", help="write to this file")
    add("-S", "--suffix", type=options.suffix, default=".dnz", help="use this in place of .dnz")
    add("-n", "--no-name", action="store_true", help="store no name or time (none ever is)")
    add(
        "-f",
        "--force",
        action="store_true",
        help="overwrite files; write to a terminal; with -dc, pass on what is not an archive",
    )
    add(
        "-k",
        "--keep",
        dest="rm",
        action="store_false",
        default=False,
        help="keep the input (the default)",
    )
    add("--rm", action="store_true", help="remove the input once the output is synced and compared")
    add("--raw", action="store_true", help="store compressed input as it is")
    options.add_exact(
        parser,
        "keep a .gz byte for byte, as --rm does; with -d, give it back",
        "keep only its text",
    )
    for name in ("md5", "sha256"):
        add(f"--{name}", action="store_true", help=f"with -l, print lines for {name}sum -c")
    add("--json", action="store_true", help="with -l or -t, print a JSON object for each file")
    add("-q", "--quiet", action="store_true", help="print nothing but errors")
    add("-v", "--verbose", action="store_true", help="print sizes and times")
    options.add_threads(parser, "-p", "--processes")
    options.add_memory(parser)
    options.add_max_size(parser)
    options.add_scheduler(parser)
    options.add_reference(parser)
    options.add_storage(parser)
    add("-V", "--version", action="version", version=f"dnz {dnacodecs.__version__}")
    options.add_method(parser)


def run(arguments: argparse.Namespace) -> int:
    files = arguments.files or ["-"]
    if arguments.output == "-":
        arguments.output, arguments.stdout = None, True
    _check_usage(arguments, files)
    if not arguments.quiet:
        messages.announce_compiling(arguments.verbose)
    status = 0
    if arguments.recursive:
        from dnacodecs.cli.folders import files_in

        reads_archives = arguments.decompress or arguments.test or arguments.list
        files, status = files_in(files, lambda f: _has_suffix(f, arguments) == reads_archives)
    if arguments.list:
        from dnacodecs.cli import listing

        return listing.run(files, arguments) or status
    return _convert_all(files, arguments) or status


def _convert_all(files: list[str], arguments: argparse.Namespace) -> int:
    arguments.claimed = {}
    settings: dict[str, Any] = {"threads": arguments.threads, "memory": arguments.memory}
    if arguments.decompress or arguments.test:
        settings |= {"max_size": arguments.max_size, "exact": bool(arguments.exact)}
    else:
        settings |= options.method(arguments) | {"raw": arguments.raw}
        settings["exact"] = (arguments.rm or None) if arguments.exact is None else arguments.exact
        settings["parity"] = arguments.parity or ("auto" if arguments.rm else None)
    settings["reference"] = arguments.reference
    settings["storage_options"] = options.storage(arguments)
    if arguments.scheduler is not None:
        return _run_on_cluster(files, arguments, settings)
    return messages.for_each(files, lambda file: _convert(file, arguments, settings))


def _run_on_cluster(
    files: list[str], arguments: argparse.Namespace, settings: dict[str, Any]
) -> int:
    from concurrent.futures import ThreadPoolExecutor

    from dnacodecs.threads.resources import memory_budget

    # The cluster is let go first, which stops the files that the pool then waits for.
    with contextlib.ExitStack() as pools, contextlib.ExitStack() as connection:
        in_flight, cluster = options.workers(arguments, connection)
        assert in_flight
        settings = settings | {"executor": cluster, "threads": in_flight}
        budget = memory_budget(arguments.memory)
        at_once = min(len(files), in_flight, budget // _MEMORY_A_FILE, _MOST_FILES)
        if at_once <= 1 or arguments.stdout or "-" in files:
            return messages.for_each(files, lambda file: _convert(file, arguments, settings))
        if arguments.reference is None:  # Else workers take whole files, or they take turns here.
            settings["memory"] = budget // at_once
        elif "max_size" in settings:  # Each reader holds the reference.
            at_once = 1
        pool = ThreadPoolExecutor(at_once)
        pools.callback(pool.shutdown, cancel_futures=True)
        started = (pool.submit(_convert, file, arguments, settings, False) for file in files)
        outcomes = deque(started)
        return messages.for_each(files, lambda _: outcomes.popleft().result())


def _check_usage(arguments: argparse.Namespace, files: list[str]) -> None:
    if arguments.output is not None and (arguments.stdout or arguments.test or len(files) > 1):
        raise UsageError("-o takes one input, and does not go with -c or -t")
    if arguments.output is not None and arguments.recursive and os.path.isdir(files[0]):
        raise UsageError("-o takes one input, and does not go with -r on a folder")
    if arguments.list and (arguments.output is not None or arguments.rm or arguments.test):
        raise UsageError("-l does not go with -o, -t or --rm")
    if (arguments.md5 or arguments.sha256) and not arguments.list:
        raise UsageError("--md5 and --sha256 go with -l")
    if arguments.json and not (arguments.list or arguments.test):
        raise UsageError("--json goes with -l or -t")
    if arguments.rm and (arguments.stdout or arguments.test or "-" in files):
        raise UsageError("--rm needs an input file and an output file to compare")
    decodes = arguments.decompress or arguments.test or arguments.list
    to_stdout = arguments.stdout or ("-" in files and arguments.output is None)
    if not arguments.force and not decodes and to_stdout and sys.stdout.isatty():
        raise UsageError("an archive is not written to a terminal: name a file, or use -f")
    if not arguments.force and decodes and "-" in files and sys.stdin.isatty():
        raise UsageError("an archive is not read from a terminal: name a file, or use -f")


def _has_suffix(file: str, arguments: argparse.Namespace) -> bool:
    from dnacodecs.files.paths import without_suffix

    return without_suffix(file, arguments.suffix) is not None


def _destination(file: str, arguments: argparse.Namespace, settings: dict[str, Any]) -> Any:
    from dnacodecs.files import paths

    if arguments.test:
        return os.devnull
    if arguments.output is not None:
        return arguments.output
    if arguments.stdout or file == "-":
        return sys.stdout.buffer
    if arguments.decompress:
        if not _has_suffix(file, arguments) and paths.split_inside(file)[1] is None:
            _refuse_other_file(file)
        output = paths.original_name(file, arguments.suffix)
        if arguments.exact:
            from dnacodecs.api.originals import suffix_in

            output = paths.with_suffix(output, suffix_in(file, settings["storage_options"]))
        return _claim(output, file, arguments.claimed)
    if _has_suffix(file, arguments) and not arguments.force:
        raise dnacodecs.OptionError("it is already an archive (-d decompresses it)")
    from dnacodecs.api.exact import keeps_suffix

    is_whole = arguments.raw or keeps_suffix(file, settings["exact"], settings["storage_options"])
    output = paths.archive_name(file, is_whole, arguments.suffix)
    return _claim(output, file, arguments.claimed)


def _refuse_other_file(file: str) -> None:
    """What a file is says more than that its name is wrong."""
    from dnacodecs.container.chunks import HEADER, check_header

    if os.path.isfile(file):
        with open(file, "rb") as opened:
            check_header(opened.read(len(HEADER)), 0)


def _claim(output: str, file: str, claimed: dict[str, dict[str, str]]) -> str:
    """x.fa and x.fa.gz both give x.fa.dnz, and even with -f one must not replace the other."""
    from dnacodecs.files.local import entry_of
    from dnacodecs.files.paths import are_one_entry, folded

    entry = entry_of(output)
    alike = claimed.setdefault(folded(entry), {})
    for other, first in [*alike.items(), (entry, alike.setdefault(entry, file))]:
        is_taken = other == entry or are_one_entry(other, entry)
        if is_taken and os.path.realpath(first) != os.path.realpath(file):
            raise dnacodecs.OptionError(f"it was skipped, since {output} is the output for {first}")
    return output


def _convert(
    file: str, arguments: argparse.Namespace, settings: dict[str, Any], is_alone: bool = True
) -> None:
    decodes = arguments.decompress or arguments.test
    source = sys.stdin.buffer if file == "-" else file
    if file != "-" and os.path.isdir(file):
        raise dnacodecs.OptionError("it is a directory (-r takes the files in it)")
    destination = _destination(file, arguments, settings)
    convert: Any = dnacodecs.decompress_file if decodes else dnacodecs.compress_file
    if arguments.decompress and arguments.force and destination is sys.stdout.buffer:
        from dnacodecs.api.passthrough import decompress_or_pass as convert
    start, done = time.monotonic(), 0
    with contextlib.ExitStack() as stack:
        stack.enter_context(messages.remarks_on(file, arguments.quiet))
        if arguments.rm:
            from dnacodecs.api.removal import Removal

            removal = Removal([file], destination, arguments.threads, arguments.reference)
            stack.enter_context(
                removal.of_archive(arguments.exact)
                if decodes
                else removal.of_file(arguments.exact is not False)
            )
        bar = stack.enter_context(
            messages.progress_bar(
                file, lambda: _text_size(file, decodes), arguments.quiet or not is_alone
            )
        )

        def progress(size: int) -> None:
            nonlocal done
            done += size
            if bar:
                bar(size)

        if arguments.test:
            _test(file, source, arguments.json, settings | {"progress": progress})
        else:
            convert(source, destination, overwrite=arguments.force, progress=progress, **settings)
        if decodes and not arguments.test and destination is not sys.stdout.buffer and file != "-":
            _look_at_names(file, arguments)
        archive = file if decodes else destination
        is_local = isinstance(archive, str) and os.path.isfile(archive)
        stored = f", {os.path.getsize(archive):,} in the archive" if is_local else ""
    if arguments.verbose and not arguments.quiet:
        verdict = "OK, " * arguments.test
        size = messages.counted(done, "byte")
        messages.say(f"{file}: {verdict}{size}{stored}, {time.monotonic() - start:.2f} s")


def _test(file: str, source: Any, as_json: bool, settings: dict[str, Any]) -> None:
    import json

    from dnacodecs.files.paths import shown

    report = None
    try:
        report = dnacodecs.verify(source, **settings)
    except messages.expected_errors() as error:
        report = getattr(error, "report", None) or {
            "sound": None,
            "problem": messages.printable(str(error)),
        }
        raise
    finally:
        if as_json and report:
            print(json.dumps({"file": shown(file)} | report))


def _look_at_names(file: str, arguments: argparse.Namespace) -> None:
    from dnacodecs.decode.contents import is_collection

    if is_collection(file):
        with dnacodecs.Collection(file) as files:  # This checks that they fit the text.
            if len(files) > 1 and not arguments.quiet:
                joined = f"its {len(files):,} files were joined: dnz unpack gives them one by one"
                messages.say(f"{file}: {joined}")


def _text_size(file: str, is_archive: bool) -> int | None:
    """How much text there is to do, where that is cheap to tell."""
    from dnacodecs.files.members import wrapper_of

    with contextlib.suppress(*messages.expected_errors()):
        if file != "-" and os.path.isfile(file):
            if is_archive:
                with dnacodecs.Archive(file) as archive:
                    return archive.size
            with open(file, "rb") as opened:
                return None if wrapper_of(opened.read(16)) else os.path.getsize(file)
    return None
