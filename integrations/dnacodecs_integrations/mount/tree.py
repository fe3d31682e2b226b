"""What a view of a store has at each path. Paths are relative to the view, and its top is ""."""

from __future__ import annotations

import contextlib
import errno
import os
import posixpath
import re
import stat
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import dnacodecs
from dnacodecs.paths import SUFFIX, is_url, plain_path, split_inside
from dnacodecs_integrations.mount import bgzf
from dnacodecs_integrations.mount.archives import ArchiveCache
from dnacodecs_integrations.mount.files import (
    Dictionary,
    Fai,
    Gzi,
    Gzipped,
    Neighbour,
    Original,
    RemoteFile,
    Text,
    VirtualFile,
)
from dnacodecs_integrations.mount.storage import Source, Status

_FASTA_SUFFIXES = (".fa", ".fasta", ".fna", ".fas", ".fsa", ".ffn", ".frn", ".faa", ".mfa")
_SEQUENCE_SUFFIXES = (*_FASTA_SUFFIXES, ".fq", ".fastq")
#: Indexes that hold offsets into the very bytes of a .gz.
_OFFSET_SUFFIXES = (".tbi", ".csi", ".bai", ".fxi")
_GZ_INDEX_SUFFIXES = (*_OFFSET_SUFFIXES, ".gzi")
_COMPRESSED = re.compile(r"(?i)\.(b?gz|bgzf|tgz|bz2|xz|zst|zip|dnz|bam|bcf|cram)$")
_ARCHIVE_SUFFIXES = (SUFFIX, SUFFIX.upper())
#: How the names of indexes end: those of htslib and Picard, of aligners, of BLAST, and others.
INDEX_SUFFIX = re.compile(
    r"\.(fai|fqi|gzi|bai|csi|tbi|crai|dict"
    r"|amb|ann|bwt|pac|sa|0123|bwt\.[28]bit\.\d+|img|mmi|bt2l?|ht2l?|ebwtl?|sti|dmnd"
    r"|[np](hr|in|sq|db|ot|tf|to|js|og|os|al)|fxi|ssi|h3[fimp]|flat|gdx|idx|index|msh|2bit)$"
)

#: Takes a path in the view, and why it cannot be read, or None if a change to it was refused.
Report = Callable[[str, str | None], None]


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
    #: For `dnz run`: no .dict is made, a collection is one text, the text can be removed, and a
    #: file of a collection has the others beside it.
    is_for_run: bool = False
    #: Whether x.fq is shown as x.fq.gz.
    gz: bool = False
    #: For each output that is compressed as it is written: its archive, and keywords for that.
    staged: Mapping[str, tuple[str, Mapping[str, Any]]] | None = None


class VirtualFolder(NamedTuple):
    """One that is not on the local disk: a remote one, a collection, or a folder inside one."""

    status: Status
    collection: Source | None = None
    inside: str = ""


TOP = VirtualFolder(Status(stat.S_IFDIR, 0, 0, ()))
#: A `str` is the path of a local file or folder that shows through.
Entry = str | VirtualFile | VirtualFolder


class _Folder(NamedTuple):
    """What the paths in one folder have in common, which is found once for all of them."""

    #: Whether the store has it. If not, nothing in it is real, or an archive.
    is_real: bool
    #: The nearest archive that appears at it or above it, and its path in that.
    source: Source | None
    inside: str = ""


