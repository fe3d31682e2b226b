"""Run a program, with no shell, on the plain text of its .dnz arguments:

    dnz run -- bwa index ref.fa.dnz
    dnz run -o part.fa.dnz -- samtools faidx ref.fa.dnz chr1

An archive that exists is an input: the program sees a plain file, its .fai and the files
beside it, and what it creates there is kept. One that does not exist is an output, and is
compressed if the program succeeds. --in=x.dnz, -Tx.dnz and x.dnz,y.dnz count too.
'all.dnz/*.fa' is one argument for each file, and outputs such as new.dnz/x.fq are packed together.
Inputs are shown through FUSE, or where that does not work, copied under $TMPDIR.
"""

from __future__ import annotations

import argparse

from dnacodecs.cli import messages, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [OPTIONS] -- COMMAND [ARGUMENT ...]"
    way = parser.add_mutually_exclusive_group()
    way.add_argument(
        "--stream", action="store_true", help="give inputs as pipes, for programs that never seek"
    )
    way.add_argument("--copy", action="store_true", help="copy inputs even where FUSE works")
    parser.add_argument(
        "--gz", action="store_true", help="give x.fq.dnz as x.fq.gz, and store gzip outputs as text"
    )
    parser.add_argument("--fai", action="store_true", help="give a copy of FASTQ its .fai too")
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="compress the program's standard output to FILE"
    )
    parser.add_argument(
        "-f",
        "--force",
        action="store_true",
        help="let -o, or an output that the program names itself, replace a file",
    )
    options.add_threads(parser)
    options.add_reference(parser)
    options.add_method(parser)
    parser.add_argument("command", nargs=argparse.REMAINDER, help=argparse.SUPPRESS)


def run(arguments: argparse.Namespace) -> int:
    from dnacodecs.api.guard import Guard
    from dnacodecs_integrations.run.command import Settings, run_command

    command = arguments.command[1:] if arguments.command[:1] == ["--"] else arguments.command
    if not command:
        raise messages.UsageError("name a command to run, after --")
    messages.announce_compiling()
    reading = {"threads": arguments.threads, "reference": arguments.reference}
    settings = Settings(
        streams=arguments.stream,
        copies=arguments.copy,
        gz=arguments.gz,
        indexes_reads=arguments.fai,
        output=arguments.output,
        overwrite=arguments.force,
        reading=reading,
        method=options.method(arguments) | reading,
        check_output=lambda output, given: Guard(given, arguments.reference).check_outputs(
            [output]
        ),
    )
    return run_command(command, settings, messages.say)
