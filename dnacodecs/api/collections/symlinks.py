"""Where a collection's symbolic links lead, and how they follow a file that gets another name."""

from __future__ import annotations

import os
import posixpath
import re
from collections.abc import Callable, Container, Mapping

from dnacodecs.container.entries import SYMLINK, Entry
from dnacodecs.container.file_table import LONGEST_NAME, encoded_name
from dnacodecs.files import paths

#: Entries by the names that links know them by.
Tree = Mapping[str, Entry]
_MOST_LINKS = 40
_NOT_RELATIVE = r"^/|\0|^\w:|\\" if os.name == "nt" else r"^/|\0"


def stays_inside(name: str, target: str) -> bool:
    """Whether a link of this name cannot lead out of its tree, whatever other links that has.

    So it goes up only at first, through folders that are real, and no further than the top.
    """
    parts = [part for part in target.split("/") if part not in ("", ".")]
    up = next((at for at, part in enumerate(parts) if part != ".."), len(parts))
    is_plain = bool(target) and not re.search(_NOT_RELATIVE, target) and ".." not in parts[up:]
    return is_plain and up <= name.count("/") and len(encoded_name(target)) <= LONGEST_NAME


def followed(link: Entry, tree: Tree) -> Entry | None:
    """The entry that a link leads to in the end."""
    return tree.get(_real_path(_path_in(link), tree))


def without_suffix(link: Entry, tree: Tree, inflated: Container[str]) -> Entry:
    """The link, once the entries of these names go by those of their texts."""
    if _pointed_at(link, tree) not in inflated:
        return link
    return link._replace(target=paths.archive_name(link.target, suffix=""))


def moved(link: Entry, tree: Tree, new_path: Callable[[str], str]) -> Entry:
    """The link, leading to the same file after a rename."""
    name, real = new_path(link.name), _pointed_at(link, tree)
    passed = link.name, real, posixpath.normpath(_path_in(link))
    if all(new_path(path) == path for path in passed):
        return link
    target = posixpath.relpath(f"/{new_path(real)}", f"/{posixpath.dirname(name)}")
    return link._replace(name=name, target=target)


def _path_in(link: Entry) -> str:
    return posixpath.join(posixpath.dirname(link.name), link.target)


def _pointed_at(link: Entry, tree: Tree) -> str:
    """The real path of what it names, which may be a link again."""
    folder, last = posixpath.split(_path_in(link))
    return _real_path(f"{_real_path(folder, tree)}/{last}", {})


def _real_path(path: str, tree: Tree) -> str:
    """A loop of links leads to no entry."""
    done, left, links = list[str](), path.split("/")[::-1], 0
    while left and links <= _MOST_LINKS:
        part = left.pop()
        if part == "..":
            del done[-1:]
        elif part not in ("", "."):
            entry = tree.get("/".join([*done, part]))
            if entry and entry.kind == SYMLINK:
                left, links = left + entry.target.split("/")[::-1], links + 1
            else:
                done.append(part)
    return "" if left else "/".join(done)
