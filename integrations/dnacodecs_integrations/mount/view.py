"""A view's trees under one top: what is at a path, and which real file a change to it goes to."""

from __future__ import annotations

import errno
import functools
import os
import posixpath
from collections.abc import Mapping
from dataclasses import replace
from typing import NoReturn

from dnacodecs.paths import is_archive
from dnacodecs_integrations.mount.attributes import attributes
from dnacodecs_integrations.mount.files import GeneratedIndex, Neighbour, Text
from dnacodecs_integrations.mount.handles import Handles, identity
from dnacodecs_integrations.mount.staged import Staged
from dnacodecs_integrations.mount.tree import TOP, Entry, Report, Tree


def fail(code: int) -> NoReturn:
    raise OSError(code, os.strerror(code))


class View:
    """`trees` has one under "", or several, each under the name of a folder at the top."""

    def __init__(self, trees: Mapping[str, Tree], handles: Handles, report: Report) -> None:
        self._trees, self._handles, self._report = trees, handles, report
        self.new_files = next(iter(trees.values())).layout.new_files
        self.staged: dict[str, Staged] = {}
        for top, tree in trees.items():
            tree.open_text = functools.partial(self._open_text, posixpath.join("/", top, ""))
            for inner, (archive, method) in (tree.layout.staged or {}).items():
                place = os.path.join(tree.layout.folder or "", inner)
                self.staged[posixpath.join("/", top, inner)] = Staged(place, archive, method)

    def tree(self, path: str) -> tuple[Tree, str]:
        """With the path inside it."""
        if "" in self._trees:
            return self._trees[""], path[1:]
        top, _, inner = path[1:].partition("/")
        return self._trees.get(top) or fail(errno.ENOENT), inner

    def find(self, path: str) -> Entry | None:
        if path == "/" and "" not in self._trees:
            return TOP
        tree, inner = self.tree(path)
        return tree.find(inner)

    def names(self, path: str) -> list[str]:
        if path == "/" and "" not in self._trees:
            return list(self._trees)
        tree, inner = self.tree(path)
        return tree.names(inner)

    def entry(self, path: str) -> Entry:
        return self.find(path) or fail(errno.ENOENT)

    def missing(self, path: str) -> NoReturn:
        tree, inner = self.tree(path)
        if not tree.layout.is_for_run and (doubt := tree.doubt_about(inner)):
            self._report(path, f"it is hidden, since {doubt}")
        fail(errno.ENOENT)

    def text_of(self, path: str, file: object) -> tuple[str, Text] | None:
        """The path and version of the text that a file is, or is an index of."""
        if isinstance(file, Text):
            return path, file
        if not isinstance(file, GeneratedIndex) or isinstance(file, Neighbour):
            return None
        tree, inner = self.tree(path)
        if (indexed := tree.indexed_text(inner)) is None:
            return None
        return path.removesuffix(inner) + indexed[0], replace(indexed[1], source=file.source)

    def real(self, path: str) -> str:
        """An index that was made from an archive is first written out."""
        entry = self.entry(path)
        if not isinstance(entry, GeneratedIndex):
            return entry if isinstance(entry, str) else fail(errno.EROFS)
        data, mode = entry.pieces(), attributes(entry)["st_mode"]
        place = self.destination(path)
        with open(os.open(place, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, mode), "wb") as file:
            file.writelines(data)
        for handle in self._handles.all():
            if handle.path == path and handle.read:
                handle.descriptor, handle.file = os.open(place, os.O_RDONLY), identity(place)
                handle.read = None
        return place

    def real_or_open(self, path: str) -> str | int:
        """`fchmod` and its like come with a path, which their file may have lost."""
        handle = self._handles.other_file_at(path, self.find(path))
        if handle and not handle.read and handle.descriptor is not None:
            return handle.descriptor
        return self.real(path)

    def changeable(self, path: str) -> str:
        self._refuse_archive(path)
        return self.real(path)

    def destination(self, path: str) -> str:
        """The real path for something new."""
        self._refuse_archive(path)
        tree, inner = self.tree(path)
        return tree.place_for(inner)

    def unstage(self, *paths: str) -> None:
        """Before a name, or a folder above it, comes to stand for another file."""
        for name, staged in self.staged.items():
            if f"{name}/".startswith(tuple(f"{path}/" for path in paths)):
                staged.make_plain(for_good=True)

    def _open_text(self, top: str, inner: str, text: object) -> Text | None:
        return self._handles.other_text_at(top + inner, text)

    def _refuse_archive(self, path: str) -> None:
        (tree, inner), entry = self.tree(path), self.find(path)
        is_text = isinstance(entry, Text) or inner in tree.removed
        if is_text or (isinstance(entry, str) and _is_stored_archive(entry)):
            self._report(path, None)
            fail(errno.EROFS)


def _is_stored_archive(path: str) -> bool:
    """An empty file is one that is about to be written."""
    return is_archive(path) and os.path.isfile(path) and os.path.getsize(path) > 0
