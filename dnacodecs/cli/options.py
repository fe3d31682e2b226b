"""Options that several subcommands share."""

from __future__ import annotations

import argparse
import re

from dnacodecs.cli.messages import UsageError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def size(text: str) -> int:
    found = re.fullmatch(r"(\d+(?:\.\d+)?)([KMGT]?)(?:I?B)?", text.upper())
    if not found:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 500M or 4G")
    return int(float(found[1]) * 1024 ** " KMGT".index(found[2] or " "))


def count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
    return int(text)


def assignment(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not key or not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form KEY=VALUE")
    return key, value


def add_threads(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-T", "--threads", type=count, metavar="N", help="default: every CPU")


def add_method(parser: argparse.ArgumentParser) -> None:
    """The options that say how to compress."""
    group = parser.add_argument_group("compression")
    named = {1: ("--fast", "fastest"), 9: ("--best", "smallest; -2 to -8 lie between (default -3)")}
    for level in range(1, 10):
        *aliases, summary = named.get(level, (argparse.SUPPRESS,))
        group.add_argument(
            f"-{level}",
            *aliases,
            dest="level",
            action="store_const",
            const=level,
            default=3,
            help=summary,
        )
    group.add_argument("--codec", metavar="NAME", help="use this codec (see dnz codecs)")
    group.add_argument(
        "-O",
        "--option",
        dest="options",
        type=assignment,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="set an option of the codec, such as window=32M",
    )
    group.add_argument(
        "--verify",
        action=argparse.BooleanOptionalAction,
        help="decode and compare the bases before writing (default: for third-party codecs)",
    )


def method(arguments: argparse.Namespace) -> dict[str, Any]:
    """The library's keywords for the options of `add_method`, checked."""
    from dnacodecs.errors import OptionError
    from dnacodecs.settings import choose_method

    chosen = {name: getattr(arguments, name) for name in ("level", "codec", "verify")}
    chosen["options"] = dict(arguments.options)
    try:
        choose_method(**chosen)
    except OptionError as error:
        raise UsageError(str(error)) from None
    return chosen
