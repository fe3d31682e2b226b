"""What a view of a store has at each path. Paths are relative to the view, and its top is ""."""

from __future__ import annotations

import contextlib
import errno
import os
import posixpath
import stat
from collections.abc import Iterator
from typing import NamedTuple

import dnacodecs
from dnacodecs_integrations.mount.archives import ArchiveCache
from dnacodecs_integrations.mount.files import Dictionary, Fai, RemoteFile, Text, VirtualFile
from dnacodecs_integrations.mount.storage import Source, Status
from dnacodecs_integrations.paths import SUFFIX, is_url, split_member

_FASTA_SUFFIXES = (".fa", ".fasta", ".fna", ".fas", ".fsa", ".ffn", ".frn", ".faa", ".mfa")
_ARCHIVE_SUFFIXES = (SUFFIX, SUFFIX.upper())


class Layout(NamedTuple):
    """What a tree shows. It is sent to the server as JSON."""

    #: The path or URL whose files show through, if any.
    folder: str | None
    #: The one archive that is shown plain, and its name. With none, all in the folder are.
    archive: str | None = None
    name: str = ""
    #: Where new files go, if anywhere.
    new_files: str | None = None
    #: Only names at the top that start with this are seen.
    prefix: str = ""
    #: For `dnz run`: there is no .dict, and a real .fai older than the archive is ignored.
    is_for_run: bool = False


class VirtualFolder(NamedTuple):
    """One that is not on the local disk: a remote one, a collection, or a folder inside one."""

    status: Status
    collection: Source | None = None
    inside: str = ""


TOP = VirtualFolder(Status(stat.S_IFDIR, 0, 0, ()))
#: A `str` is the path of a local file or folder that shows through.
Entry = str | VirtualFile | VirtualFolder