class Tree:
    def __init__(
        self, layout: Layout, archives: ArchiveCache, seen_at: str, mount_point: str
    ) -> None:
        self.layout, self._archives, self._storage = layout, archives, archives.storage
        self._seen_at = seen_at
        layers = dict.fromkeys([layout.new_files, layout.folder])
        self._local = [layer for layer in layers if layer and not is_url(layer)]
        #: A view inside its own store would otherwise hold itself, without end.
        self._own_paths = {
            f"{mount_point}/"[len(top) : -1]
            for top in (os.path.join(layer, "") for layer in self._local)
            if f"{mount_point}/".startswith(top)
        }
        self._remote = layout.folder if layout.folder and is_url(layout.folder) else None
        #: Takes a path and what is there now, and gives another text that is still open there.
        self.open_text: Callable[[str, object], Text | None] = lambda path, now: None
        self.removed = set[str]()
        #: Indexes that were written or removed through the view, each with its text.
        self._changed_indexes = set[tuple[str, Text]]()
        self._replaced = set[str]()
        self._named = place, member = split_inside(layout.archive or "")
        #: The collection, and the folder in it, that a command's input is in.
        self._packed = (place, posixpath.dirname(member)) if member and layout.is_for_run else None

    def find(self, path: str, at: _Folder | None = None) -> Entry | None:
        """Here and below, `at` is the path's folder."""
        if not self._is_seen(path) or path in self.removed:
            return None
        at = at or self._folder_of(path)
        plain: Entry | None = self._plain(path, at)
        indexed = self.indexed_text(path, at)
        if isinstance(plain, Text):
            is_neighbour = self._packed and path != self.layout.name + bgzf.SUFFIX * self.layout.gz
            if indexed and isinstance(indexed[1], Gzipped) and path.endswith(_GZ_INDEX_SUFFIXES):
                plain = None  # It is that of the .gz that was packed, and not of ours.
            elif not is_neighbour:
                return plain
            elif path in self._replaced:
                plain = None
            else:
                plain = Neighbour(self._archives, plain.source, plain)
        real = self.real(path) if at.is_real else None
        if indexed and (path, indexed[1]) not in self._changed_indexes:
            name, text = indexed
            if path == name + ".fai":  # Ours is never that of other text.
                return Fai(self._archives, text.source) if text.format() else None
            if path == name + ".gzi" and isinstance(text, Gzipped):
                return Gzi(self._archives, text.source)
            if self.doubt_about(path) if real else not self._remote_entry(path):
                return plain or self._dictionary(path, name, text)
        if real is not None and (not isinstance(plain, VirtualFolder) or os.path.isdir(real)):
            return real
        return plain or (self._remote_entry(path) if path else TOP)

    def packed_beside(self, name: str) -> list[str]:
        """The names in a command's collection that a tool might derive from that of its input."""
        if not self._packed:
            return []
        top = self._decoded("", at := self._folder(""))
        names = sorted(self._names_in(top)) if isinstance(top, VirtualFolder) else ()
        stem = os.path.splitext(name.removesuffix(bgzf.SUFFIX))[0] + "."
        return [
            other
            for other in names
            if other.startswith(name + ".")
            or (other.startswith(stem) and INDEX_SUFFIX.search(other))
            if isinstance(self._decoded(other, at), Text)
        ]

    def indexed_text(self, path: str, at: _Folder | None = None) -> tuple[str, Text] | None:
        """The path and the text that an index of this name would be of."""
        if not INDEX_SUFFIX.search(path):
            return None
        names = [path[: dot.start()] for dot in re.finditer(r"\.(?=[^/]*$)", path)][::-1]
        if path.endswith(".dict"):
            endings = ("", bgzf.SUFFIX) if self.layout.gz else ("",)
            names += [names[0] + suffix + end for suffix in _FASTA_SUFFIXES for end in endings]
        at = at or self._folder_of(path)
        for name in names:
            if name and isinstance(text := self._plain(name, at), Text):
                return name, text
        return None

    def doubt_about(self, path: str) -> str | None:
        """Why a real file may be the index of other text than the archive's, and so is hidden."""
        real, indexed = self.real(path), self.indexed_text(path)
        status = self._storage.status(real) if real else None
        if not status or status.is_folder or not indexed:
            return None
        name, text = indexed
        if text != self._stored(name, self._folder_of(name)):
            return "its archive has been replaced"
        if isinstance(text, Gzipped) and path.endswith(_OFFSET_SUFFIXES):
            return "its offsets may be those of another .gz: make it again"
        if status.modified < text.modified and not is_url(text.source.place):
            return "it is older than its archive: make it again, or touch it if it is up to date"
        if (plain := self.real(name)) and not text.is_same_as(plain):
            return f"it may be that of {plain}, whose text is not the archive's: move that away"
        return None

    def stop_generating(self, path: str) -> None:
        """If this is the name of an index, it now shows what the store has, or nothing."""
        if self._packed:
            self._replaced.add(path)
        if indexed := self.indexed_text(path):
            self._changed_indexes.add((path, indexed[1]))

    def names(self, path: str) -> list[str]:
        names, layout = set[str](), self.layout
        for layer in [*self._local, *filter(None, [self._remote])]:
            folder = self._storage.child(layer, path)
            if not is_url(folder) or not path or self._remote_entry(path):
                names.update(self._storage.names(folder))
        at, front = self._folder(path), posixpath.join(path, "")
        if layout.archive is None:
            plain = {name[: -len(SUFFIX)] for name in names if self._is_archive(path, name)}
            names -= {name + suffix for name in plain for suffix in _ARCHIVE_SUFFIXES}
        else:
            plain = {layout.name} if layout.name and not path else set()
            names -= {os.path.basename(layout.archive)} if plain else set()
        found, lists_indexes = self._plain(path, self._folder_of(path)), True
        if isinstance(found, VirtualFolder) and found.collection:
            # Its indexes are opened only by name, since their sizes cost a reading of each file.
            plain, lists_indexes = plain | set(self._names_in(found)), False
            # A .gz is listed beside its text only if it has an index. Any can be asked for.
            gzipped = {
                os.path.splitext(name)[0] for name in plain if name.endswith(_GZ_INDEX_SUFFIXES)
            }
            names |= {n for n in gzipped if isinstance(self._plain(front + n, at), Original)}
        if layout.gz:
            plain = {name + self._gz_ending(front + name, at) for name in plain}
        names |= plain
        if lists_indexes:
            names |= {index for name in plain for index in self._index_names(name)}
        names -= {"", ".", ".."}
        return sorted(name for name in names if self._is_listed(front + name, at))

    def real(self, path: str) -> str | None:
        places = [self._storage.child(layer, path) for layer in self._local]
        return next(filter(os.path.lexists, places), None)

    def place_for(self, path: str) -> str:
        """Where to make a file. In a collection all.dnz, that is in a real folder `all`."""
        if self.layout.new_files is None or not self._is_seen(path):
            raise OSError(errno.EROFS, os.strerror(errno.EROFS))
        place = self._storage.child(self.layout.new_files, path)
        os.makedirs(os.path.dirname(place), exist_ok=True)
        if os.path.isfile(place) and self.indexed_text(path) and self.find(path) != place:
            os.remove(place)  # A hidden index is replaced, and never added to.
        self.stop_generating(path)
        return place

    def _is_listed(self, path: str, at: _Folder) -> bool:
        if not INDEX_SUFFIX.search(path):
            return self._is_seen(path) and path not in self.removed
        try:
            return self.find(path, at) is not None
        except (dnacodecs.DnzError, OSError):  # Using its text will say what is wrong.
            return False

    def _is_seen(self, path: str) -> bool:
        return path not in self._own_paths and (not path or path.startswith(self.layout.prefix))

    def _is_archive(self, folder: str, name: str) -> bool:
        is_named = name.endswith(_ARCHIVE_SUFFIXES) and name[: -len(SUFFIX)].strip(".") != ""
        return is_named and bool(self._archive(posixpath.join(folder, name[: -len(SUFFIX)])))

    def _archive(self, path: str) -> Source | None:
        """The archive that appears at a path."""
        layout, member = self.layout, None
        if layout.archive is not None:
            place, member = self._named
            places = [place] if path == layout.name else []
        else:
            suffixes = _ARCHIVE_SUFFIXES[: 1 if self._remote else None] if path else ()
            places = [self._storage.child(layout.folder or "", path + end) for end in suffixes]
        for place in places:
            status = self._storage.status(place)
            if status and stat.S_ISREG(status.mode):
                return Source(place, status, member)
        return None

    def _folder_of(self, path: str) -> _Folder:
        return self._folder(path.rpartition("/")[0])

    def _folder(self, path: str) -> _Folder:
        is_real = bool(self._remote or self.real(path))
        if self._packed:
            place, inside = self._packed[0], posixpath.join(self._packed[1], path).rstrip("/")
            status = self._storage.status(place)
            return _Folder(is_real, Source(place, status) if status else None, inside)
        outer = path
        while (source := self._archive(outer)) is None and outer:
            outer = outer.rpartition("/")[0]
        return _Folder(is_real, source, path[len(outer) :].lstrip("/"))

    def _plain(self, path: str, at: _Folder) -> Text | VirtualFolder | None:
        """A text stays as it was, with its indexes, for as long as any of them is open."""
        try:
            stored = self._stored(path, at)
        except (dnacodecs.DnzError, OSError):
            if text := self.open_text(path, None):
                return text
            raise
        return self.open_text(path, stored) or stored

    def _stored(self, path: str, at: _Folder) -> Text | VirtualFolder | None:
        """What an archive puts at a path. A stored x.fq.gz goes before one that is made."""
        found = self._decoded(path, at)
        if isinstance(found, Original) and self.layout.gz and self._is_better_made(path, found, at):
            found = None
        if not self.layout.gz or (found and not self._is_gzipped(path, found)):
            return found
        bare = path.removesuffix(bgzf.SUFFIX)
        found = self._decoded(bare, at) if bare != path else None
        is_gzipped = isinstance(found, Text) and self._is_gzipped(bare, found)
        return Gzipped(self._archives, found.source) if is_gzipped else None  # type: ignore[union-attr]

    def _is_better_made(self, path: str, found: Original, at: _Folder) -> bool:
        """A .gz of ours can be read at any offset, but fits no index that was packed."""
        bare = path.removesuffix(bgzf.SUFFIX)
        is_offered = bare.lower().endswith(_SEQUENCE_SUFFIXES) and not str(
            found.source.member
        ).endswith(bgzf.SUFFIX)
        return is_offered and not any(self._decoded(path + end, at) for end in _GZ_INDEX_SUFFIXES)

    def _is_gzipped(self, path: str, found: Entry | None) -> bool:
        """In a collection only sequences are, since its reports and tables go by their names."""
        if not isinstance(found, Text) or isinstance(found, Original):
            return False
        if found.source.member and path != self.layout.name:
            return path.lower().endswith(_SEQUENCE_SUFFIXES)
        return suits_gz(path)

    def _gz_ending(self, path: str, at: _Folder) -> str:
        with contextlib.suppress(dnacodecs.DnzError, OSError):  # Using it will say what is wrong.
            return bgzf.SUFFIX * self._is_gzipped(path, self._decoded(path, at))
        return bgzf.SUFFIX * suits_gz(path)

    def _decoded(self, path: str, at: _Folder) -> Text | VirtualFolder | None:
        may_be_archive = not self._packed and (at.is_real or self.layout.archive is not None)
        source, inside = self._archive(path) if may_be_archive else None, ""
        if source is None:
            source, inside = at.source, f"{at.inside}/{path.rpartition('/')[2]}".strip("/")
        if source is None:
            return None
        is_one_text = source.member or (self.layout.is_for_run and not self._packed)
        members = None if is_one_text else self._archives.members(source)
        if members is None:
            return None if inside else Text(self._archives, source)
        if compressed := _COMPRESSED.search(inside):
            bare = inside[: compressed.start()]
            for name in (inside, bare, bare + ".tar"):
                file = Source(source.place, source.status, name)
                if name in members and self._archives.stat(file).original_name == inside:
                    return Original(self._archives, file)
        if inside in members:
            return Text(self._archives, Source(source.place, source.status, inside))
        is_folder = inside in self._archives.folders(source)
        return VirtualFolder(source.status, source, inside) if is_folder else None

    def _names_in(self, folder: VirtualFolder) -> Collection[str]:
        assert folder.collection is not None
        return self._archives.folders(folder.collection)[folder.inside]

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

    def _dictionary(self, path: str, name: str, text: Text) -> Dictionary | None:
        is_offered = path.endswith(".dict") and path in self._index_names(name)
        if is_offered and not self.layout.is_for_run and text.format() == "fasta":
            return Dictionary(self._archives, text.source, self._storage.child(self._seen_at, name))
        return None

    def _index_names(self, name: str) -> list[str]:
        """Those of reads, and of FASTA under another suffix, are there but are not listed."""
        stem, suffix = os.path.splitext(name.removesuffix(bgzf.SUFFIX * self.layout.gz))
        return [name + ".fai", name + ".gzi", stem + ".dict"] if suffix in _FASTA_SUFFIXES else []


def suits_gz(name: str) -> bool:
    """Whether --gz gives a file of this name as gzip: not an index, or one that is compressed."""
    return not INDEX_SUFFIX.search(name) and not _COMPRESSED.search(name)


def folder_beside(path: str) -> str | None:
    """Where a local archive's indexes belong. For all.dnz/x.fa that is a folder `all`."""
    if is_url(path):
        return None
    place, member = split_inside(path)
    inside = path if member is None else os.path.join(plain_path(place), member)
    return os.path.realpath(os.path.dirname(inside) or ".")
