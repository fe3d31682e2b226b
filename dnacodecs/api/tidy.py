"""`dnacodecs.tidy`: FASTA or FASTQ for parsers that are stricter than `Archive`."""

from __future__ import annotations

import io
from collections.abc import Iterator
from typing import IO, Any

from dnacodecs.files.readers import BlockReader
from dnacodecs.files.sources import read_some
from dnacodecs.formats.cutter import Cutter
from dnacodecs.formats.tidy import Tidier
from dnacodecs.kernels import U8

#: A block of this size is still in the CPU's cache when its reader gets to it.
_BLOCK_SIZE = 1 << 20


def tidy(file: IO[bytes]) -> IO[bytes]:
    """A binary file that gives this one's text, less all that `Archive` overlooks in it.

    UTF-16 comes as UTF-8. Other formats and malformed records are passed on as they are.
    Closing it closes `file`.
    """
    raw: Any = BlockReader(_tidy_blocks(file), file.close)
    raw.name = getattr(file, "name", "")
    return io.BufferedReader(raw, 1 << 16)


def _tidy_blocks(file: IO[bytes]) -> Iterator[U8]:
    cutter, tidier = Cutter(_BLOCK_SIZE, level=1), Tidier()
    while size := read_some(file, cutter.space()):
        yield from map(tidier.tidy, cutter.fill(size))
    yield from map(tidier.tidy, cutter.finish())
