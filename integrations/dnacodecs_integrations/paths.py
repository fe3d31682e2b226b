"""Tells the names of archives from whatever else a library may be handed."""

from __future__ import annotations

import os
import re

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


def is_archive(place: object) -> bool:
    """Whether this is a path or URL that ends in .dnz."""
    if not isinstance(place, str | bytes | os.PathLike):
        return False
    return without_query(os.fsdecode(place)).lower().endswith(SUFFIX)


def plain_path(path: str) -> str:
    """The path that an archive's content would have: data/x.fa for data/x.fa.dnz."""
    return without_query(path)[: -len(SUFFIX)]


def plain_name(path: str) -> str:
    return os.path.basename(plain_path(path))
