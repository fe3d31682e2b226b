"""Makes files, folders and links under an archive's names, and none outside one folder."""

from __future__ import annotations

import contextlib
import os
import stat
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from dnacodecs.api.collections.names import fault_of, folders_of
from dnacodecs.api.collections.symlinks import stays_inside
from dnacodecs.container.entries import FOLDER, NONE, SYMLINK, Entry
from dnacodecs.errors import OptionError
from dnacodecs.files import paths
from dnacodecs.files.local import Output, exists_error, open_local
from dnacodecs.files.paths import Place


class Folder:
    """Each entry goes under its `name`, and appears whole or not at all."""

    def __init__(self, path: str, overwrite: bool = False, archive: Place | None = None) -> None:
        """A file that has no mode or time of its own takes those of `archive`."""
        self._path, self._overwrite, self._archive = path, overwrite, archive
        self._seen: set[str] = set()
        #: The folders that the archive lists, and those of them that were made here.
        self._listed: Mapping[str, Entry] = {}
        self._made: list[Entry] = []
        #: Names that some file systems would not tell apart, and those of them that were opened.
        self._alike: dict[str, list[str]] = {}

    def check(self, entries: Sequence[Entry], listed: Iterable[Entry] = ()) -> None:
        """Raise now for whatever is in the way. `listed` has the folders above them."""
        self._listed = {entry.name: entry for entry in listed if entry.kind == FOLDER}
        for entry in entries:
            if fault := fault_of(entry.name):
                problem = "dnz unpack -c prints such a file"
                raise OptionError(f"the name {entry.name!r} {fault}: {problem}")
            if entry.kind == SYMLINK and not stays_inside(entry.name, entry.target):
                problem = f"leads out of the folder, to {entry.target!r}: name the files to unpack"
                raise OptionError(f"the link {entry.name!r} {problem}")
        names = [entry.name for entry in entries if entry.kind != FOLDER]
        folders = {folder for entry in entries for folder in folders_of(entry.name)}
        folders.update(entry.name for entry in entries if entry.kind == FOLDER)
        if clashes := folders.intersection(names):
            raise OptionError(f"{min(clashes)!r} is both a file and a folder: unpack them apart")
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise OptionError(f"two files would be named {twice[0]!r}: unpack them apart")
        for folder in sorted(folders):
            self._check_folder(folder)
        for name in names:
            self._check_file(name)
        counts = Counter(map(paths.folded, names))
        self._alike = {folded: [] for folded, count in counts.items() if count > 1}

    def path_of(self, name: str) -> str:
        return os.path.join(self._path, name)

    def open(self, entry: Entry) -> Output:
        self._make_folders(entry.name)
        output = open_local(
            self.path_of(entry.name), self._overwrite, self._archive, replace_link=True
        )
        output.take_attributes(*(None if n == NONE else n for n in (entry.mode, entry.mtime)))
        return output

    def commit(self, entry: Entry, output: Output) -> None:
        with output:
            self._claim(entry.name)

    def write(self, entry: Entry, data: Iterable[Any]) -> None:
        output = self.open(entry)
        try:
            for piece in data:
                output.write(piece)
            self.commit(entry, output)
        finally:
            output.release()

    def copy(self, first: Entry, entry: Entry) -> None:
        """Of a file that has been written here."""
        with open(self.path_of(first.name), "rb") as file:
            self.write(entry, iter(lambda: file.read(1 << 22), b""))

    def link(self, entry: Entry, first: Entry | None = None) -> None:
        """A symbolic link, or else a hard link to a file that has been written here."""
        self._make_folders(entry.name)
        self._claim(entry.name)
        path = self.path_of(entry.name)
        if first is None:
            top = os.path.join(os.path.realpath(self._path), "")
            real = os.path.realpath(os.path.join(os.path.dirname(path), entry.target))
            if not os.path.join(real, "").startswith(top):
                raise OptionError(
                    f"the link {entry.name!r} would lead out of the folder, to {real}"
                )
        name = paths.temporary_beside(path) if self._overwrite else path
        if first is None:
            os.symlink(entry.target, name)
            _set_time(name, entry)
        else:
            try:
                os.link(self.path_of(first.name), name)
            except OSError:  # Some file systems have none.
                return self.copy(first, entry)
        if name != path:
            os.replace(name, path)
        return None

    def make(self, entry: Entry) -> None:
        self._make_folders(entry.name + "/")

    def finish(self) -> None:
        """A folder that was made here gets its mode and time once all is in it."""
        for entry in reversed(self._made):
            self.set_attributes(entry)

    def set_attributes(self, entry: Entry) -> None:
        _set_time(self.path_of(entry.name), entry)
        if entry.mode != NONE:
            with contextlib.suppress(OSError):  # Some file systems have no modes.
                os.chmod(self.path_of(entry.name), entry.mode & 0o1777)

    def _make_folders(self, name: str) -> None:
        for folder in ["", *folders_of(name)]:
            if folder in self._seen:
                continue
            entry, mode = self._listed.get(folder), 0o777
            if not os.path.lexists(self.path_of(folder)):
                if entry and entry.mode != NONE:
                    self._made.append(entry)
                    mode = 0o700
                elif not folder and (
                    status := self._archive and paths.regular_status(self._archive)
                ):
                    # The folder that was packed may have been all that kept its files private.
                    mode = 0o700 | (status.st_mode >> 2 & 0o011) * 7
                os.makedirs(self.path_of(folder), mode, exist_ok=True)
            self._check_folder(folder)
            self._seen.add(folder)

    def _claim(self, name: str) -> None:
        others = self._alike.get(paths.folded(name), [])
        for other in others:
            if other != name and paths.are_one_entry(self.path_of(name), self.path_of(other)):
                raise OptionError(
                    f"this file system takes {name!r} for {other!r}: unpack it elsewhere"
                )
        others.append(name)

    def _check_folder(self, folder: str) -> None:
        path = self.path_of(folder)
        if folder and os.path.lexists(path) and not stat.S_ISDIR(os.lstat(path).st_mode):
            kind = "a symbolic link" if os.path.islink(path) else "a file"
            raise OptionError(f"{path} is {kind}, where the collection has a folder")

    def _check_file(self, name: str) -> None:
        path = self.path_of(name)
        try:
            mode = os.lstat(path).st_mode
        except FileNotFoundError:
            return
        if not (stat.S_ISREG(mode) or stat.S_ISLNK(mode)):
            raise OptionError(f"{path} is in the way, and is not a regular file")
        if not self._overwrite:
            raise exists_error(path)


def _set_time(path: str, entry: Entry) -> None:
    if entry.mtime != NONE:
        with contextlib.suppress(OSError, NotImplementedError):
            os.utime(path, ns=(entry.mtime, entry.mtime), follow_symlinks=False)
