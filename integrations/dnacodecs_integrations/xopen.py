"""Lets xopen read and write archives, and so dnaio and cutadapt."""

from __future__ import annotations

import functools
import sys
from typing import Any

import dnacodecs
from dnacodecs_integrations.paths import holds_text


def adapt(name: str) -> None:
    """`xopen` itself stays, since others may have imported it already."""
    xopen: Any = sys.modules[name]
    theirs = xopen._file_or_path_to_binary_stream
    if hasattr(theirs, "__wrapped__"):
        return

    @functools.wraps(theirs)
    def open_stream(place: Any, mode: str) -> tuple[Any, bool]:
        return (dnacodecs.open(place, mode), True) if holds_text(place) else theirs(place, mode)

    xopen._file_or_path_to_binary_stream = open_stream
