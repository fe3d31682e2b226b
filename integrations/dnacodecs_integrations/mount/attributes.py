"""What `stat` says of each kind of entry, and the times that `utimensat` asks for."""

from __future__ import annotations

import os
import stat
import time

from dnacodecs_integrations.mount.files import GeneratedIndex
from dnacodecs_integrations.mount.tree import Entry, VirtualFolder

#: Programs read this much for a short region.
BLOCK_SIZE = 4096
_NOW, _OMIT = (1 << 30) - 1, (1 << 30) - 2
_VIRTUAL = {"st_uid": os.getuid(), "st_gid": os.getgid(), "st_nlink": 1, "st_blksize": BLOCK_SIZE}
_COPIED = ("st_mode", "st_nlink", "st_uid", "st_gid", "st_size", "st_blocks", "st_rdev")


def attributes(entry: Entry) -> dict[str, int]:
    if isinstance(entry, str):
        return real_attributes(os.lstat(entry))
    if isinstance(entry, VirtualFolder):
        status, size, mode = entry.status, 0, stat.S_IFDIR | 0o700
        modified = status.modified
    else:
        status, size, modified = entry.source.status, entry.size(), entry.modified
        mode = stat.S_IFREG | status.mode & 0o444 | 0o200 * isinstance(entry, GeneratedIndex)
    times = dict.fromkeys(("st_atime", "st_mtime", "st_ctime"), modified)
    # With fewer blocks than its size needs, a file would be taken to have holes.
    own = {"st_mode": mode, "st_size": size, "st_blocks": -(-size // 512)}
    return _VIRTUAL | times | own | _inode(type(entry).__name__, entry)


def real_attributes(found: os.stat_result) -> dict[str, int]:
    times = {name: getattr(found, name + "_ns") for name in ("st_atime", "st_mtime", "st_ctime")}
    # A folder's count of links would not include the collections in it.
    links = {"st_nlink": 1} if stat.S_ISDIR(found.st_mode) else {}
    copied = {name: getattr(found, name) for name in _COPIED}
    return copied | times | links | _inode(found.st_dev, found.st_ino)


def _inode(*identity: object) -> dict[str, int]:
    """A view is one device, and a store may span several. Hard links share a number."""
    return {"st_ino": hash(identity) % (1 << 63) or 1}


def set_times(file: str | int, times: tuple[int, int] | None) -> None:
    is_open = isinstance(file, int)
    if times is None or times == (_NOW, _NOW):
        os.utime(file, follow_symlinks=is_open)
        return
    found, now = os.stat(file, follow_symlinks=is_open), time.time_ns()
    accessed = {_NOW: now, _OMIT: found.st_atime_ns}.get(times[0], times[0])
    modified = {_NOW: now, _OMIT: found.st_mtime_ns}.get(times[1], times[1])
    os.utime(file, ns=(accessed, modified), follow_symlinks=is_open)
