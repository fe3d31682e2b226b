"""Lets xopen read and write archives, and so dnaio and cutadapt."""

from __future__ import annotations

import functools
from typing import Any

import dnacodecs
from dnacodecs.paths import holds_text, plain_path


def adapt(xopen: Any) -> None:
    """`xopen` itself stays, since others may have imported it already."""
    theirs = xopen._file_or_path_to_binary_stream
    if hasattr(theirs, "__wrapped__"):
        return

    @functools.wraps(theirs)
    def open_stream(place: Any, mode: str) -> tuple[Any, bool]:
        return (dnacodecs.open(place, mode), True) if holds_text(place) else theirs(place, mode)

    xopen._file_or_path_to_binary_stream = open_stream


def adapt_dnaio(module: Any) -> None:
    """So that x.fq.dnz is written as FASTQ, and x.fa.dnz as FASTA."""
    theirs = getattr(
        module._detect_format_from_name, "__wrapped__", module._detect_format_from_name
    )
    module._detect_format_from_name = functools.wraps(theirs)(lambda name: theirs(plain_path(name)))
