"""List the installed codecs and their options, and any plugin that failed to load."""

from __future__ import annotations

import argparse

from dnacodecs.cli import messages


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", metavar="NAME", help="default: all")


def run(arguments: argparse.Namespace) -> int:
    from dnacodecs.codecs import registry
    from dnacodecs.codecs.levels import LEVELS

    installed = registry.installed()

    def show(name: str) -> None:
        codec = installed.newest(name)
        levels = ", ".join(str(level) for level, (used, _) in LEVELS.items() if used == name)
        facts = [f"version {codec.version}", *[f"level {levels}"] * bool(levels)]
        if not installed.is_built_in(name):
            facts.append(f"from {installed.provider(name).distribution}")
        summary = (codec.__doc__ or "").strip().partition("\n")[0]
        lines = [f"{name} ({'; '.join(facts)}): {summary}"]
        for key, option in codec.options().items():
            default = (
                str(option.default).lower() if isinstance(option.default, bool) else option.default
            )
            lines.append(f"    {f'{key}={default}':<22} {option.help} ({option._accepted()})")
        print("\n".join(map(messages.printable, lines)))

    status = messages.for_each(arguments.names or installed.names(), show)
    for failure in installed.failures:
        messages.say(failure)
    return status
