"""Lets pysam, pyfastx and mappy, which open their paths in C, open archives.

Their classes stay the objects that they were. A stand-in would need a metaclass to pass
`isinstance`, which clashes with those of users' subclasses, and an earlier import would miss it.
"""

from __future__ import annotations

import contextlib
import functools
import os
import tempfile
from collections.abc import Callable, Iterator
from typing import Any

import dnacodecs
from dnacodecs.paths import holds_text, name_of_text
from dnacodecs_integrations.c_types import c_constructor, unlocked


def adapt_pysam(pysam: Any) -> None:
    for kind in (pysam.FastaFile, pysam.FastxFile):
        if not _is_adapted(kind):
            _adapt_pysam_reader(kind, takes_index=kind is pysam.FastaFile)


def adapt_pyfastx(pyfastx: Any) -> None:
    _give_copies(pyfastx.Fastx, "file_name")
    for kind in (pyfastx.Fasta, pyfastx.Fastq):  # An index on disk could be that of older text.
        _give_copies(kind, "file_name", index_file=":memory:")


def adapt_mappy(mappy: Any) -> None:
    _give_copies(mappy.Aligner, "fn_idx_in")
    read = getattr(mappy.fastx_read, "__wrapped__", mappy.fastx_read)

    @functools.wraps(read)
    def fastx_read(fn: Any, *arguments: Any, **named: Any) -> Iterator[Any]:
        with _plain_copy(fn) as path:
            records = read(path, *arguments, **named)
            first = next(records, None)  # It opens the file only now.
        if first is not None:
            yield first
            yield from records

    mappy.fastx_read = fastx_read


@contextlib.contextmanager
def _plain_copy(place: Any) -> Iterator[Any]:
    """Anything but an archive's path comes back as it is. An open copy outlives its name."""
    if not holds_text(place):
        yield place
        return
    path = os.fsdecode(place)
    with tempfile.TemporaryDirectory(prefix="dnz-") as folder:
        dnacodecs.decompress_file(path, copy := os.path.join(folder, name_of_text(path) or "text"))
        yield copy


def _is_adapted(kind: type) -> bool:
    return getattr(kind.__new__, "__module__", None) == __name__


def _reroute(kind: Any, keyword: str, for_archive: Callable[..., Any]) -> None:
    """`for_archive` takes the C constructor and its arguments, if the first is an archive."""
    construct = c_constructor(kind)

    def __new__(cls: type, /, *args: Any, **kwargs: Any) -> Any:
        if holds_text(args[0] if args else kwargs.get(keyword)):
            return for_archive(construct, cls, args, kwargs)
        return construct(cls, args, kwargs)

    with unlocked(kind):
        kind.__new__ = staticmethod(__new__)


def _give_copies(kind: type, keyword: str, **options: Any) -> None:
    def on_copy(construct: Any, cls: type, args: Any, kwargs: Any) -> Any:
        with _plain_copy(args[0] if args else kwargs.pop(keyword)) as path:
            return construct(cls, (path, *args[1:]), kwargs | options)

    if not _is_adapted(kind):
        _reroute(kind, keyword, on_copy)


def _adapt_pysam_reader(kind: Any, takes_index: bool) -> None:
    open_plain = kind._open

    def as_ours(construct: Any, cls: type, args: Any, kwargs: Any) -> Any:
        if cls is kind:
            return getattr(dnacodecs, kind.__name__)(*args, **kwargs)
        return construct(cls, args, kwargs)

    def _open(self: Any, filename: Any, *args: Any, **kwargs: Any) -> Any:
        """A subclass of a C type needs a real handle, so htslib is given a plain copy."""
        if takes_index and holds_text(filename):  # One beside the archive could be out of date.
            args, kwargs = (), {}
        with _plain_copy(filename) as path:
            return open_plain(self, path, *args, **kwargs)

    _reroute(kind, "filename", as_ours)
    with unlocked(kind):
        kind._open = _open
