"""The files that are not on the local disk as they appear: an archive's text and its indexes."""

from __future__ import annotations

import errno
from collections.abc import Callable
from dataclasses import dataclass, field

import dnacodecs
from dnacodecs_integrations.mounting.dictionary import dictionary, dictionary_size
from dnacodecs_integrations.mounting.library import Library
from dnacodecs_integrations.mounting.places import Source

#: Gives the bytes from a start to a stop.
Read = Callable[[int, int], bytes]


@dataclass(frozen=True)
class Content:
    library: Library = field(compare=False)
    source: Source

    def size(self) -> int:
        raise NotImplementedError

    def open(self) -> Read:
        raise NotImplementedError


class Text(Content):
    def size(self) -> int:
        members = self.source.member and self.library.members(self.source._replace(member=None))
        if self.source.member and members and self.source.member in members:
            return members[self.source.member]
        return self.library.fact(self, lambda: self.library.reader(self.source).archive.size)

    def open(self) -> Read:
        reader = self.library.reader(self.source)
        return lambda start, stop: reader.archive.read(start, stop)

    def format(self) -> str | None:
        """That of its records, if samtools would index them."""

        def find() -> str | None:
            reader = self.library.reader(self.source)
            try:
                reader.archive.fai()
            except dnacodecs.NoRecordsError:
                return None
            return reader.archive.format

        return self.library.fact((self, "format"), find)


class Derived(Content):
    """A real file of the same name takes its place."""


class Index(Derived):
    def size(self) -> int:
        return self.library.fact((self, "size"), lambda: len(self._bytes()))

    def open(self) -> Read:
        data = self._bytes()
        return lambda start, stop: data[start:stop]

    def _bytes(self) -> bytes:
        def find() -> bytes:
            reader = self.library.reader(self.source)
            return b"".join(reader.archive.fai())

        return self.library.fact(self, find)


@dataclass(frozen=True)
class Dictionary(Derived):
    #: Where its FASTA file is seen.
    path: str

    def size(self) -> int:
        def find() -> int:
            reader = self.library.reader(self.source)
            return dictionary_size(reader.archive, self.path)

        return self.library.fact((self, "size"), find)

    def open(self) -> Read:
        reader = self.library.reader(self.source)
        data = self.library.fact(self, lambda: dictionary(reader.archive, self.path))
        if len(data) != self.size():
            raise dnacodecs.UnsupportedError("it has comments or odd bytes: use samtools dict")
        return lambda start, stop: data[start:stop]


class RemoteFile(Content):
    """A file of a remote store that is not an archive."""

    def size(self) -> int:
        return self.source.status.size

    def open(self) -> Read:
        return self._read

    def _read(self, start: int, stop: int) -> bytes:
        stop = min(stop, self.size())
        data = self.library.places.read(self.source.place, start, stop) if start < stop else b""
        if len(data) != max(stop - start, 0):
            raise OSError(errno.EIO, "it has changed, or its server does not give ranges")
        return data
