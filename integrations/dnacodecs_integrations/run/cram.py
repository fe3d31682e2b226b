"""The paths of references that a CRAM's header records."""

from __future__ import annotations

import contextlib
import os
import re
import zlib

import dnacodecs
from dnacodecs.paths import holds_text

#: The file's definition, and then the size of the container that has the header.
_SIZE_AT, _FRONT_SIZE = 26, 30
#: That container's own fields, and those of its first block, take no more than this.
_FIELDS_SIZE = 128
_LARGEST_HEADER = 1 << 28


def recorded_references(path: str) -> list[str]:
    """The command will say what is wrong with a file that cannot be read."""
    with (
        contextlib.suppress(OSError, dnacodecs.DnzError, zlib.error),
        dnacodecs.open(path) if holds_text(path) else open(path, "rb") as file,
    ):
        if (front := file.read(_FRONT_SIZE)).startswith(b"CRAM"):
            size = min(int.from_bytes(front[_SIZE_AT:], "little"), _LARGEST_HEADER)
            header = file.read(size + _FIELDS_SIZE)
            if (at := header.find(b"\x1f\x8b\x08", 0, _FIELDS_SIZE)) >= 0:
                header = zlib.decompressobj(31).decompress(header[at:], _LARGEST_HEADER)
            found = re.findall(rb"\tUR:(?:file:(?://)?)?([^\t\n\0]+)", header)
            return list(map(os.fsdecode, dict.fromkeys(found)))
    return []
