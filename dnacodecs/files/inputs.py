"""Opens a path, URL or file object for reading, in order or at random."""

from __future__ import annotations

import contextlib
import errno
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from typing import IO, Any

from dnacodecs.errors import LimitError, OptionError
from dnacodecs.files.paths import Place, is_url, path_of, regular_status
from dnacodecs.files.sources import FileSource, Source


def open_input(
    place: Place, storage_options: Mapping[str, Any] | None = None
) -> AbstractContextManager[IO[bytes]]:
    """A binary file to read from front to back. A caller's own file is left open."""
    path = path_of(place)
    if path is None:
        return contextlib.nullcontext(place)  # type: ignore[arg-type]
    if is_url(path):
        from dnacodecs.files import remote

        return remote.open_input(path, storage_options)
    return open(path, "rb", buffering=0)


def is_seekable(file: Any) -> bool:
    return bool(file.seekable()) if hasattr(file, "seekable") else hasattr(file, "seek")


def open_source(place: Place, storage_options: Mapping[str, Any] | None = None) -> Source:
    """An archive to read in any order. In a file object it starts at the current position."""
    path = path_of(place)
    if path is not None and is_url(path):
        from dnacodecs.files import remote

        return remote.open_source(path, storage_options)
    file: Any = place if path is None else open(path, "rb", buffering=0)  # noqa: SIM115
    if not is_seekable(file):
        if path is not None:
            file.close()
        raise OptionError("random access needs a seekable file, and this is a pipe or the like")
    return FileSource(file, file.tell(), owned=path is not None)


@contextlib.contextmanager
def seekable_copy(place: Place) -> Iterator[Place]:
    """The place itself, unless it is a pipe: then a temporary file with all that came through."""
    if is_url(path_of(place) or "") or regular_status(place):
        yield place
        return
    import shutil
    import tempfile

    with open_input(place) as file, tempfile.TemporaryFile() as copy:
        try:
            shutil.copyfileobj(file, copy, 1 << 20)
            copy.seek(0)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise
            copy.raw.close()  # Or closing would try to write the rest again.
            problem = f"a copy of the pipe's content does not fit in {tempfile.gettempdir()}"
            raise LimitError(f"{problem}: give a file, or set TMPDIR") from error
        yield copy
