"""The table of levels, and the checks on what a caller asks for."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from dnacodecs.codecs.contract import Codec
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
#: Further options by codec, for windows of FASTQ.
_FOR_READS: dict[str, dict[str, object]] = {"repeat": {"reads": True}}


class Method(NamedTuple):
    """How to compress. It pickles, and names the codec, so that another machine can follow it."""

    level: int
    codec_name: str
    options: dict[str, object]
    verify: bool
    #: Whether input that repeats itself is linked. Not so if a codec or an option was chosen.
    links: bool = False

    def codec(self) -> Codec:
        from dnacodecs.codecs import registry

        return registry.installed().newest(self.codec_name)(**self.options)

    def for_reads(self) -> Method:
        return self._replace(options=_FOR_READS.get(self.codec_name, {}) | self.options)


def choose_method(
    level: int = DEFAULT_LEVEL,
    codec: str | None = None,
    options: Mapping[str, object] | None = None,
    verify: bool | None = None,
) -> Method:
    from dnacodecs.codecs import registry

    if isinstance(level, bool) or level not in LEVELS:
        raise OptionError(f"level must be an integer from 1 to 9, not {level!r}")
    name, preset = LEVELS[level]
    if codec is not None and codec != name:
        name, preset = codec, {}
    links = level > 1 and name == LEVELS[level][0] and not options
    method = Method(int(level), name, preset | dict(options or {}), bool(verify), links)
    method.codec()  # Bad options are refused before anything is written.
    if verify is None:
        return method._replace(verify=not registry.installed().is_built_in(name))
    return method
