"""Plain copies, for where FUSE does not work. A user's jobs that run at once share one.

Each job has a hard link to it in its own private folder, so it goes with the last of them.
"""

from __future__ import annotations

import contextlib
import glob
import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import dnacodecs
from dnacodecs.paths import is_url, split_inside
from dnacodecs_integrations.mount.files import Original, Text, VirtualFile
from dnacodecs_integrations.mount.storage import Status, Storage
from dnacodecs_integrations.mount.tree import Tree
from dnacodecs_integrations.run.workspace import FOLDER_PREFIX, PlainFile


def place_copy(file: PlainFile, private: str, reading: Mapping[str, Any]) -> None:
    place, member = split_inside(file.archive)
    status = Storage().status(place) if os.name == "posix" else None
    if status is None or not status.version:
        _decode(file, reading)
    else:
        identity = repr([is_url(place) and place, member, file.is_gz, status.size, status.version])
        _share(file, private, hashlib.sha256(identity.encode()).hexdigest()[:32], status, reading)
    file.folder.claim(file.path)


def place_neighbours(file: PlainFile, tree: Tree, indexes_reads: bool) -> None:
    """Its indexes, since a real one may be that of other text, and what was packed with it."""
    for name in [file.name + ".fai", file.name + ".gzi", *tree.packed_beside(file.name)]:
        path = os.path.join(file.folder.path, name)
        if name in file.folder.reserved or os.path.lexists(path):
            continue
        pieces = None
        if not name.endswith(".fai") or isinstance(file.member, Original):
            entry = tree.find(name)
            pieces = entry.pieces() if isinstance(entry, VirtualFile) else None
        elif isinstance(entry := tree.find(name.removesuffix(".fai")), Text):
            reader = entry.archives.reader(entry.source)
            with contextlib.suppress(dnacodecs.NoRecordsError):
                if indexes_reads or reader.archive.format == "fasta":
                    pieces = reader.archive.fai()
        if pieces and isinstance(entry, VirtualFile):
            try:
                _place(file, path, pieces)
            except dnacodecs.NoRecordsError:
                continue  # A name that two files of a collection have shows only in the rows.
            os.utime(path, ns=(entry.modified, entry.modified))
            file.folder.claim(path)


def _place(file: PlainFile, path: str, pieces: Iterable[bytes]) -> None:
    # Half a file in the command's folder would be kept as the command's own.
    with open(os.path.join(os.path.dirname(file.folder.top), "part"), "wb") as part:
        part.writelines(pieces)
    os.replace(part.name, path)


def _decode(file: PlainFile, reading: Mapping[str, Any]) -> None:
    if file.is_gz or file.member:
        _place(file, file.path, file.pieces(reading))
    else:
        dnacodecs.decompress_file(file.archive, file.path, **reading)


def _share(
    file: PlainFile, private: str, key: str, status: Status, reading: Mapping[str, Any]
) -> None:
    scratch, offered = os.path.dirname(private), os.path.join(private, key)
    # A copy that a command has written to no longer has this time.
    modified = (file.member or status).modified // 10**9 * 10**9 * (not is_url(file.archive))
    with _key_lock(os.path.join(scratch, f"dnz-{os.getuid()}-{key}.lock")):
        for other in glob.glob(os.path.join(glob.escape(scratch), FOLDER_PREFIX + "*", key)):
            with contextlib.suppress(OSError):
                os.link(other, file.path, follow_symlinks=False)
                found = os.lstat(file.path)
                if (found.st_uid, found.st_mtime_ns) == (os.getuid(), modified):
                    break
                os.remove(file.path)
        else:
            _decode(file, reading)
            os.chown(file.path, os.getuid(), -1)
            os.chmod(file.path, status.mode & 0o444 | 0o400)
            os.utime(file.path, ns=(modified, modified))
            if (
                not is_url(file.archive)
                and Storage().status(split_inside(file.archive)[0]) != status
            ):
                return  # It was replaced meanwhile, so this may not be the text that the key names.
        with contextlib.suppress(OSError):
            os.link(file.path, offered)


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
