"""Finds the installed codecs. A plugin that fails is noted, and does not stop the others."""

from __future__ import annotations

import contextlib
import functools
import os
import re
import sys
from collections.abc import Iterator
from importlib import import_module
from typing import NamedTuple

import pluggy

from dnacodecs import hookspecs
from dnacodecs.codecs.contract import NAME_PATTERN, Codec
from dnacodecs.errors import OptionError, PluginError, UnsupportedError

_GROUP = "dnacodecs"


class EntryPoint(NamedTuple):
    distribution: str
    target: str

    @property
    def module(self) -> str:
        return self.target.partition(":")[0]

    def __str__(self) -> str:
        return f"{self.target} (from {self.distribution})"


class Registry:
    def __init__(self, entry_points: list[EntryPoint]) -> None:
        self._codecs: dict[str, list[tuple[type[Codec], EntryPoint]]] = {}
        #: What went wrong with each plugin that could not be loaded.
        self.failures: list[str] = []
        for entry_point in entry_points:
            try:
                codecs = _load(entry_point)
            except (Exception, SystemExit) as error:
                self.failures.append(
                    f"plugin {entry_point} failed to load: {type(error).__name__}: {error}"
                )
            else:
                for codec in codecs:
                    self._codecs.setdefault(codec.name, []).append((codec, entry_point))

    def names(self) -> list[str]:
        return sorted(self._codecs)

    def provider(self, name: str) -> EntryPoint:
        return self._codecs[name][0][1]

    def is_built_in(self, name: str) -> bool:
        return self.provider(name).distribution == "dnacodecs"

    def newest(self, name: str) -> type[Codec]:
        """The class that new archives are written with."""
        versions = self._versions(name)
        if not versions:
            known = ", ".join(self.names())
            raise OptionError(f"there is no codec {name!r}; there are {known}{self._hint()}")
        return versions[max(versions)]

    def decoder(self, name: str, version: int) -> type[Codec]:
        versions = self._versions(name)
        if version not in versions:
            remedy = "upgrade its plugin" if versions else "install the plugin that provides it"
            raise UnsupportedError(
                f"the archive needs codec {name!r}, version {version}: {remedy}{self._hint()}"
            )
        return versions[version]

    @contextlib.contextmanager
    def including(self, codec: type[Codec]) -> Iterator[None]:
        """Let a class stand for its name for a while, installed or not."""
        check_declaration(codec)
        before = self._codecs
        self._codecs = before | {codec.name: [(codec, EntryPoint("a test", codec.__module__))]}
        try:
            yield
        finally:
            self._codecs = before

    def _versions(self, name: str) -> dict[int, type[Codec]]:
        offers = self._codecs.get(name, [])
        versions = {codec.version: codec for codec, _ in offers}
        if len(versions) < len(offers) or len({provider for _, provider in offers}) > 1:
            providers = " and by ".join(str(provider) for _, provider in offers)
            raise PluginError(f"codec {name!r} is provided by {providers}: uninstall one")
        return versions

    def _hint(self) -> str:
        return "".join(f" ({failure})" for failure in self.failures)


def check_declaration(codec: object) -> None:
    if not (isinstance(codec, type) and issubclass(codec, Codec)):
        raise PluginError(f"{codec!r} is not a subclass of dnacodecs.Codec")
    name = getattr(codec, "name", None)
    if not isinstance(name, str) or not re.fullmatch(NAME_PATTERN, name):
        raise PluginError(
            f"the name of {codec.__name__} is {name!r}, and must match {NAME_PATTERN}"
        )
    if type(codec.version) is not int or not 0 < codec.version < 1 << 31:
        raise PluginError(f"the version of {codec.__name__} must be a positive integer")


def _load(entry_point: EntryPoint) -> list[type[Codec]]:
    module, _, attribute = entry_point.target.partition(":")
    plugin = functools.reduce(getattr, filter(None, attribute.split(".")), import_module(module))
    # A manager each, since one call of a shared one would stop at the first plugin that raises.
    manager = pluggy.PluginManager(_GROUP)
    manager.add_hookspecs(hookspecs)
    manager.register(plugin)
    manager.check_pending()
    codecs = [codec for result in manager.hook.dnacodecs_codecs() for codec in result]
    if not codecs:
        raise PluginError("it has no dnacodecs_codecs hook that gives a codec")
    for codec in codecs:
        check_declaration(codec)
    return codecs


def _scan_folders() -> list[EntryPoint]:
    """What `importlib.metadata` finds in folders, in a twentieth of the time of importing it."""
    found, seen = [], set()
    for folder in sys.path:
        with contextlib.suppress(OSError):
            for entry in sorted(os.listdir(folder or ".")):
                if entry.endswith((".dist-info", ".egg-info")):
                    name = re.sub(r"[_.]+", "-", entry.rpartition(".")[0].split("-")[0]).lower()
                    if name not in seen:
                        seen.add(name)
                        path = os.path.join(folder, entry, "entry_points.txt")
                        found += [EntryPoint(name, target) for target in _targets(path)]
    return found


def _targets(path: str) -> list[str]:
    try:
        with open(path, "rb") as file:
            text = file.read().decode(errors="replace")
    except OSError:
        return []
    section = text.partition(f"[{_GROUP}]")[2].partition("\n[")[0]
    return re.findall(r"^[^#=\n]+=\s*([\w.:]+)", section, re.MULTILINE)


def _entry_points() -> list[EntryPoint]:
    found = _scan_folders()
    if found and not any(os.path.isfile(entry) for entry in sys.path):
        return found
    from importlib.metadata import entry_points  # Zipped and frozen installs need the real thing.

    points = entry_points(group=_GROUP)
    return [EntryPoint(point.dist.name if point.dist else "?", point.value) for point in points]


@functools.cache
def installed() -> Registry:
    return Registry(list(dict.fromkeys(_entry_points())))


def get_codec(name: str, version: int | None = None) -> type[Codec]:
    """An installed codec's class: the one with this version of the bitstream, or the newest."""
    return installed().newest(name) if version is None else installed().decoder(name, version)
