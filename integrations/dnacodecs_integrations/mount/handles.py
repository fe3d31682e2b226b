"""A view's open files. A path stands for one file for as long as anyone has it open."""

from __future__ import annotations

import itertools
import os
import threading
from collections.abc import Callable, Hashable
from dataclasses import dataclass

from dnacodecs_integrations.mount.archives import Replaced
from dnacodecs_integrations.mount.files import Read, Text
from dnacodecs_integrations.mount.staged import Staged
from dnacodecs_integrations.mount.tree import Entry

#: The kernel tells of a file's last close, which frees its locks, after `close` has returned.
RELEASE_SECONDS = 0.05


@dataclass
class Handle:
    path: str
    #: A virtual file, or a real one's device and inode. A folder has None.
    file: Hashable
    #: A virtual file has `read`, and gets a descriptor only to hold its locks.
    descriptor: int | None = None
    read: Read | None = None
    #: The path and version of the text that it is, or is an index of.
    text: tuple[str, Text] | None = None
    staged: Staged | None = None

    def has_other_text(self, path: str, text: object) -> bool:
        return self.text is not None and self.text[0] == path and self.text[1] != text


def identity(entry: Entry | int | None) -> Hashable:
    if not isinstance(entry, str | int):
        return entry
    found = os.lstat(entry) if isinstance(entry, str) else os.fstat(entry)
    return found.st_dev, found.st_ino


class Handles:
    def __init__(self) -> None:
        #: Held, it keeps any file from being opened or closed.
        self.changed = threading.Condition()
        self._numbers = itertools.count(1)
        self._open: dict[int, Handle] = {}

    def __getitem__(self, number: int) -> Handle:
        return self._open[number]

    def get(self, number: int) -> Handle | None:
        return self._open.get(number)

    def all(self) -> list[Handle]:
        return list(self._open.values())

    def add(self, handle: Handle) -> int:
        """Its number. A virtual file is refused if another version of it is open."""
        with self.changed:
            if handle.read and any(
                (other.path == handle.path and other.file != handle.file)
                or (handle.text and other.has_other_text(*handle.text))
                for other in self.all()
            ):
                raise Replaced
            self._open[number := next(self._numbers)] = handle
            return number

    def remove(self, number: int) -> Handle:
        with self.changed:
            self.changed.notify_all()
            return self._open.pop(number)

    def rename(self, path: str, new: str) -> None:
        for handle in self.all():
            if f"{handle.path}/".startswith(f"{path}/"):
                handle.path = new + handle.path[len(path) :]

    def other_file_at(self, path: str, entry: Entry | None) -> Handle | None:
        return self._still_open(
            lambda other: other.path == path and other.file not in (None, identity(entry))
        )

    def other_text_at(self, path: str, text: object) -> Text | None:
        handle = self._still_open(lambda other: other.has_other_text(path, text))
        return handle.text[1] if handle and handle.text else None

    def _still_open(self, is_wanted: Callable[[Handle], bool]) -> Handle | None:
        """Such a handle, unless it goes in the moment that the kernel takes to tell of a close."""
        if not (self._open and any(map(is_wanted, self.all()))):
            return None
        with self.changed:
            self.changed.wait_for(lambda: not any(map(is_wanted, self.all())), RELEASE_SECONDS)
            return next(filter(is_wanted, self.all()), None)
