"""A private folder that stands for an archive's own, shows its files, and adds to them."""

from __future__ import annotations

import contextlib
import errno
import os
import shutil
import tempfile
from collections.abc import Callable

from dnacodecs_integrations.paths import folder_beside, name_of_text


class Home:
    """Programs go by suffixes and put files beside their own, so each archive has one."""

    def __init__(self, path: str, archive: str) -> None:
        os.mkdir(path)
        self.path, self.archive, self.name = path, archive, name_of_text(archive)
        self.plain, self.beside = os.path.join(path, self.name), folder_beside(archive)
        #: What we put here: the name and `stamp` of each.
        self._ours: dict[str, tuple[int, ...]] = {}

    def link_neighbours(self) -> None:
        with contextlib.suppress(FileNotFoundError, PermissionError):
            for name in os.listdir(self.beside) if self.beside else ():
                if not self._is_reserved(name):
                    os.symlink(os.path.join(self.beside or "", name), os.path.join(self.path, name))
                    self.claim(name)

    def claim(self, name: str) -> None:
        """Note a file as ours. Unless the command changes it, it is not kept."""
        self._ours[name] = stamp(os.path.join(self.path, name))

    def is_changed(self, name: str) -> bool:
        path = os.path.join(self.path, name)
        return os.path.lexists(path) and stamp(path) != self._ours.get(name)

    def keep_new_files(self, say: Callable[[str], None]) -> None:
        """Move them beside the archive, or else to a new folder, which is named."""
        names, refuge = [*filter(self.is_changed, sorted(os.listdir(self.path)))], None
        for name in names:
            self._fill_renamed_link(os.path.join(self.path, name))
        for name in names:
            try:
                self._move_beside(name)
            except OSError as error:
                refuge = self._move_elsewhere(name, refuge)
                kept = os.path.join(refuge, name)
                say(f"{self.archive}: {name} cannot go beside it ({error.strerror}): it is {kept}")

    def _is_reserved(self, name: str) -> bool:
        """A plain file beside its archive need not have the same text."""
        return name in (self.name, os.path.basename(self.archive))

    def _fill_renamed_link(self, path: str) -> None:
        """The name that it points to may be about to get other content."""
        if os.path.islink(path) and stamp(path) in self._ours.values() and os.path.exists(path):
            target = os.readlink(path)
            os.remove(path)
            (shutil.copytree if os.path.isdir(target) else shutil.copy2)(target, path)

    def _move_beside(self, name: str) -> None:
        if self.beside is None:
            raise OSError(errno.EROFS, "it is remote")
        if self._is_reserved(name):
            raise OSError(errno.EEXIST, "the name is that of the archive or its text")
        os.makedirs(self.beside, exist_ok=True)
        source = os.path.join(self.path, name)
        # It is copied first if it must be, so that other jobs see all of it or nothing.
        with tempfile.TemporaryDirectory(prefix=".dnz-", dir=self.beside) as stage:
            staged = shutil.move(source, os.path.join(stage, name))
            try:
                os.replace(staged, os.path.join(self.beside, name))
            except BaseException:
                shutil.move(staged, source)
                raise

    def _move_elsewhere(self, name: str, refuge: str | None) -> str:
        source = os.path.join(self.path, name)
        with contextlib.suppress(OSError):
            refuge = refuge or os.path.abspath(tempfile.mkdtemp(prefix="dnz-kept-", dir="."))
            shutil.move(source, os.path.join(refuge, name))
            return refuge
        refuge = tempfile.mkdtemp(prefix="dnz-kept-")  # On the same disk, so it needs no room.
        os.rename(source, os.path.join(refuge, name))
        return refuge


def stamp(path: str) -> tuple[int, ...]:
    status = os.lstat(path)
    return status.st_ino, status.st_size, status.st_mtime_ns
