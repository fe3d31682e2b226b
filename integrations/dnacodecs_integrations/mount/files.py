"""The files that are not on the local disk as they appear: an archive's text and its indexes."""

from __future__ import annotations

import contextlib
import errno
import functools
import gzip
import hashlib
import os
import re
import tempfile
import threading
import weakref
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import IO

import dnacodecs
from dnacodecs_integrations.mount import bgzf
from dnacodecs_integrations.mount.archives import ArchiveCache
from dnacodecs_integrations.mount.storage import Source

#: Gives the bytes from a start to a stop.
Read = Callable[[int, int], bytes]
_DICTIONARY_HEAD = b"@HD\tVN:1.0\tSO:unsorted\n"
_DICTIONARY_LINE = b"@SQ\tSN:%b\tLN:%b\tM5:%b\tUR:file://%b\n"
_DESCRIPTION = re.compile(rb"[^\S\n].*")
_PIECE = 1 << 22
_UNCOUNTED = bytes([*range(33), *range(127, 256)])


@dataclass(frozen=True)
class VirtualFile:
    archives: ArchiveCache = field(compare=False)
    source: Source

    @property
    def modified(self) -> int:
        """A file of a collection has a time of its own, which an append does not change."""
        own = self.archives.stat(self.source).mtime_ns if self.source.member else None
        return self.source.status.modified if own is None else own

    def size(self) -> int:
        raise NotImplementedError

    def open(self) -> Read:
        raise NotImplementedError

    def pieces(self) -> Iterator[bytes]:
        read = self.open()
        return (read(at, at + _PIECE) for at in range(0, self.size(), _PIECE))


class Text(VirtualFile):
    def size(self) -> int:
        return self.text_size()

    def text_size(self) -> int:
        members = self.source.member and self.archives.members(self.source.whole)
        if self.source.member and members and self.source.member in members:
            return members[self.source.member]
        return self.archives.cached(self, lambda: self.archives.reader(self.source).archive.size)

    def open(self) -> Read:
        return self.archives.open_text(self.source)

    def is_same_as(self, path: str) -> bool:
        """Whether a real file has this text. `dnz` gives an archive the time of its input."""
        status = self.archives.storage.status(path)

        is_its_input = status and status.modified == self.modified
        if status is None or not (isinstance(self, Gzipped) or status.size == self.size()):
            return False
        return is_its_input or self.archives.cached((self, status), lambda: self._compare(path))

    def _compare(self, path: str) -> bool:
        text = Text(self.archives, self.source) if isinstance(self, Gzipped) else self
        read = text.open()
        with (
            contextlib.suppress(gzip.BadGzipFile, EOFError, zlib.error),
            gzip.open(path) if isinstance(self, Gzipped) else open(path, "rb") as file,
        ):
            starts = range(0, text.size() + 1, _PIECE)
            return all(file.read(_PIECE) == read(at, at + _PIECE) for at in starts)
        return False

    def format(self) -> str | None:
        """That of its records, if samtools would index them."""

        return self.archives.cached((self.source, "format"), self._find_format)

    def _find_format(self) -> str | None:
        reader = self.archives.reader(self.source)
        try:
            reader.archive.fai()
        except dnacodecs.NoRecordsError:
            return None
        return reader.archive.format


class Gzipped(Text):
    def size(self) -> int:
        return bgzf.size_for(self.text_size())

    def open(self) -> Read:
        return functools.partial(bgzf.read, super().open(), self.text_size())


class Original(Text):
    """The very bytes of a .gz that has a recipe, which alone fit an index that came with it."""

    def size(self) -> int:
        return self.archives.stat(self.source).original_size

    def open(self) -> Read:
        with _rebuilding_lock:
            rebuilt = _rebuilding.get(self) or _rebuilding.setdefault(self, _Rebuilt(self))
        return rebuilt.read


