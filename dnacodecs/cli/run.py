"""Run a program, with no shell, on plain copies of its .dnz arguments:

    dnz run -- samtools faidx ref.fa.dnz chr1

An archive that exists is an input: the program gets a temporary plain file, with its
.fai. One that does not exist is an output, and is compressed if the program succeeds.
Arguments like --in=x.fa.dnz count too. Temporary files go under $TMPDIR.
"""

from __future__ import annotations

import argparse

from dnacodecs.cli import messages, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [OPTIONS] -- COMMAND [ARGUMENT ...]"
    parser.add_argument(
        "--stream", action="store_true", help="give inputs as pipes, for programs that read once"
    )
    options.add_threads(parser)
    options.add_method(parser)
    parser.add_argument("command", nargs=argparse.REMAINDER, help=argparse.SUPPRESS)


def run(arguments: argparse.Namespace) -> int:
    from dnacodecs_integrations.pipelines.command import run_command

    command = arguments.command[1:] if arguments.command[:1] == ["--"] else arguments.command
    if not command:
        raise messages.UsageError("name a command to run, after --")
    messages.announce_compiling()
    method = options.method(arguments)
    return run_command(command, arguments.stream, arguments.threads, method, messages.say)
