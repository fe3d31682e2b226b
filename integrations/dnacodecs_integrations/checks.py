"""What every adapter does around an archive: one check before reading, and its name in errors."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from typing import Any

import dnacodecs
from dnacodecs.paths import is_archive, is_pattern, is_url, join_inside, shown, split_inside


def check_joined(path: str) -> None:
    """Before a parser is given the text: the files of a collection must not run together."""
    if is_archive(path) and (is_url(path) or os.path.isfile(path)):
        # Damage is found by reading, after what is sound.
        with contextlib.suppress(dnacodecs.CorruptError), dnacodecs.Archive(path) as archive:
            archive.check_joined()


def expanded(path: str, **reading: Any) -> list[str]:
    """The path of each file that all.dnz/*.fa matches. Any other path stays as it is."""
    holder, inside = split_inside(path)
    if inside is None or not is_pattern(inside):
        return [path]
    with naming(path), dnacodecs.Collection(path, **reading) as files:
        # *.gz means those that were compressed, under the names that they had.
        names = (
            (inside.endswith(".gz") and files.stat(name).original_name) or name for name in files
        )
        return [join_inside(holder, name) for name in names]


@contextlib.contextmanager
def naming(archive: str) -> Iterator[None]:
    try:
        yield
    except dnacodecs.DnzError as error:
        if isinstance(error, OSError):
            raise
        raise type(error)(f"{shown(archive)}: {error}") from error
