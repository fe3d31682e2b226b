"""The files that are not on the local disk as they appear: an archive's text and its indexes."""

from __future__ import annotations

import errno
from collections.abc import Callable
from dataclasses import dataclass, field

import dnacodecs
from dnacodecs_integrations.mount.archives import ArchiveCache
from dnacodecs_integrations.mount.dictionary import dictionary, dictionary_size
from dnacodecs_integrations.mount.storage import Source

#: Gives the bytes from a start to a stop.
Read = Callable[[int, int], bytes]


@dataclass(frozen=True)
class VirtualFile:
    archives: ArchiveCache = field(compare=False)
    source: Source

    def size(self) -> int:
        raise NotImplementedError

    def open(self) -> Read:
        raise NotImplementedError


class Text(VirtualFile):
    def size(self) -> int:
        members = self.source.member and self.archives.members(self.source._replace(member=None))
        if self.source.member and members and self.source.member in members:
            return members[self.source.member]
        return self.archives.cached(self, lambda: self.archives.reader(self.source).archive.size)

    def open(self) -> Read:
        reader = self.archives.reader(self.source)
        return lambda start, stop: reader.archive.read(start, stop)

    def format(self) -> str | None:
        """That of its records, if samtools would index them."""

        def find() -> str | None:
            reader = self.archives.reader(self.source)
            try:
                reader.archive.fai()
            except dnacodecs.NoRecordsError:
                return None
            return reader.archive.format

        return self.archives.cached((self, "format"), find)


class GeneratedIndex(VirtualFile):
    """A real file of the same name takes its place."""


class Fai(GeneratedIndex):
    def size(self) -> int:
        return self.archives.cached((self, "size"), lambda: len(self._bytes()))

    def open(self) -> Read:
        data = self._bytes()
        return lambda start, stop: data[start:stop]

    def _bytes(self) -> bytes:
        def find() -> bytes:
            reader = self.archives.reader(self.source)
            return b"".join(reader.archive.fai())

        return self.archives.cached(self, find)


@dataclass(frozen=True)
class Dictionary(GeneratedIndex):
    #: Where its FASTA file is seen.
    path: str

    def size(self) -> int:
        def find() -> int:
            reader = self.archives.reader(self.source)
            return dictionary_size(reader.archive, self.path)

        return self.archives.cached((self, "size"), find)

    def open(self) -> Read:
        reader = self.archives.reader(self.source)
        data = self.archives.cached(self, lambda: dictionary(reader.archive, self.path))
        if len(data) != self.size():
            raise dnacodecs.UnsupportedError("it has comments or odd bytes: use samtools dict")
        return lambda start, stop: data[start:stop]


class RemoteFile(VirtualFile):
    """A file of a remote store that is not an archive."""

    def size(self) -> int:
        return self.source.status.size

    def open(self) -> Read:
        return self._read

    def _read(self, start: int, stop: int) -> bytes:
        stop = min(stop, self.size())
        data = self.archives.storage.read(self.source.place, start, stop) if start < stop else b""
        if len(data) != max(stop - start, 0):
            raise OSError(errno.EIO, "it has changed, or its server does not give ranges")
        return data
