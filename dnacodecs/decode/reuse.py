"""Keeps the collection that was last closed, so that opening its next file costs only that file."""

from __future__ import annotations

import contextlib
import os
from collections import deque
from collections.abc import Hashable, Iterator

from dnacodecs.decode.contents import Contents
from dnacodecs.decode.store import DEFAULT_CACHE_SIZE
from dnacodecs.files.sources import FileSource, Source
from dnacodecs.rlz.scopes import Lookup

#: Of what it has decoded, no more than this stays.
_MOST_KEPT = 64 << 20
#: An archive's end has a check of every chunk of its last member.
_END_SIZE = 1 << 12
#: Whoever takes it has it alone. It holds no open file.
_idle: deque[tuple[Hashable, Contents]] = deque(maxlen=1)


@contextlib.contextmanager
def opened(
    source: Source, threads: int, lookup: Lookup, cache_size: int = DEFAULT_CACHE_SIZE
) -> Iterator[Contents]:
    """Neither it nor any store of it may be used afterwards."""
    key = _identity(source), threads, cache_size
    try:
        known, contents = _idle.pop()
    except IndexError:
        known = None
    if known == key:
        assert isinstance(source, FileSource) and isinstance(contents.store.source, FileSource)
        contents.store.source.take_file_of(source)
        contents.store.lookup, contents.store.memory = lookup, None
    else:
        contents = Contents(source, threads, cache_size, lookup)
    yield contents
    # Each reader is to be warned of damage, and to find the reference for itself.
    store = contents.store
    if key[0] and contents.end == source.size and store.source.mender is None:
        store.let_go(_MOST_KEPT)
        _idle.append((key, contents))


def _identity(source: Source) -> Hashable:
    """None unless it is a whole file on disk."""
    place = source.on_disk()
    if not place or place[1] or type(source) is not FileSource:
        return None
    status, size = os.fstat(place[0]), min(source.size, _END_SIZE)
    try:
        end = source.read_at(source.size - size, size)
    except OSError:  # Parity may mend it.
        return None
    return status.st_dev, status.st_ino, status.st_ctime_ns, source.size, end
