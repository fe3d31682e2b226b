"""The archives that releases wrote, and what each of them must decode to."""

import hashlib
import json
import os
import stat
from pathlib import Path

import dnacodecs
from dnacodecs.decode.contents import is_collection

FOLDER = Path(__file__).with_name("stored")
#: For each archive, what `describe` gave when it was stored.
MANIFEST = json.loads((FOLDER / "manifest.json").read_text())


def sha256(data):
    return hashlib.sha256(data).hexdigest()


def tree_of(folder):
    """For each path: its kind, its mode and time, and its hash, or where a link leads."""
    tree, first_names = {}, {}
    for path in sorted(folder.rglob("*")):
        name, status = path.relative_to(folder).as_posix(), path.lstat()
        attributes = [stat.S_IMODE(status.st_mode), status.st_mtime_ns]
        if path.is_symlink():
            tree[name] = ["symbolic link", os.readlink(path)]
        elif path.is_dir():
            tree[name] = ["folder", *attributes]
        elif first_names.setdefault(status.st_ino, name) != name:
            tree[name] = ["hard link", first_names[status.st_ino]]
        else:
            tree[name] = ["file", *attributes, sha256(path.read_bytes())]
    return tree


def sequences_of(archive):
    try:
        return [archive.fetch(number) for number in range(len(archive))]
    except dnacodecs.NoRecordsError:
        return None


def describe(name):
    """The SHA-256 of an archive, its content, its sequences joined by newlines, and its files.

    A reference is found by its name, beside the archive.
    """
    path = FOLDER / name
    with dnacodecs.open(path, "rb") as file:
        found = {"archive": sha256(path.read_bytes()), "content": sha256(file.read())}
    with dnacodecs.Archive(path, cache_size=0) as archive:
        sequences = sequences_of(archive)
    joined = "\n".join(sequences or []).encode("latin-1")
    found["sequences"] = None if sequences is None else sha256(joined)
    if is_collection(str(path)):
        with dnacodecs.Collection(path) as files:
            found["files"] = {name: sha256(files[name].read()) for name in files}
    return found
