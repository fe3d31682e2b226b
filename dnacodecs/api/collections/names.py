"""Names are data: those that `pack` takes, and those that may become paths."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator

from dnacodecs.container.file_table import LONGEST_NAME, encoded_name
from dnacodecs.errors import OptionError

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

    def __init__(self, earlier: Iterable[str] = ()) -> None:
        self._files: dict[str, str] = {}
        self._folders: dict[str, str] = {}
        for name in earlier:
            self._note(name, "a file in the collection")

    def __contains__(self, name: object) -> bool:
        return name in self._files

    def claim(self, name: str, label: str) -> None:
        if fault := fault_of(name):
            raise OptionError(f"{label}: its name {fault}")
        if name in self._files:
            raise OptionError(_clash(name, label, self._files[name]))
        clashes = [(name, self._folders), *((folder, self._files) for folder in folders_of(name))]
        for clash, others in clashes:
            if clash in others:
                raise OptionError(
                    f"{label} and {others[clash]} would make {clash!r} both a file and a folder"
                )
        self._note(name, label)

    def _note(self, name: str, label: str) -> None:
        self._files[name] = label
        if "/" in name:
            self._folders |= dict.fromkeys(folders_of(name), label)


def _clash(name: str, label: str, other: str) -> str:
    if label == other:
        return f"{label} comes twice, and both would be named {name!r}"
    problem = f"{label} and {other} would both be named {name!r}"
    are_local = os.path.isfile(label) and os.path.isfile(other)
    if are_local and os.path.dirname(label) != os.path.dirname(other):
        problem += ": pack a folder above both, and they keep their paths"
    return problem
