"""A plain copy of an archive, for a library that opens its paths in C."""

from __future__ import annotations

import contextlib
import os
import tempfile
from collections.abc import Callable, Iterator
from typing import Any

import dnacodecs
from dnacodecs_integrations.c_types import c_constructor, unlocked
from dnacodecs_integrations.paths import holds_text, name_of_text


@contextlib.contextmanager
def plain_copy(place: Any) -> Iterator[Any]:
    """Anything but an archive's path comes back as it is. An open copy outlives its name."""
    if not holds_text(place):
        yield place
        return
    path = os.fsdecode(place)
    with tempfile.TemporaryDirectory(prefix="dnz-") as folder:
        dnacodecs.decompress_file(path, copy := os.path.join(folder, name_of_text(path) or "text"))
        yield copy


def adapt_constructor(
    kind: Any, keyword: str, options: Callable[[dict[str, Any]], dict[str, Any]] = dict
) -> None:
    """Let a C class take an archive first. `options` changes its keywords when it gets one."""
    if getattr(kind.__new__, "__module__", None) == __name__:
        return
    construct = c_constructor(kind)

    def __new__(cls: type, /, *args: Any, **kwargs: Any) -> Any:
        if not holds_text(args[0] if args else kwargs.get(keyword)):
            return construct(cls, args, kwargs)
        with plain_copy(args[0] if args else kwargs.pop(keyword)) as path:
            return construct(cls, (path, *args[1:]), options(kwargs))

    with unlocked(kind):
        kind.__new__ = staticmethod(__new__)
