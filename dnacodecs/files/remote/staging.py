"""Writes to any file system of fsspec other than S3, by way of a local temporary file."""

from __future__ import annotations

import contextlib
import os
import posixpath
import re
import tempfile
from typing import Any

from dnacodecs.errors import OptionError
from dnacodecs.files.local import Output, exists_error
from dnacodecs.files.remote.location import Location

#: On these an upload appears whole or not at all, and a rename is a copy.
_OBJECT_STORES = {"abfs", "az", "gcs", "gs", "hf", "lakefs", "oci", "oss", "s3", "tos"}


class Staged(Output):
    def __init__(self, location: Location, overwrite: bool) -> None:
        self._location, self._overwrite = location, overwrite
        ending = re.search(r"[?#][^/@]*$", location.url)
        if ending and not location.path.endswith(ending[0]):
            mark = ending[0][0]
            raise OptionError(f"this store would cut the output's name off at {mark}: give another")
        with location.explaining():
            self._check_free()
        self._folder = tempfile.TemporaryDirectory(prefix="dnz-")
        self._staged = os.path.join(self._folder.name, "output")
        super().__init__(open(self._staged, "wb"))  # noqa: SIM115

    def commit(self) -> None:
        self.file.close()
        path = self._location.path
        with self._location.explaining():
            self._check_free()
            if _is_object_store(self._location.filesystem):
                self._upload(path)
                return
            temporary = _name_beside(path, "part")
            try:
                self._upload(temporary)
                self._check_free()
                self._replace(temporary, path)
            except BaseException:
                self._discard(temporary)
                raise

    def release(self) -> None:
        with contextlib.suppress(OSError):
            self.file.close()
        self._folder.cleanup()

    def _upload(self, path: str) -> None:
        self._location.filesystem.put_file(self._staged, path)
        self._check_whole(path)

    def _replace(self, temporary: str, path: str) -> None:
        try:
            self._move(temporary, path)
        except NotImplementedError:  # The store can neither rename nor copy.
            self._upload(path)
            self._discard(temporary)
        except Exception:
            if not (self._facts(temporary) and self._facts(path)):
                raise
            self._check_free()
            self._swap(temporary, path)
        self._check_whole(path)

    def _swap(self, temporary: str, path: str) -> None:
        """HDFS and SMB do not rename onto a file. The old one stays until the new one is there."""
        old = _name_beside(path, "old")
        self._move(path, old)
        try:
            self._move(temporary, path)
        except BaseException:
            try:
                self._move(old, path)
            except Exception:
                raise OSError(
                    f"it could not be replaced, and its old content is in {old}"
                ) from None
            raise
        self._discard(old)

    def _move(self, source: str, target: str) -> None:
        _move_literally(self._location.filesystem, source, target)
        if self._facts(source):  # WebHDFS and Jupyter refuse without an error.
            raise OSError("the store did not rename the upload")

    def _discard(self, path: str) -> None:
        with contextlib.suppress(Exception):
            if self._facts(path):
                self._location.filesystem.rm_file(path)

    def _facts(self, path: str) -> dict[str, Any] | None:
        """Not `exists`, which takes any failure for absence."""
        try:
            return self._location.facts(path)
        except FileNotFoundError:
            return None

    def _check_free(self) -> None:
        facts = self._facts(self._location.path)
        if facts and facts["type"] == "directory":
            raise OptionError(f"{self._location.shown} names a folder, not a file")
        if facts and not self._overwrite:
            raise exists_error(self._location.shown)

    def _check_whole(self, path: str) -> None:
        facts, size = self._facts(path), os.path.getsize(self._staged)
        if not facts:
            raise OSError("the store reported no error, but does not have the file")
        if facts.get("size") not in (size, None):
            raise OSError(f"the store has {facts['size']} bytes of the {size} that were sent")


def _name_beside(path: str, suffix: str) -> str:
    """It takes nothing from the file's own name, which may be long or look like a pattern."""
    return posixpath.join(posixpath.dirname(path), f"dnz-{os.urandom(6).hex()}.{suffix}")


def _can_rename(filesystem: Any) -> bool:
    """Unless a file system has its own `mv`, that expands patterns, copies and deletes."""
    from fsspec import AbstractFileSystem

    return type(filesystem).mv is not AbstractFileSystem.mv


def _is_object_store(filesystem: Any) -> bool:
    names = filesystem.protocol
    is_known = not _OBJECT_STORES.isdisjoint([names] if isinstance(names, str) else names)
    return is_known or (filesystem.async_impl and not _can_rename(filesystem))


def _move_literally(filesystem: Any, source: str, target: str) -> None:
    from fsspec.implementations.dirfs import DirFileSystem

    if isinstance(filesystem, DirFileSystem):
        _move_literally(filesystem.fs, filesystem._join(source), filesystem._join(target))
    elif _can_rename(filesystem):
        filesystem.mv(source, target)
    else:
        filesystem.cp_file(source, target)
        filesystem.rm_file(source)
