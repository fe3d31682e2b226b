"""A private folder that stands for a real one: it has links to its files, and adds to them."""

from __future__ import annotations

import contextlib
import errno
import os
import shutil
import stat
import tempfile
from collections.abc import Callable, Container

Say = Callable[[str], None]

#: The name of each folder on the way to it. The real names may have spaces, commas or colons.
_STEP = "_"
#: The folder itself and its parent have links. Those above only take new files.
_LINKED_LEVELS = 2


class LinkFolder:
    """It lies as deep as the real folder, so that each `..` stands for a real folder too."""

    def __init__(self, top: str, real: str | None) -> None:
        self.top, self.real = top, real
        self.path = os.path.join(top, *[_STEP] * max((real or "").count(os.sep), 4))
        for private, _ in reversed(self._levels()[:-1]):
            os.mkdir(private, 0o700)
        #: The names of plain files. A real file of such a name need not have the same text.
        self.reserved = set[str]()
        #: Outputs that are dropped unless the command succeeds.
        self.unfinished = set[str]()
        #: The `_stamp` of each path that we made.
        self._ours: dict[str, tuple[int, ...]] = {}

    def link_files(self, hidden: Container[str] = ()) -> None:
        for private, real in self._levels()[:_LINKED_LEVELS]:
            with contextlib.suppress(FileNotFoundError, PermissionError):
                for name in os.listdir(real) if real else ():
                    path = os.path.join(private, name)
                    is_left_out = private == self.path and (name in self.reserved or name in hidden)
                    if not is_left_out and not os.path.lexists(path):
                        os.symlink(os.path.join(real or "", name), path)
                        self.claim(path)

    def claim(self, path: str) -> None:
        """Note a file as ours. Unless the command changes it, it is not kept."""
        self._ours[path] = _stamp(path)

    def is_changed(self, path: str) -> bool:
        return os.path.lexists(path) and _stamp(path) != self._ours.get(path)

    def new_files(self, folder: str) -> list[str]:
        """What the command has made or changed in one of these folders, except pipes."""
        paths = [os.path.join(folder, name) for name in sorted(os.listdir(folder))]
        return [
            path
            for path in filter(self.is_changed, paths)
            if not f"{self.path}{os.sep}".startswith(path + os.sep)
            and not stat.S_ISFIFO(os.lstat(path).st_mode)
        ]

    def keep_new_files(self, say: Say) -> None:
        """Move them to the real folders, or else to a new one, which is named."""
        for path in filter(os.path.isfile, self.unfinished):
            os.remove(path)
        moves = [
            (path, real, level < _LINKED_LEVELS)
            for level, (private, real) in enumerate(self._levels())
            if os.path.isdir(private)
            for path in self.new_files(private)
        ]
        for path, _, _ in moves:
            self._fill_renamed_link(path)
        spare = None
        for path, real, may_replace in moves:
            try:
                if real is None:
                    raise OSError(errno.EROFS, "that is remote")
                if os.path.relpath(path, self.path) in self.reserved:
                    raise OSError(errno.EEXIST, "the name is that of an archive or its text")
                self._move(path, real, may_replace, say)
            except OSError as error:
                spare, name = _move_elsewhere(path, spare), os.path.basename(path)
                kept = os.path.join(spare, name)
                say(f"{name} cannot go in {real or 'its folder'} ({error.strerror}): it is {kept}")

    def move_out(self, path: str, say: Say) -> None:
        """A new file of the folder itself, now. It replaces none."""
        assert self.real
        if os.path.lexists(target := os.path.join(self.real, os.path.basename(path))):
            raise OSError(errno.EEXIST, os.strerror(errno.EEXIST), target)
        self._move(path, self.real, False, say)

    def _levels(self) -> list[tuple[str, str | None]]:
        levels = [(self.path, self.real)]
        while levels[-1][0] != self.top:
            private, real = levels[-1]
            levels.append((os.path.dirname(private), real and os.path.dirname(real)))
        return levels

    def _fill_renamed_link(self, path: str) -> None:
        """The name that it points to may be about to get other content."""
        if os.path.islink(path) and _stamp(path) in self._ours.values() and os.path.exists(path):
            target = os.readlink(path)
            os.remove(path)
            (shutil.copytree if os.path.isdir(target) else shutil.copy2)(target, path)

    def _move(self, source: str, folder: str, may_replace: bool, say: Say) -> None:
        name = os.path.basename(source)
        target = os.path.join(folder, name)
        if os.path.isdir(target) and source in self._ours:
            # The command took away only our link, and may have moved that to keep the folder.
            aside = os.path.join(tempfile.mkdtemp(prefix="dnz-kept-", dir=folder), name)
            os.rename(target, aside)
            say(f"{target} was made anew: the old one is {aside}")
        elif os.path.isdir(target) and os.path.isdir(source) and not os.path.islink(source):
            for child in os.listdir(source):
                self._move(os.path.join(source, child), target, may_replace, say)
            os.rmdir(source)
            return
        elif os.path.lexists(target) and not may_replace:
            raise OSError(errno.EEXIST, "it would replace one that the command did not see")
        os.makedirs(folder, exist_ok=True)
        # It is copied first if it must be, so that other jobs see all of it or nothing.
        with tempfile.TemporaryDirectory(prefix=".dnz-", dir=folder) as stage:
            staged = shutil.move(source, os.path.join(stage, name))
            try:
                os.replace(staged, target)
            except BaseException:
                shutil.move(staged, source)
                raise


def _move_elsewhere(source: str, spare: str | None) -> str:
    name = os.path.basename(source)
    if spare and os.path.lexists(os.path.join(spare, name)):
        spare = None
    with contextlib.suppress(OSError):
        spare = spare or os.path.abspath(tempfile.mkdtemp(prefix="dnz-kept-", dir="."))
        shutil.move(source, os.path.join(spare, name))
        return spare
    spare = tempfile.mkdtemp(prefix="dnz-kept-")  # On the same disk, so it needs no room.
    os.rename(source, os.path.join(spare, name))
    return spare


def _stamp(path: str) -> tuple[int, ...]:
    status = os.lstat(path)
    return status.st_ino, status.st_size, status.st_mtime_ns
