"""What `dnz mount` does."""

from __future__ import annotations

import errno
import os
from collections.abc import Mapping
from typing import Any

import dnacodecs
from dnacodecs.paths import SUFFIX, is_archive, is_url, name_of_text, split_inside
from dnacodecs_integrations.checks import naming
from dnacodecs_integrations.mount import server
from dnacodecs_integrations.mount.archives import ArchiveCache
from dnacodecs_integrations.mount.storage import Source, Storage
from dnacodecs_integrations.mount.tree import Layout, folder_beside


def mount_store(
    store: str,
    view: str,
    gz: bool,
    foreground: bool,
    log: str | None,
    reading: Mapping[str, Any],
    storage_options: Mapping[str, Any],
) -> None:
    server.check_fuse()
    with naming(store):
        layout = layout_for(store, ArchiveCache(Storage(storage_options), reading))._replace(gz=gz)
    mount = server.Mount(_prepared(view, store), {"": layout}, reading, storage_options)
    if foreground:
        descriptor = 2 if log is None else server.open_log(log)
        server.serve(mount, server.logger(mount.point, descriptor), lambda _: None)
        return
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    try:
        os.close(server.open_log(path := log or os.path.join(state, "dnacodecs", "mount.log")))
    except OSError as error:
        raise dnacodecs.DnzError(f"{path}: {error.strerror}: name another log with --log") from None
    server.Server(mount._replace(log=path)).close()


def layout_for(store: str, archives: ArchiveCache) -> Layout:
    """How a folder, an archive, or a file in a collection is shown."""
    store = store if is_url(store) else os.path.abspath(store)
    place, member = split_inside(store)
    status = archives.storage.status(place)
    if status is None:
        raise OSError(errno.ENOENT, os.strerror(errno.ENOENT), store)
    if status.is_folder:
        folder = None if is_url(store) else os.path.realpath(store)
        return Layout(folder or store, new_files=folder)
    if not is_archive(place):
        raise dnacodecs.OptionError(f"it is neither a folder nor a {SUFFIX} archive")
    members = archives.members(Source(place, status))
    if member is not None and member not in (members or ()):
        raise OSError(errno.ENOENT, os.strerror(errno.ENOENT), store)
    if members is not None and member is None:
        folder = None if is_url(store) else store[: -len(SUFFIX)]
        return Layout(folder, store, "", folder)
    name, folder = name_of_text(store), folder_beside(store)
    return Layout(
        folder, store, name, folder, prefix=os.path.splitext(name)[0] + "." * ("." in name)
    )


def _prepared(view: str, store: str) -> str:
    """The mount point, made if need be."""
    point = os.path.realpath(view)
    if not is_url(store) and os.path.commonpath([point, os.path.realpath(store)]) == point:
        raise dnacodecs.OptionError(f"{view}: the view cannot be the store, or hold it")
    try:
        is_used = os.path.ismount(point) or bool(os.listdir(point))
    except FileNotFoundError:
        os.makedirs(point)
        return point
    except OSError as error:
        if error.errno != errno.ENOTCONN:
            raise
        raise dnacodecs.DnzError(f"{view}: its server has gone: run dnz mount -u on it") from None
    if is_used:
        raise dnacodecs.OptionError(f"{view}: the view must be an empty folder, and not mounted")
    return point
