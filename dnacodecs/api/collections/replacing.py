"""What `pack` will not overwrite even when told to, since it may be the only copy."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Container, Iterable

from dnacodecs.access.contents import Contents
from dnacodecs.container.chunks import MAGIC
from dnacodecs.errors import CorruptError, OptionError
from dnacodecs.files import naming
from dnacodecs.files.inputs import open_source
from dnacodecs.files.remarks import listening


def refuse_other_file(path: str) -> None:
    """With the archive's name forgotten, `-o *.fa` makes the first genome the output."""
    status = naming.regular_status(path)
    if status and status.st_size and naming.without_suffix(path) is None:
        with open(path, "rb") as file:
            if file.read(len(MAGIC)) != MAGIC:
                problem = "it is not an archive, so it is not replaced: name a new output"
                raise OptionError(f"{path}: {problem}")


def lies_in(path: str, folders: Iterable[str]) -> bool:
    place = os.path.realpath(path)
    return any(place.startswith(os.path.join(os.path.realpath(top), "")) for top in folders)


def names_in(path: str) -> list[str]:
    """Those of a collection, and none for anything else."""
    with (
        contextlib.closing(open_source(path)) as source,
        listening(lambda *said: None),
        contextlib.suppress(OptionError, CorruptError),
    ):
        return list(Contents(source, 1).numbers)
    return []


def refuse_loss(path: str, old: Iterable[str], new: Container[str]) -> None:
    if lost := [name for name in old if name not in new]:
        more = f" and {len(lost) - 1:,} more" if lost[1:] else ""
        raise OptionError(
            f"{path}: replacing it would lose {lost[0]!r}{more}: "
            "add to it with --append, or remove it first"
        )