class _Rebuilt:
    """A recipe is followed from its start, so what it has given waits in a temporary file."""

    def __init__(self, original: Original) -> None:
        self._reader, self._size = original.archives.reader(original.source), original.size()
        self._rest = self._reader.files.open_original(original.source.member or "")
        self._kept, self._lock = tempfile.TemporaryFile(), threading.Lock()  # noqa: SIM115
        self._done, self._failure = 0, list[Exception]()
        weakref.finalize(self, _close_all, self._rest, self._kept)

    def read(self, start: int, stop: int) -> bytes:
        with self._lock:
            self._kept.seek(self._done)
            while self._done < min(stop, self._size):
                if self._failure:
                    raise self._failure[0]
                try:
                    self._done += self._kept.write(self._rest.read(_PIECE))
                except Exception as error:  # A piece is lost, and none may take its place.
                    self._failure.append(error)
            self._kept.seek(start)
            return self._kept.read(stop - start)


def _close_all(*files: IO[bytes]) -> None:
    for file in files:
        file.close()


_rebuilding, _rebuilding_lock = weakref.WeakValueDictionary[Original, _Rebuilt](), threading.Lock()


class GeneratedIndex(VirtualFile):
    """Writing to it makes it a real file."""

    def size(self) -> int:
        return self.archives.cached((self, "size"), lambda: len(self._kept_content()))

    def open(self) -> Read:
        data = self._kept_content()
        return lambda start, stop: data[start:stop]

    def _kept_content(self) -> bytes:
        return self.archives.cached(self, self._content)

    def _content(self) -> bytes:
        raise NotImplementedError


@dataclass(frozen=True)
class Neighbour(GeneratedIndex):
    """Another file of the collection that a command's input is in. The command may replace it."""

    text: Text

    def size(self) -> int:
        return self.text.size()

    def open(self) -> Read:
        return self.text.open()


class Fai(GeneratedIndex):
    def _content(self) -> bytes:
        reader = self.archives.reader(self.source)
        return b"".join(reader.archive.fai())


class Gzi(GeneratedIndex):
    def _content(self) -> bytes:
        return bgzf.index(Text(self.archives, self.source).size())


@dataclass(frozen=True)
class Dictionary(GeneratedIndex):
    #: Where its FASTA file is seen.
    path: str

    def size(self) -> int:
        """Without decoding a base."""
        records, size = self.archives.cached((self.source, "size of .dict"), self._measure)
        line = _DICTIONARY_LINE % (b"", b"", bytes(32), os.fsencode(self.path))
        return len(_DICTIONARY_HEAD) + size + records * len(line)

    def _measure(self) -> tuple[int, int]:
        """The number of records, and the bytes that their names and lengths take."""
        reader = self.archives.reader(self.source)
        headers, lengths = "\n".join(reader.archive.headers), reader.archive.lengths
        names = _DESCRIPTION.sub(b"", headers.encode("utf-8", "surrogateescape"))
        digits = "".join(map(str, lengths))
        return len(lengths), len(names) - names.count(b"\n") + len(digits)

    def _content(self) -> bytes:
        reader = self.archives.reader(self.source)
        if len(data := _dictionary(reader.archive, self.path)) != self.size():
            raise dnacodecs.UnsupportedError("it has comments or odd bytes: use samtools dict")
        return data


class RemoteFile(VirtualFile):
    """A file of a remote store that is not an archive."""

    def size(self) -> int:
        if self.source.status.size < 0:
            raise OSError(errno.EIO, "its server does not give its length")
        return self.source.status.size

    def open(self) -> Read:
        return self._read

    def _read(self, start: int, stop: int) -> bytes:
        stop = min(stop, self.size())
        return self.archives.storage.read(self.source, start, stop) if start < stop else b""


def _dictionary(archive: dnacodecs.Archive, path: str) -> bytes:
    """As `samtools dict` writes it, to which every printable byte below a header is a letter."""
    lines = [_DICTIONARY_HEAD]
    for number, header in enumerate(archive.headers):
        digest, counted, is_in_header = hashlib.md5(usedforsecurity=False), 0, True
        first, end = archive.text_range(number)
        for start in range(first, end, _PIECE):
            text = archive.read(start, min(start + _PIECE, end))
            if is_in_header:
                _, line_end, text = text.partition(b"\n")
                is_in_header = not line_end
            letters = text.translate(None, _UNCOUNTED).upper()
            digest.update(letters)
            counted += len(letters)
        name = _DESCRIPTION.sub(b"", header.encode("utf-8", "surrogateescape"))
        fields = name, b"%d" % counted, digest.hexdigest().encode(), os.fsencode(path)
        lines.append(_DICTIONARY_LINE % fields)
    return b"".join(lines)
