"""Teaches pysam's reader classes to open archives.

The classes stay the objects that they were. A stand-in would need a metaclass to pass `isinstance`,
which clashes with those of users' subclasses, and an earlier `from pysam import` would miss it.
"""

from __future__ import annotations

import sys
from typing import Any

import dnacodecs
from dnacodecs_integrations.c_types import c_constructor, unlocked
from dnacodecs_integrations.paths import holds_text
from dnacodecs_integrations.plain_copy import plain_copy

#: For each class that pysam and we both have, pysam's older name for it, which is a subclass.
_OLDER_NAMES = {"FastaFile": "Fastafile", "FastxFile": "FastqFile"}


def adapt(name: str) -> None:
    pysam = sys.modules[name]
    for reader, older in _OLDER_NAMES.items():
        real = getattr(pysam, reader)
        if getattr(real._open, "__module__", None) == __name__:
            continue
        classes = [real, *filter(None, [getattr(pysam, older, None)])]
        for kind, construct in [(kind, c_constructor(kind)) for kind in classes]:
            _adapt_constructor(kind, construct, reader)
        _adapt_opening(real, takes_index=reader == "FastaFile")


def _adapt_constructor(real: Any, construct: Any, our_name: str) -> None:
    def __new__(cls: type, /, *args: Any, **kwargs: Any) -> Any:
        if cls is not real or not holds_text(args[0] if args else kwargs.get("filename")):
            return construct(cls, args, kwargs)
        reader = getattr(dnacodecs, our_name)(*args, **kwargs)
        if real.__name__ != our_name:
            reader._pysam_name = real.__name__
        return reader

    with unlocked(real):
        real.__new__ = staticmethod(__new__)


def _adapt_opening(real: Any, takes_index: bool) -> None:
    open_plain = real._open

    def _open(self: Any, filename: Any, *args: Any, **kwargs: Any) -> Any:
        """A subclass of a C type needs a real handle, so htslib is given a plain copy."""
        if not holds_text(filename):
            return open_plain(self, filename, *args, **kwargs)
        with plain_copy(filename) as copy:
            if takes_index:  # An index beside the archive could be out of date.
                args, kwargs = (), {}
            return open_plain(self, copy, *args, **kwargs)

    with unlocked(real):
        real._open = _open
