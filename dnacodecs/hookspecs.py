"""The pluggy hooks through which codecs and models arrive."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from dnacodecs.codecs.contract import Codec, StreamModel

hookspec = pluggy.HookspecMarker("dnacodecs")
hookimpl = pluggy.HookimplMarker("dnacodecs")


@hookspec
def dnacodecs_codecs() -> Iterable[type[Codec]]:  # type: ignore[empty-body]
    """Give the plugin's codec classes, one for each bitstream version that it can decode."""


@hookspec
def dnacodecs_models() -> Iterable[type[StreamModel]]:  # type: ignore[empty-body]
    """Give the plugin's model classes, one for each bitstream version that it can decode."""
