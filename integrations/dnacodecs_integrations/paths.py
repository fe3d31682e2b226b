"""Tells the names of archives from whatever else a library may be handed."""

from __future__ import annotations

import os
import re

SUFFIX = ".dnz"


def is_url(path: str) -> bool:
    return "://" in path and bool(re.match(r"([a-zA-Z][\w+.-]+::)*[a-zA-Z][\w+.-]+://", path))


def without_query(path: str) -> str:
    """Only on the web do ? and # end a name. Elsewhere they may be part of it."""
    if "://" in path and re.match(r"(?i)([a-z][\w+.-]+::)*https?://", path):
        return re.split(r"[?#]", path)[0]
    return path


def shown(place: str | bytes) -> str:
    """A path for a message, which may end up in a log: a URL loses its password and its query."""
    return re.sub(r"(?<=://)[^/?]*@", "", without_query(os.fsdecode(place)))


def is_archive(place: object) -> bool:
    """Whether this is a path or URL that ends in .dnz."""
    if not isinstance(place, str | bytes | os.PathLike):
        return False
    return without_query(os.fsdecode(place)).lower().endswith(SUFFIX)


def plain_name(path: str) -> str:
    """The file name of an archive's content: x.fa for data/x.fa.dnz."""
    return os.path.basename(without_query(path))[: -len(SUFFIX)]
