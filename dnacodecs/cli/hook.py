"""Let every Python program in this environment give .dnz paths to Biopython, pysam and
fsspec, without importing dnacodecs. DNACODECS_ADAPTERS=off switches it off for one run.
"""

from __future__ import annotations

import argparse

from dnacodecs.cli import messages


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", choices=["install", "uninstall", "status"])


def run(arguments: argparse.Namespace) -> int:
    from dnacodecs_integrations import hook

    if arguments.action == "install":
        hook.install()
    elif arguments.action == "uninstall":
        hook.uninstall()
    state = "installed" if hook.is_installed() else "not installed"
    print(messages.printable(f"the hook is {state} in {hook.folder()}"))
    return 0
