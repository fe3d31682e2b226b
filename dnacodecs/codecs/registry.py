"""Finds the installed codecs and models. A plugin that fails is noted, and stops no other."""

from __future__ import annotations

import contextlib
import functools
import os
import re
import sys
from collections.abc import Iterator
from importlib import import_module
from typing import Generic, NamedTuple, TypeVar

import pluggy

from dnacodecs import hookspecs
from dnacodecs.codecs.contract import MODEL_KINDS, NAME_PATTERN, Algorithm, Codec, StreamModel
from dnacodecs.errors import OptionError, PluginError, UnsupportedError

_GROUP = "dnacodecs"
Role = TypeVar("Role", bound=Algorithm)


class EntryPoint(NamedTuple):
    distribution: str
    target: str

    @property
    def module(self) -> str:
        return self.target.partition(":")[0]

    def __str__(self) -> str:
        return f"{self.target} (from {self.distribution})"


class Registry(Generic[Role]):
    """The codecs of these plugins, or their models."""

    def __init__(self, entry_points: list[EntryPoint], role: type[Role]) -> None:
        self._entry_points, self._role, self._noun = entry_points, role, role._noun
        #: What each plugin that has been loaded offers, or what went wrong with it.
        self._loaded: dict[EntryPoint, list[type[Algorithm]] | str] = {}
        self._by_name: dict[str, list[tuple[type[Role], EntryPoint]]] = {}

    @property
    def failures(self) -> list[str]:
        """What went wrong with each plugin that could not be loaded."""
        self._offered_by(self._entry_points)
        return [loaded for loaded in self._loaded.values() if isinstance(loaded, str)]

    def names(self) -> list[str]:
        offered = (offer.name for offer, _ in self._offered_by(self._entry_points))
        return sorted({*offered, *self._by_name})

    def provider(self, name: str) -> EntryPoint:
        return self._offers(name)[0][1]

    def is_built_in(self, name: str) -> bool:
        return self.provider(name).distribution == "dnacodecs"

    def newest(self, name: str) -> type[Role]:
        """The class that new archives are written with."""
        versions = self._versions(name)
        if not versions:
            known = ", ".join(self.names())
            raise OptionError(f"there is no {self._noun} {name!r}; there are {known}{self._hint()}")
        return versions[max(versions)]

    def decoder(self, name: str, version: int) -> type[Role]:
        versions = self._versions(name)
        if version not in versions:
            remedy = "upgrade its plugin" if versions else "install the plugin that provides it"
            needed = f"{self._noun} {name!r}, version {version}"
            raise UnsupportedError(f"the archive needs {needed}: {remedy}{self._hint()}")
        return versions[version]

    @contextlib.contextmanager
    def including(self, offer: type[Role]) -> Iterator[None]:
        """Let a class stand for its name for a while, installed or not."""
        check_declaration(offer, self._role)
        before = self._by_name
        self._by_name = before | {offer.name: [(offer, EntryPoint("a test", offer.__module__))]}
        try:
            yield
        finally:
            self._by_name = before

    def _offers(self, name: str) -> list[tuple[type[Role], EntryPoint]]:
        """Loading takes time. If one of our plugins has this name, our others need not be asked."""
        if name in self._by_name:
            return self._by_name[name]
        points, own = self._entry_points, EntryPoint("dnacodecs", f"dnacodecs_plugins.{name}")
        if own in points:
            points = [one for one in points if one == own or one.distribution != own.distribution]
        if offers := [found for found in self._offered_by(points) if found[0].name == name]:
            self._by_name[name] = offers
        return offers

    def _offered_by(self, points: list[EntryPoint]) -> list[tuple[type[Role], EntryPoint]]:
        for point in [point for point in points if point not in self._loaded]:
            try:
                self._loaded[point] = _load(point)
            except (Exception, SystemExit) as error:
                problem = f"{type(error).__name__}: {error}"
                self._loaded[point] = f"plugin {point} failed to load: {problem}"
        return [
            (offer, point)
            for point in points
            if not isinstance(loaded := self._loaded[point], str)
            for offer in loaded
            if issubclass(offer, self._role)
        ]

    def _versions(self, name: str) -> dict[int, type[Role]]:
        offers = self._offers(name)
        versions = {offer.version: offer for offer, _ in offers}
        if len(versions) < len(offers) or len({provider for _, provider in offers}) > 1:
            providers = " and by ".join(str(provider) for _, provider in offers)
            raise PluginError(f"{self._noun} {name!r} is provided by {providers}: uninstall one")
        return versions

    def _hint(self) -> str:
        return "".join(f" ({failure})" for failure in self.failures)


def check_declaration(offer: object, role: type[Algorithm]) -> None:
    if not (isinstance(offer, type) and issubclass(offer, role)):
        raise PluginError(f"{offer!r} is not a subclass of dnacodecs.{role.__name__}")
    name, kinds = getattr(offer, "name", None), getattr(offer, "kinds", ())
    if not isinstance(name, str) or not re.fullmatch(NAME_PATTERN, name):
        raise PluginError(
            f"the name of {offer.__name__} is {name!r}, and must match {NAME_PATTERN}"
        )
    if type(offer.version) is not int or not 0 < offer.version < 1 << 31:
        raise PluginError(f"the version of {offer.__name__} must be a positive integer")
    if role is StreamModel and not (kinds and set(kinds) <= set(MODEL_KINDS)):
        raise PluginError(f"the kinds of {offer.__name__} must be a tuple from {MODEL_KINDS}")


def _load(entry_point: EntryPoint) -> list[type[Algorithm]]:
    module, _, attribute = entry_point.target.partition(":")
    plugin = functools.reduce(getattr, filter(None, attribute.split(".")), import_module(module))
    # A manager each, since one call of a shared one would stop at the first plugin that raises.
    manager = pluggy.PluginManager(_GROUP)
    manager.add_hookspecs(hookspecs)
    manager.register(plugin)
    manager.check_pending()
    hooks = {Codec: manager.hook.dnacodecs_codecs, StreamModel: manager.hook.dnacodecs_models}
    offers = [(offer, role) for role, hook in hooks.items() for given in hook() for offer in given]
    if not offers:
        raise PluginError("it has no dnacodecs_codecs or dnacodecs_models hook that gives a class")
    for offer, role in offers:
        check_declaration(offer, role)
    return [offer for offer, _ in offers]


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
def installed() -> Registry[Codec]:
    return Registry(list(dict.fromkeys(_entry_points())), Codec)


@functools.cache
def installed_models() -> Registry[StreamModel]:
    return Registry(list(dict.fromkeys(_entry_points())), StreamModel)


def get_codec(name: str, version: int | None = None) -> type[Codec]:
    """An installed codec's class: the one with this version of the bitstream, or the newest."""
    return installed().newest(name) if version is None else installed().decoder(name, version)


def get_model(name: str, version: int | None = None) -> type[StreamModel]:
    """As `get_codec`, for a model."""
    models = installed_models()
    return models.newest(name) if version is None else models.decoder(name, version)