class Tree:
    def __init__(
        self, layout: Layout, archives: ArchiveCache, seen_at: str, mount_point: str
    ) -> None:
        self.layout, self._archives, self._storage = layout, archives, archives.storage
        self._seen_at, self._mount_point = seen_at, mount_point
        layers = dict.fromkeys([layout.new_files, layout.folder])
        self._local = [layer for layer in layers if layer and not is_url(layer)]
        self._remote = layout.folder if layout.folder and is_url(layout.folder) else None

    def find(self, path: str) -> Entry | None:
        if not self._is_seen(path):
            return None
        plain = self._plain(path)
        if isinstance(plain, Text):
            return plain
        real = self.real(path)
        if real is not None and (plain is None or os.path.isdir(real)):
            return self._fresher_index(path, real) or real
        if not path and plain is None:
            return TOP
        return plain or self._remote_entry(path) or self._index(path) or self._dictionary(path)

    def names(self, path: str) -> list[str]:
        names, layout = set[str](), self.layout
        for layer in [*self._local, *filter(None, [self._remote])]:
            folder = self._storage.child(layer, path)
            if not is_url(folder) or not path or self._remote_entry(path):
                names.update(self._storage.names(folder))
        if layout.archive is None:
            plain = {name[: -len(SUFFIX)] for name in names if self._is_archive(path, name)}
            names -= {name + suffix for name in plain for suffix in _ARCHIVE_SUFFIXES}
        else:
            plain = {layout.name} if layout.name and not path else set()
            names -= {os.path.basename(layout.archive)} if plain else set()
        found = self._plain(path)
        if isinstance(found, VirtualFolder) and found.collection:
            plain |= {name.partition("/")[0] for name in self._members_under(found)}
        names |= plain | {index for name in plain for index in self._index_names(path, name)}
        names -= {"", ".", ".."}
        return sorted(name for name in names if self._is_seen(posixpath.join(path, name)))

    def real(self, path: str) -> str | None:
        return next(filter(os.path.lexists, (_under(layer, path) for layer in self._local)), None)

    def place_for(self, path: str) -> str:
        """Where to make a file. In a collection all.dnz, that is in a real folder `all`."""
        if self.layout.new_files is None or not self._is_seen(path):
            raise OSError(errno.EROFS, os.strerror(errno.EROFS))
        place = _under(self.layout.new_files, path)
        os.makedirs(os.path.dirname(place), exist_ok=True)
        return place

    def _is_seen(self, path: str) -> bool:
        # A view inside its own store would otherwise hold itself, without end.
        if any(_under(layer, path) == self._mount_point for layer in self._local):
            return False
        return not path or path.startswith((self.layout.prefix, ".fuse_hidden"))

    def _is_archive(self, folder: str, name: str) -> bool:
        is_named = name.endswith(_ARCHIVE_SUFFIXES) and name[: -len(SUFFIX)].strip(".") != ""
        return is_named and bool(self._archive(posixpath.join(folder, name[: -len(SUFFIX)])))

    def _archive(self, path: str) -> Source | None:
        """The archive that appears at a path."""
        layout, member = self.layout, None
        if layout.archive is not None:
            place, member = split_member(layout.archive)
            places = [place] if path == layout.name else []
        else:
            suffixes = _ARCHIVE_SUFFIXES[: 1 if self._remote else None] if path else ()
            places = [self._storage.child(layout.folder or "", path + end) for end in suffixes]
        for place in places:
            status = self._storage.status(place)
            if status and stat.S_ISREG(status.mode):
                return Source(place, status, member)
        return None

    def _plain(self, path: str) -> Text | VirtualFolder | None:
        """What an archive puts at a path."""
        outer, inside = path, ""
        while (source := self._archive(outer)) is None:
            if not outer:
                return None
            outer, name = posixpath.split(outer)
            inside = f"{name}/{inside}" if inside else name
        is_one_text = source.member or self.layout.is_for_run
        members = None if is_one_text else self._archives.members(source)
        if members is None:
            return None if inside else Text(self._archives, source)
        if inside in members:
            return Text(self._archives, source._replace(member=inside))
        folder = VirtualFolder(source.status, source, inside)
        return folder if not inside or any(self._members_under(folder)) else None

    def _members_under(self, folder: VirtualFolder) -> Iterator[str]:
        assert folder.collection is not None
        prefix = folder.inside + "/" if folder.inside else ""
        names = self._archives.members(folder.collection) or ()
        return (name[len(prefix) :] for name in names if name.startswith(prefix))

    def _remote_entry(self, path: str) -> VirtualFile | VirtualFolder | None:
        place = self._storage.child(self._remote, path) if self._remote else None
        status = self._storage.status(place) if place else None
        if place is None or status is None:
            return None
        return (
            VirtualFolder(status)
            if status.is_folder
            else RemoteFile(self._archives, Source(place, status))
        )

    def _index(self, path: str) -> Fai | None:
        text = self._plain(path.removesuffix(".fai")) if path.endswith(".fai") else None
        return (
            Fai(self._archives, text.source) if isinstance(text, Text) and text.format() else None
        )

    def _fresher_index(self, path: str, real: str) -> Fai | None:
        """An index that is older than the archive may be that of other text."""
        layout = self.layout
        if (
            layout.is_for_run
            and path == layout.name + ".fai"
            and (source := self._archive(layout.name))
        ):
            status = self._storage.status(real)
            if status and status.modified < source.status.modified:
                return self._index(path)
        return None

    def _dictionary(self, path: str) -> Dictionary | None:
        if path.endswith(".dict") and not self.layout.is_for_run:
            for name in (path.removesuffix(".dict") + suffix for suffix in _FASTA_SUFFIXES):
                text = self._plain(name)
                if isinstance(text, Text) and text.format() == "fasta":
                    return Dictionary(self._archives, text.source, _under(self._seen_at, name))
        return None

    def _index_names(self, folder: str, name: str) -> list[str]:
        """Those of reads, and of FASTA under another suffix, are there but are not listed."""
        stem, suffix = os.path.splitext(name)
        with contextlib.suppress(dnacodecs.DnzError, OSError):  # Using it will say what is wrong.
            text = self._plain(posixpath.join(folder, name)) if suffix in _FASTA_SUFFIXES else None
            if isinstance(text, Text) and text.format() == "fasta":
                return [name + ".fai", stem + ".dict"][: 1 if self.layout.is_for_run else None]
        return []


def _under(folder: str, path: str) -> str:
    return os.path.join(folder, path) if path else folder
