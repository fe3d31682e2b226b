"""Lets xopen read and write archives, and so dnaio and cutadapt."""

from __future__ import annotations

import functools
from typing import Any

import dnacodecs
from dnacodecs.paths import holds_text


def adapt(xopen: Any) -> None:
    """`xopen` itself stays, since others may have imported it already."""
    theirs = xopen._file_or_path_to_binary_stream
    if hasattr(theirs, "__wrapped__"):
        return

    @functools.wraps(theirs)
    def open_stream(place: Any, mode: str) -> tuple[Any, bool]:
        return (dnacodecs.open(place, mode), True) if holds_text(place) else theirs(place, mode)

    xopen._file_or_path_to_binary_stream = open_stream
