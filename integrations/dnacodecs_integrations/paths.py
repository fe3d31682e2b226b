"""Tells the names of archives from whatever else a library may be handed."""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Iterator

import dnacodecs

SUFFIX = ".dnz"


def is_url(path: str) -> bool:
    return "://" in path and bool(re.match(r"([a-zA-Z][\w+.-]+::)*[a-zA-Z][\w+.-]+://", path))


def without_query(path: str) -> str:
    """On the web ? and # end a name. In a store they are part of it, unless a version follows."""
    if not is_url(path):
        return path
    if re.match(r"(?i)([a-z][\w+.-]+::)*https?://", path):
        return re.split(r"[?#]", path)[0]
    return re.sub(r"(?i)\?(versionId|generation)=[^?]*$", "", path)


def shown(place: str | bytes) -> str:
    """A path for a message, which may end up in a log: a URL loses its password and its query."""
    return re.sub(r"(?<=://)[^/?]*@", "", without_query(os.fsdecode(place)))


def without_secrets(message: str) -> str:
    """Another library's message, which may quote a URL in any way, with spaces in it too."""
    return re.sub(r"(://[^?]*)\?.*", r"\1", re.sub(r"(?<=://)[^/?]*@", "", message), flags=re.S)


def is_archive(place: object) -> bool:
    """Whether this is a path or URL that ends in .dnz."""
    if not isinstance(place, str | bytes | os.PathLike):
        return False
    return without_query(os.fsdecode(place)).lower().endswith(SUFFIX)


def plain_path(path: str) -> str:
    """The path that an archive's content would have: data/x.fa for data/x.fa.dnz."""
    bare = without_query(path)
    return bare[: -len(SUFFIX)] if is_archive(bare) else bare


def plain_name(path: str) -> str:
    return os.path.basename(plain_path(path))


def split_member(path: str) -> tuple[str, str | None]:
    """all.dnz/x.fa as its collection and its name there. Any other path comes with None."""
    folder = bare = without_query(path)
    while "/" in folder and not is_archive(bare):
        folder = folder.rpartition("/")[0]
        is_host = bool(re.fullmatch(r"(?!memory)[^/]*//[^/]*", folder))
        if is_archive(folder) and (not is_host if is_url(folder) else os.path.isfile(folder)):
            return folder + path[len(bare) :], bare[len(folder) + 1 :] or None
    return path, None


def holds_text(place: object) -> bool:
    """Whether this is the path or URL of an archive, or of a file in a collection."""
    if not isinstance(place, str | bytes | os.PathLike):
        return False
    path = os.fsdecode(place)
    return SUFFIX in path.lower() and (is_archive(path) or split_member(path)[1] is not None)


def name_of_text(path: str) -> str:
    """As `plain_name`, and x.fa for all.dnz/x.fa."""
    member = split_member(path)[1]
    return plain_name(path) if member is None else member.rpartition("/")[2]


def folder_beside(path: str) -> str | None:
    """Where a local archive's indexes belong. For all.dnz/x.fa that is a folder `all`."""
    if is_url(path):
        return None
    place, member = split_member(path)
    inside = path if member is None else os.path.join(plain_path(place), member)
    return os.path.realpath(os.path.dirname(inside) or ".")


def check_joined(path: str) -> None:
    """Before a parser is given the text: the files of a collection must not run together."""
    if is_archive(path) and (is_url(path) or os.path.isfile(path)):
        # Damage is found by reading, after what is sound.
        with contextlib.suppress(dnacodecs.CorruptError), dnacodecs.Archive(path) as archive:
            archive.check_joined()


@contextlib.contextmanager
def naming(archive: str) -> Iterator[None]:
    try:
        yield
    except dnacodecs.DnzError as error:
        if isinstance(error, OSError):
            raise
        raise type(error)(f"{shown(archive)}: {error}") from error
