"""Files and folders by path or URL: what is there, and whether it is still the same."""

from __future__ import annotations

import errno
import os
import stat
import time
from collections.abc import Mapping
from datetime import datetime
from typing import Any, NamedTuple

import dnacodecs
from dnacodecs.paths import is_url, is_web, without_query

_REMOTE_SECONDS = 2.0
_MOST_REMEMBERED = 1 << 14
_VERSION_KEYS = ("ETag", "etag", "generation", "LastModified", "Last-Modified", "mtime", "created")


class Status(NamedTuple):
    mode: int
    #: It is negative if a server does not give it.
    size: int
    modified: int
    #: It changes when the file does.
    version: tuple[object, ...]

    @property
    def is_folder(self) -> bool:
        return stat.S_ISDIR(self.mode)


class Source(NamedTuple):
    """One version of a file, or of one file in a collection."""

    place: str
    status: Status
    member: str | None = None

    @property
    def whole(self) -> Source:
        return Source(self.place, self.status)


class Storage:
    """A remote answer is kept for a moment, since one `open` asks about a path many times."""

    def __init__(self, storage_options: Mapping[str, Any] | None = None) -> None:
        self.storage_options = dict(storage_options or {})
        self._remembered: dict[str, tuple[float, Status | None]] = {}
        self._started = time.time_ns()

    def status(self, place: str) -> Status | None:
        if is_url(place):
            asked, status = self._remembered.get(place, (None, None))
            if asked is None or time.monotonic() - asked > _REMOTE_SECONDS:
                status = self._remote_status(place)
                if len(self._remembered) > _MOST_REMEMBERED:
                    self._remembered.clear()
                self._remembered[place] = time.monotonic(), status
            return status
        try:
            found = os.stat(place)
        except OSError as error:
            if error.errno in (errno.ENOENT, errno.ENOTDIR, errno.ENAMETOOLONG, errno.ELOOP):
                return None
            raise
        version = found.st_dev, found.st_ino, found.st_ctime_ns
        return Status(found.st_mode, found.st_size, found.st_mtime_ns, version)

    def names(self, folder: str) -> list[str]:
        if not is_url(folder):
            return os.listdir(folder) if os.path.isdir(folder) else []
        from urllib.parse import unquote

        system, path = self._connect(folder)
        path = path.rstrip("/") + "/" if is_web(folder) and "?" not in folder else path
        listed = [without_query(name).rstrip("/") for name in system.ls(path, detail=False)]
        names = [name.rpartition("/")[2] for name in listed if name != path.rstrip("/")]
        names = [unquote(name) for name in names] if is_web(folder) else names
        return [name for name in names if name not in ("", ".", "..") and "/" not in name]

    def child(self, folder: str, name: str) -> str:
        if not is_url(folder):
            return f"{folder.rstrip('/')}/{name}" if name else folder
        if is_web(folder):
            from urllib.parse import quote

            name = quote(os.fsencode(name))
        bare = without_query(folder)
        return f"{bare.rstrip('/')}/{name}{folder[len(bare) :]}" if name else folder

    def read(self, source: Source, start: int, stop: int) -> bytes:
        """fsspec cannot ask for one version, so the version is checked afterwards."""
        system, path = self._connect(source.place)
        data = system.cat_file(path, start=start, end=stop)
        if self._remote_status(source.place) != source.status:
            raise OSError(errno.EIO, "it was replaced while it was open")
        if len(data) != stop - start:
            raise OSError(errno.EIO, "its server does not give ranges")
        return data

    def _connect(self, url: str) -> tuple[Any, str]:
        try:
            import fsspec

            return fsspec.core.url_to_fs(url, use_listings_cache=False, **self.storage_options)
        except ImportError as error:
            problem = f"URLs need fsspec: pip install 'dnacodecs[remote]' ({error})"
            raise dnacodecs.UnsupportedError(problem) from None

    def _remote_status(self, url: str) -> Status | None:
        system, path = self._connect(url)
        try:
            info = system.info(path)
        except FileNotFoundError as error:
            cause = error.__cause__  # fsspec says this of any failure on the web.
            if is_web(url) and cause and getattr(cause, "status", 0) not in (403, 404, 410):
                raise OSError(errno.EIO, str(cause)) from None
            return None
        # A web server shows a folder as a page of links.
        is_page = info.get("mimetype") == "text/html" and (
            str(info.get("url")).endswith("/") or "." not in without_query(url).rpartition("/")[2]
        )
        if info["type"] == "directory" or is_page:
            return Status(stat.S_IFDIR | 0o555, 0, self._started, (url,))
        when = info.get("LastModified")
        modified = int(when.timestamp() * 1e9) if isinstance(when, datetime) else self._started
        version = tuple(str(info[key]) for key in _VERSION_KEYS if info.get(key))
        size = -1 if info["size"] is None else info["size"]
        return Status(stat.S_IFREG | 0o444, size, modified, version)
