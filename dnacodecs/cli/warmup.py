"""Compile the kernels now, and not at their first use: for container images and clusters.

They are compiled for this machine's CPU. For an image that runs on many, set
NUMBA_CPU_NAME=generic both here and where it runs, at some cost in speed.
"""

from __future__ import annotations

import argparse

from dnacodecs.cli import messages, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("codecs", nargs="*", metavar="CODEC", help="default: all")
    options.add_threads(parser)


def run(arguments: argparse.Namespace) -> int:
    from dnacodecs.codecs import registry
    from dnacodecs.engine.resources import thread_count
    from dnacodecs.tools.warming import warm_up

    codecs = arguments.codecs or registry.installed().names()
    count, folder = warm_up(codecs, min(thread_count(arguments.threads), 8))
    print(messages.printable(f"{count} kernels are ready in {folder}"))
    return 0
