"""Plain copies, for where FUSE does not work. A user's jobs that run at once share one.

Each job has a hard link to it in its own private folder, so it goes with the last of them.
"""

from __future__ import annotations

import contextlib
import glob
import hashlib
import os
from collections.abc import Iterator, Mapping
from typing import Any

import dnacodecs
from dnacodecs_integrations.mount.storage import Status, Storage
from dnacodecs_integrations.paths import is_url, split_member
from dnacodecs_integrations.run.link_folder import Home
from dnacodecs_integrations.run.process import FOLDER_PREFIX


def place_copy(home: Home, reading: Mapping[str, Any]) -> None:
    place, member = split_member(home.archive)
    status = Storage().status(place) if os.name == "posix" else None
    if status is None or not status.version:
        dnacodecs.decompress_file(home.archive, home.plain, **reading)
    else:
        identity = repr([is_url(place) and place, member, status.size, status.version])
        _share(home, hashlib.sha256(identity.encode()).hexdigest()[:32], status, reading)
    home.claim(home.name)


def place_index(home: Home, for_reads: bool, reading: Mapping[str, Any]) -> None:
    """A .fai, unless there is a real one. An older one than the archive may be of other text."""
    path = home.plain + ".fai"
    if os.path.exists(path) and os.stat(path).st_mtime_ns >= os.stat(home.plain).st_mtime_ns:
        return
    with (
        contextlib.suppress(dnacodecs.NoRecordsError),
        dnacodecs.Archive(home.archive, **reading) as archive,
    ):
        if for_reads or archive.format == "fasta":
            pieces = archive.fai()
            with contextlib.suppress(FileNotFoundError):
                os.remove(path)
            with open(path, "xb") as index:
                index.writelines(pieces)
            home.claim(home.name + ".fai")


def _share(home: Home, key: str, status: Status, reading: Mapping[str, Any]) -> None:
    private = os.path.dirname(home.path)
    scratch, offered = os.path.dirname(private), os.path.join(private, key)
    # A copy that a command has written to no longer has this time.
    modified = 0 if is_url(home.archive) else status.modified // 10**9 * 10**9
    with _key_lock(os.path.join(scratch, f"dnz-{os.getuid()}-{key}.lock")):
        for other in glob.glob(os.path.join(glob.escape(scratch), FOLDER_PREFIX + "*", key)):
            with contextlib.suppress(OSError):
                os.link(other, home.plain, follow_symlinks=False)
                found = os.lstat(home.plain)
                if (found.st_uid, found.st_mtime_ns) == (os.getuid(), modified):
                    break
                os.remove(home.plain)
        else:
            dnacodecs.decompress_file(home.archive, home.plain, **reading)
            os.chown(home.plain, os.getuid(), -1)
            os.chmod(home.plain, status.mode & 0o444 | 0o400)
            os.utime(home.plain, ns=(modified, modified))
            if (
                not is_url(home.archive)
                and Storage().status(split_member(home.archive)[0]) != status
            ):
                return  # It was replaced meanwhile, so this may not be the text that the key names.
        with contextlib.suppress(OSError):
            os.link(home.plain, offered)


@contextlib.contextmanager
def _key_lock(path: str) -> Iterator[None]:
    """One job decodes while the others wait. Where there are no locks, each makes its own copy."""
    import fcntl

    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            while True:
                descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
                stack.callback(os.close, descriptor)
                if os.fstat(descriptor).st_uid != os.getuid():
                    break
                fcntl.flock(descriptor, fcntl.LOCK_EX)
                if os.fstat(descriptor).st_nlink:  # The job before us removes the one that it had.
                    stack.callback(os.remove, path)
                    break
                stack.close()
        yield
