"""Show archives as plain files, to any program, through FUSE:

    dnz mount data view         # data/ref.fa.dnz is view/ref.fa, with its .fai and .dict
    dnz mount -u view

STORE is a folder, an archive or a URL. Archives are read-only in the view, other files
show through, and new files land in a local STORE.
"""

from __future__ import annotations

import argparse

from dnacodecs.cli import messages, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [OPTIONS] STORE VIEW\n       %(prog)s -u VIEW"
    parser.add_argument("-u", "--unmount", action="store_true", help="unmount VIEW")
    parser.add_argument(
        "-f", "--foreground", action="store_true", help="stay until it is unmounted"
    )
    parser.add_argument("--gz", action="store_true", help="show x.fq.dnz as x.fq.gz")
    parser.add_argument(
        "--log",
        metavar="FILE",
        help="say here why a read failed (default: ~/.local/state/dnacodecs/mount.log, "
        "or in the foreground, standard error)",
    )
    options.add_threads(parser)
    options.add_reference(parser)
    options.add_storage(parser)
    parser.add_argument("paths", nargs="*", help=argparse.SUPPRESS)


def run(arguments: argparse.Namespace) -> int:
    from dnacodecs_integrations.mount.command import mount_store
    from dnacodecs_integrations.mount.server import unmount

    if len(arguments.paths) != 2 - arguments.unmount:
        raise messages.UsageError("name a STORE and a VIEW, or with -u only a VIEW")
    if arguments.unmount:
        unmount(*arguments.paths)
        return 0
    store, view = arguments.paths
    storage = options.storage(arguments)
    reading = {"threads": arguments.threads, "reference": arguments.reference}
    mount_store(store, view, arguments.gz, arguments.foreground, arguments.log, reading, storage)
    return 0
