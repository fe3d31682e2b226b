"""List the installed codecs and models, their options, and any plugin that failed to load."""

from __future__ import annotations

import argparse

from dnacodecs.cli import messages

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from dnacodecs.codecs.registry import Registry


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", metavar="NAME", help="default: all")


def run(arguments: argparse.Namespace) -> int:
    from dnacodecs.codecs import registry
    from dnacodecs.codecs.levels import LEVELS, default_model

    codecs, models = registry.installed(), registry.installed_models()

    def show(name: str) -> None:
        if name in codecs.names() or name not in models.names():
            levels = ", ".join(str(level) for level, (used, _) in LEVELS.items() if used == name)
            _describe(codecs, name, [f"level {levels}"] * bool(levels))
        if name in models.names():
            model = models.newest(name)
            defaults = ", ".join(kind for kind in model.kinds if default_model(kind) is model)
            facts = [f"model of {', '.join(model.kinds)}", f"default for {defaults}"]
            _describe(models, name, facts[: 1 + bool(defaults)])

    names = arguments.names or list(dict.fromkeys(codecs.names() + models.names()))
    status = messages.for_each(names, show)
    for failure in codecs.failures:
        messages.say(failure)
    return status


def _describe(installed: Registry[Any], name: str, uses: list[str]) -> None:
    plugin = installed.newest(name)
    facts = [f"version {plugin.version}", *uses]
    if not installed.is_built_in(name):
        facts.append(f"from {installed.provider(name).distribution}")
    summary = (plugin.__doc__ or "").strip().partition("\n")[0]
    lines = [f"{name} ({'; '.join(facts)}): {summary}"]
    for key, option in plugin.options().items():
        default = str(option.default).lower() if type(option.default) is bool else option.default
        lines.append(f"    {f'{key}={default}':<22} {option.help} ({option._accepted()})")
    print("\n".join(map(messages.printable, lines)))
