"""Names are data: those that `pack` takes, and those that may become paths."""

from __future__ import annotations

import fnmatch
import functools
import os
import re
from collections.abc import Iterable, Iterator, Mapping

from dnacodecs.container.entries import FOLDER, Entry
from dnacodecs.container.file_table import LONGEST_NAME, encoded_name
from dnacodecs.decode.contents import unknown_file
from dnacodecs.errors import OptionError

_EARLIER = "a file in the collection"
_NOT_ON_WINDOWS = (
    r"(?i)[\\:*?\"<>|\x01-\x1f]|[. ](/|$)|(^|/)(con|prn|aux|nul|com\d|lpt\d) *([./]|$)"
)


def fault_of(name: str) -> str | None:
    """Why a name does not stand for one file inside a folder."""
    parts = name.split("/")
    if name.startswith("/") or ".." in parts:
        return "leads out of its folder"
    if "" in parts or "." in parts or "\0" in name:
        return "is not that of a file"
    if os.name == "nt" and re.search(_NOT_ON_WINDOWS, name):
        return "is not allowed on Windows"
    return "is too long" if len(encoded_name(name)) > LONGEST_NAME else None


def folders_of(name: str) -> Iterator[str]:
    """The outermost first."""
    return (name[: found.start()] for found in re.finditer("/", name))


class Claims:
    """Refuses a name that could not be unpacked beside those before it."""

    def __init__(self, earlier: Iterable[Entry] = ()) -> None:
        self._files: dict[str, str] = {}
        self._folders: dict[str, str] = {}
        for entry in earlier:
            self._note(entry, _EARLIER)

    def __contains__(self, name: object) -> bool:
        return name in self._files

    def claim(self, entry: Entry, label: str) -> None:
        """A compressed file takes its own name as well as its text's."""
        for name in (entry.name, entry.own_name) if entry.suffix else (entry.name,):
            if fault := fault_of(name):
                raise OptionError(f"{label}: its name {fault}")
            if name in self._files and entry.kind != FOLDER:
                raise OptionError(_clash(name, label, self._files[name]))
            clashes = [(name, self._files if entry.kind == FOLDER else self._folders)]
            for clash, others in [
                *clashes,
                *((folder, self._files) for folder in folders_of(name)),
            ]:
                if clash in others:
                    raise OptionError(
                        f"{label} and {others[clash]} would make {clash!r} both a file and a folder"
                    )
        self._note(entry, label)

    def _note(self, entry: Entry, label: str) -> None:
        if entry.kind == FOLDER:
            self._folders[entry.name] = label
        else:
            self._files[entry.name] = self._files[entry.own_name] = label
        if "/" in entry.name:
            self._folders |= dict.fromkeys(folders_of(entry.name), label)


def _clash(name: str, label: str, other: str) -> str:
    if label == other:
        return f"{label} comes twice, and both would be named {name!r}"
    problem = f"{label} and {other} would both be named {name!r}"
    if other == _EARLIER:
        return f"{problem}: to keep both, put it in a new subfolder of the folder that you give"
    are_local = os.path.isfile(label) and os.path.isfile(other)
    if are_local and os.path.dirname(label) != os.path.dirname(other):
        problem += ": pack a folder above both, and they keep their paths"
    return problem


def select(
    entries: Mapping[str, Entry], wanted: Iterable[str], takes_patterns: bool = True
) -> list[Entry]:
    """For each name in turn: that file, all in that folder, or all that that pattern matches."""
    found: list[Entry] = []
    own = functools.cache(lambda: {entry.own_name: entry for entry in entries.values()})
    for name in wanted:
        entry = entries.get(name) or own().get(name)
        if entry and entry.kind != FOLDER:
            found.append(entry)
            continue
        folder = name.rstrip("/") + "/"
        some = [entry for entry in entries.values() if f"{entry.name}/".startswith(folder)]
        if not some and takes_patterns:
            matches = re.compile(fnmatch.translate(name)).match
            some = [e for e in entries.values() if matches(e.name) or matches(e.own_name)]
        if not some:
            raise unknown_file(name, entries)
        found += some
    return found
