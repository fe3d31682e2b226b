"""Compile the kernels now, and not at their first use.

They go in your own cache, for this machine's CPU. For a container image or a cluster, use
--install: no user then compiles anything, on any CPU of this architecture.
"""

from __future__ import annotations

import argparse

from dnacodecs.cli import messages, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("codecs", nargs="*", metavar="CODEC", help="default: all")
    options.add_threads(parser)
    parser.add_argument(
        "--install",
        action="store_true",
        help="store them in the Python environment, for every user and each usual level of CPU",
    )


def run(arguments: argparse.Namespace) -> int:
    from dnacodecs.api import warmup
    from dnacodecs.codecs import registry
    from dnacodecs.jit import targets
    from dnacodecs.threads.resources import thread_count

    kernels = warmup.find_kernels(arguments.codecs or registry.installed().names())
    fill = warmup.install if arguments.install else warmup.warm_up
    folder = fill(kernels, min(thread_count(arguments.threads), 8))
    levels = f", for {', '.join(targets.levels())}" if arguments.install else ""
    print(messages.printable(f"{len(kernels)} kernels are ready in {folder}{levels}"))
    return 0
