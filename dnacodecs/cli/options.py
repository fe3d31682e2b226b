"""Options that several subcommands share."""

from __future__ import annotations

import argparse
import contextlib
import re

from dnacodecs.cli import messages
from dnacodecs.cli.messages import UsageError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

#: Windows in flight on a cluster.
_LEAST_IN_FLIGHT = 16


def size(text: str) -> int:
    found = re.fullmatch(r"(\d+(?:\.\d+)?)([KMGT]?)(?:I?B)?", text.upper())
    if not found:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 500M or 4G")
    return int(float(found[1]) * 1024 ** " KMGT".index(found[2] or " "))


def count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
    return int(text)


def suffix(text: str) -> str:
    if not text or "/" in text or "\\" in text:
        raise argparse.ArgumentTypeError(f"{text!r} is not a suffix such as .dnz")
    return text


def assignment(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not key or not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form KEY=VALUE")
    return key, value


def add_threads(parser: argparse.ArgumentParser, *aliases: str) -> None:
    """-T is zstd's flag, and -@ that of bgzip and samtools."""
    flags = "-T", "-@", *aliases, "--threads"
    parser.add_argument(*flags, dest="threads", type=count, metavar="N", help="default: every CPU")


def add_memory(parser: argparse.ArgumentParser) -> None:
    summary = "about the most memory to use (default: half of all)"
    parser.add_argument("--memory", type=size, metavar="SIZE", help=summary)


def add_max_size(parser: argparse.ArgumentParser) -> None:
    summary = "refuse to decode more than this"
    parser.add_argument("--max-size", type=size, metavar="SIZE", help=summary)


def add_scheduler(parser: argparse.ArgumentParser) -> None:
    summary = "run the codec on this Dask cluster; -T is then the windows in flight"
    parser.add_argument("--scheduler", metavar="ADDRESS", help=summary)


def workers(arguments: argparse.Namespace, stack: contextlib.ExitStack) -> tuple[int | None, Any]:
    """The threads and the executor for the option of `add_scheduler`."""
    if arguments.scheduler is None:
        return arguments.threads, None
    from dnacodecs_integrations._cluster import connected

    cluster = stack.enter_context(connected(arguments.scheduler))
    if not cluster.threads and not arguments.quiet:
        messages.say("the cluster has no workers yet: waiting for them")
    return arguments.threads or max(2 * cluster.threads, _LEAST_IN_FLIGHT), cluster


def add_reference(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--ref",
        "--reference",
        dest="reference",
        metavar="FILE",
        help="a genome (FASTA or .dnz) from which only the differences are stored",
    )


def _storage_option(text: str) -> tuple[str, Any]:
    """Its errors do not repeat the text, which may be a secret."""
    import json

    key, equals, value = text.partition("=")
    if not key or not equals:
        raise argparse.ArgumentTypeError("it is not of the form KEY=VALUE")
    if re.fullmatch(r"(?i)true|false|null|0|[1-9][0-9]{0,11}", value):
        return key, json.loads(value.lower())
    try:
        return key, json.loads(value) if value.startswith(("{", "[", '"')) else value
    except ValueError:
        raise argparse.ArgumentTypeError(f"the value of {key} is not valid JSON") from None


def add_storage(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--storage-option",
        dest="storage_options",
        type=_storage_option,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="set an option of fsspec for URLs, such as anon=true; dots in KEY nest",
    )


def storage(arguments: argparse.Namespace) -> dict[str, Any]:
    """The library's `storage_options` for the option of `add_storage`."""
    options: dict[str, Any] = {}
    for key, value in arguments.storage_options:
        *outer, name = key.split(".")
        level = options
        for part in outer:
            level = level.setdefault(part, {})
            if not isinstance(level, dict):
                raise UsageError(f"storage option {key} does not go with a plain value for {part}")
        level[name] = value
    return options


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
        "--model",
        dest="models",
        type=assignment,
        action="append",
        default=[],
        metavar="KIND=NAME",
        help="use this model for names, qualities, residues or text (see dnz codecs)",
    )
    group.add_argument(
        "-O",
        "--option",
        dest="options",
        type=assignment,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="set an option of the codec or a model, such as window=32M or qualities.level=9",
    )
    group.add_argument(
        "--parity",
        metavar="PERCENT",
        help="add this much, to mend damage with (default: for pack and --rm, 1%% from 1 MB up)",
    )
    group.add_argument(
        "--verify",
        action=argparse.BooleanOptionalAction,
        help="decode and compare before writing (default: for third-party codecs and models)",
    )


def method(arguments: argparse.Namespace) -> dict[str, Any]:
    """The library's keywords for the options of `add_method`, checked."""
    from dnacodecs.codecs.levels import choose_method
    from dnacodecs.errors import OptionError

    chosen: dict[str, Any] = {
        name: getattr(arguments, name) for name in ("level", "codec", "verify", "parity")
    }
    chosen |= {"options": dict(arguments.options), "models": dict(arguments.models)}
    try:
        choose_method(**{**chosen, "level": chosen["level"] or 3})  # repack may have none.
    except OptionError as error:
        raise UsageError(str(error)) from None
    return chosen


def add_exact(parser: argparse.ArgumentParser, exact: str, text: str) -> None:
    """Without either option, `exact` is None."""
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--exact", action="store_const", const=True, help=exact)
    group.add_argument("--text", dest="exact", action="store_const", const=False, help=text)
