"""`SeqIO.index` and `index_db` from an archive's own index, with no scan."""

from __future__ import annotations

import contextlib
import functools
import io
import operator
import os
import weakref
from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping
from itertools import count, repeat
from typing import Any

from Bio import SeqIO
from Bio.Seq import Seq, SequenceDataAbstractBaseClass
from Bio.SeqRecord import SeqRecord

import dnacodecs
from dnacodecs.paths import holds_text
from dnacodecs_integrations.biopython.formats import of_records
from dnacodecs_integrations.biopython.handles import Request

_FORMATS = ("fasta", "fastq", "fastq-sanger", "fastq-solexa", "fastq-illumina")
#: A longer sequence stays lazy when its index closes, and keeps the archive open.
_LONGEST_LOADED = 1 << 24
_ANNOTATED = {"genbank": "genbank", "gb": "genbank", "embl": "embl"}


def adapt(module: Any) -> None:
    proxies = module._FormatToRandomAccess
    for name in (*_FORMATS, *_ANNOTATED):
        proxies[name] = functools.partial(_open_proxy, proxies[name])


def _open_proxy(scanning_proxy: Callable[[Any, str], Any], filename: Any, format: str) -> Any:
    if holds_text(filename):
        archive = dnacodecs.Archive(os.fsdecode(filename))
        try:
            is_detected = getattr(filename, "is_detected", False)
            is_own = _ANNOTATED.get(format, format).startswith(of_records(archive))
            if is_own and (is_detected or not archive.has_asides):
                # Where htslib balks, as at a byte-order mark, Biopython has a reading of its own.
                if not is_detected and format not in _ANNOTATED:
                    archive.fai()
                # Only `index` passes a request. A database outlasts us, so it gets true offsets.
                proxy = _Proxy if isinstance(filename, Request) else _OffsetProxy
                return proxy(archive, format, is_detected)
        except dnacodecs.NoRecordsError:
            pass
        archive.close()
    return scanning_proxy(filename, format)


class LazySequence(SequenceDataAbstractBaseClass):
    """A record's letters, decoded when they are asked for, or when their index closes."""

    __slots__ = ("__weakref__", "_length", "_number", "_source")

    def __init__(self, archive: dnacodecs.Archive, number: int) -> None:
        self._source: dnacodecs.Archive | bytes = archive
        self._number, self._length = number, archive.length(number)

    def load(self) -> None:
        if self._length <= _LONGEST_LOADED:
            with contextlib.suppress(dnacodecs.DnzError, OSError):  # Using it will say so.
                self._source = self[:]

    def __reduce__(self) -> tuple[Any, ...]:
        return bytes, (self[:],)

    def __deepcopy__(self, memo: object) -> LazySequence:
        return self

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, slice):
            at = operator.index(key)
            if not -self._length <= at < self._length:
                raise IndexError("index out of range")
            return self._letters(at % self._length, at % self._length + 1)[0]
        wanted = range(self._length)[key]
        if not wanted:
            return b""
        first, last = sorted((wanted[0], wanted[-1]))
        return self._letters(first, last + 1)[:: wanted.step]

    def _letters(self, start: int, stop: int) -> bytes:
        if isinstance(source := self._source, bytes):
            return source[start:stop]
        return source.fetch(self._number, start, stop).encode("latin-1")


def _load_all(sequences: Mapping[int, LazySequence]) -> None:
    for sequence in list(sequences.values()):
        sequence.load()


class _Proxy:
    """What `SeqIO.index` reads records through. It knows them by number, in place of an offset."""

    def __init__(self, archive: dnacodecs.Archive, format: str, tidies: bool) -> None:
        self._opened: dnacodecs.Archive | None = archive
        self._format, self._tidies = format, tidies
        self._given = weakref.WeakValueDictionary[int, LazySequence]()
        self._load_given = weakref.finalize(self, _load_all, self._given)
        self._load_given.atexit = False

    @property
    def _handle(self) -> _Proxy:
        """Biopython calls `close` on this, and for a database `seek` and `read`."""
        return self

    @property
    def _archive(self) -> dnacodecs.Archive:
        if self._opened is None:
            raise ValueError("I/O operation on closed file")
        return self._opened

    def close(self) -> None:
        self._load_given()
        self._opened = None  # It closes once the last sequence that needs it has gone.

    def __iter__(self) -> Iterator[tuple[str, int, int]]:
        return zip(self._archive.names, count(), repeat(0))

    def get_raw(self, offset: int) -> bytes:
        return self._archive.read(*self._archive.text_range(self._number_at(offset)))

    def _plain_read(self, number: int) -> bytes | None:
        """A read from its parts, if its size shows that it has no more. That spares its block."""
        archive = self._archive
        (start, stop), length = archive.text_range(number), archive.length(number)
        header = archive.header(number).encode("utf-8", "surrogateescape")
        if stop - start != len(header) + 2 * length + len(b"@\n\n+\n\n"):
            return None
        parts = archive.fetch(number), archive.fetch_qualities(number)
        return b"@%b\n%b\n+\n%b\n" % (header, *(part.encode("latin-1") for part in parts))

    def get(self, offset: int) -> SeqRecord:
        archive, number = self._archive, self._number_at(offset)
        if self._format != "fasta":
            is_read = self._format.startswith("fastq")
            raw = (is_read and self._plain_read(number)) or self.get_raw(offset)
            raw = dnacodecs.tidy(io.BytesIO(raw)).read() if self._tidies else raw
            text = raw.decode("utf-8-sig" if self._tidies else "utf-8", "surrogateescape")
            return next(SeqIO.parse(io.StringIO(text, newline=None), self._format))
        title = archive.header(number).rstrip()
        name = title.split(None, 1)[0] if title else ""
        sequence = self._given.setdefault(number, LazySequence(archive, number))
        return SeqRecord(Seq(sequence), name, name, title)

    def _number_at(self, offset: int) -> int:
        return offset


class _OffsetProxy(_Proxy):
    """For `index_db`, which stores offsets in the original text."""

    _position = 0

    def seek(self, offset: int) -> None:
        self._position = offset

    def read(self, size: int) -> bytes:
        return self._archive.read(self._position, self._position + size)

    def __iter__(self) -> Iterator[tuple[str, int, int]]:
        for number, name in enumerate(self._archive.names):
            start, stop = self._archive.text_range(number)
            yield name, start, stop - start

    def _number_at(self, offset: int) -> int:
        archive = self._archive
        number = bisect_left(range(len(archive)), offset, key=lambda n: archive.text_range(n)[0])
        if number == len(archive) or archive.text_range(number)[0] != offset:
            raise ValueError(f"no record starts at byte {offset}: the index is out of date")
        return number
