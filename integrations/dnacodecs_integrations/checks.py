"""What every adapter does around an archive: one check before reading, and its name in errors."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator

import dnacodecs
from dnacodecs.paths import is_archive, is_url, shown


def check_joined(path: str) -> None:
    """Before a parser is given the text: the files of a collection must not run together."""
    if is_archive(path) and (is_url(path) or os.path.isfile(path)):
        # Damage is found by reading, after what is sound.
        with contextlib.suppress(dnacodecs.CorruptError), dnacodecs.Archive(path) as archive:
            archive.check_joined()


@contextlib.contextmanager
def naming(archive: str) -> Iterator[None]:
    try:
        yield
    except dnacodecs.DnzError as error:
        if isinstance(error, OSError):
            raise
        raise type(error)(f"{shown(archive)}: {error}") from error
