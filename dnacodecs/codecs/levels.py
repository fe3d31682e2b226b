"""The table of levels, and the checks on what a caller asks for."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from importlib import import_module
from typing import NamedTuple

from dnacodecs.codecs.contract import MODEL_KINDS, Codec, StreamModel
from dnacodecs.errors import OptionError

DEFAULT_LEVEL = 3
#: From here on a window is decoded whole, and slowly.
MIXING_LEVEL = 7
LEVELS: dict[int, tuple[str, dict[str, object]]] = {
    1: ("twobit", {}),
    **{level: ("repeat", {"effort": level - 1}) for level in range(2, 4)},
    **{level: ("repeat", {"effort": level - 1, "frame": 8192}) for level in range(4, 7)},
    **{level: ("mixer", {"effort": level - 6}) for level in range(7, 10)},
}
#: Shares of parity are in hundredths of a percent.
LEAST_SHARE, _USUAL_SHARE, WHOLE_SHARE = 50, 100, 10_000
_USUAL_PARITY_FROM = 1_000_000
#: Further options by codec, for windows of FASTQ.
_FOR_READS: dict[str, dict[str, object]] = {"repeat": {"reads": True}}


#: The format's methods stand for these. So no plugin can take their place, and a reader that needs
#: one does not load every plugin.
_DEFAULT_MODELS = {
    "names": ("names", "Fields"),
    "qualities": ("qualities", "Contexts"),
    "residues": ("alignment", "Alignment"),
    "text": ("zstd", "Zstd"),
}


def default_model(kind: str) -> type[StreamModel]:
    package, name = _DEFAULT_MODELS[kind]
    return getattr(import_module(f"dnacodecs_plugins.{package}"), name)


class Models(NamedTuple):
    """How to store the streams other than the bases. The mappings are by kind of stream."""

    level: int
    names: Mapping[str, str] = {}
    options: Mapping[str, Mapping[str, object]] = {}
    #: The kinds whose payloads are decoded and compared before they are kept.
    verified: tuple[str, ...] = ()

    def model(self, kind: str) -> StreamModel:
        from dnacodecs.codecs.registry import get_model

        chosen = get_model(self.names[kind]) if kind in self.names else default_model(kind)
        if kind not in chosen.kinds:
            raise OptionError(f"model {chosen.name} is for {', '.join(chosen.kinds)}, not {kind}")
        model = chosen(**self.options.get(kind, {}))
        if chosen.level is StreamModel.level:
            vars(model).setdefault("level", self.level)
        return model


class Method(NamedTuple):
    """How to compress. It pickles, and names the codec, so that another machine can follow it."""

    level: int
    codec_name: str
    options: dict[str, object]
    verify: bool
    models: Models
    #: Whether input that repeats itself is linked. Not so if a codec or an option was chosen.
    links: bool = False
    #: The share of parity, and the least size of a member that gets it. None if none was chosen.
    parity: tuple[int, int] | None = None

    def codec(self) -> Codec:
        from dnacodecs.codecs import registry

        return registry.installed().newest(self.codec_name)(**self.options)

    def protected(self, share: int = 0) -> Method:
        """Unless parity was chosen: this share, that of an archive which is added to, or "auto"."""
        return self._replace(parity=self.parity or ((share, 0) if share else _parity("auto")))

    def for_reads(self) -> Method:
        return self._replace(options=_FOR_READS.get(self.codec_name, {}) | self.options)


def choose_method(
    level: int = DEFAULT_LEVEL,
    codec: str | None = None,
    options: Mapping[str, object] | None = None,
    verify: bool | None = None,
    models: Mapping[str, str] | None = None,
    parity: float | str | None = None,
) -> Method:
    from dnacodecs.codecs import registry

    if isinstance(level, bool) or level not in LEVELS:
        raise OptionError(f"level must be an integer from 1 to 9, not {level!r}")
    name, preset = LEVELS[level]
    if codec is not None and codec != name:
        name, preset = codec, {}
    options = dict(options or {})
    of_models = {key: options.pop(key) for key in list(options) if "." in str(key)}
    chosen = _choose_models(int(level), models or {}, of_models, verify)
    links = level > 1 and name == LEVELS[level][0] and not options
    method = Method(
        int(level), name, preset | options, bool(verify), chosen, links, _parity(parity)
    )
    method.codec()  # Bad options are refused before anything is written.
    if verify is None:
        return method._replace(verify=not registry.installed().is_built_in(name))
    return method


def _parity(given: float | str | None) -> tuple[int, int] | None:
    if given is None or given == "auto":
        return None if given is None else (_USUAL_SHARE, _USUAL_PARITY_FROM)
    with contextlib.suppress(ValueError):
        share = float(str(given).removesuffix("%")) * WHOLE_SHARE / 100
        if not share or LEAST_SHARE <= share <= WHOLE_SHARE:
            return round(share), 0
    raise OptionError(
        f'parity must be a percentage from 0.5 to 100, or 0, or "auto", not {given!r}'
    )


def _choose_models(
    level: int, names: Mapping[str, str], options: Mapping[str, object], verify: bool | None
) -> Models:
    from dnacodecs.codecs.registry import installed_models

    if not isinstance(names, Mapping):
        raise OptionError(f"models must be a mapping such as {{'qualities': NAME}}, not {names!r}")
    by_kind: dict[str, dict[str, object]] = {}
    for key, value in options.items():
        kind, _, option = key.partition(".")
        by_kind.setdefault(kind, {})[option] = value
    models = Models(level, dict(names), by_kind)
    for kind in [*names, *by_kind]:
        if kind not in MODEL_KINDS:
            raise OptionError(f"a model is for one of {', '.join(MODEL_KINDS)}, not {kind!r}")
        models.model(kind)
    if verify is None:
        foreign = (kind for kind in names if not installed_models().is_built_in(names[kind]))
        return models._replace(verified=tuple(foreign))
    return models._replace(verified=MODEL_KINDS if verify else ())
