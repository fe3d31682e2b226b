"""Where a reader looks for the reference that an archive names."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from dnacodecs.container.links import ReferenceId
from dnacodecs.errors import NoReferenceError, OptionError
from dnacodecs.files.paths import (
    SUFFIX,
    Place,
    absolute,
    archive_name,
    is_same_file,
    is_url,
    path_of,
    without_suffix,
)
from dnacodecs.rlz.scopes import Reference

FOLDERS_VARIABLE = "DNACODECS_REFERENCES"
#: The same genome may since have been stored in another way.
_FORMS = (SUFFIX, "", ".gz", ".bgz")


def reference_path(reference: Place | None) -> str | None:
    path = None if reference is None else path_of(reference)
    if reference is not None and not path:
        raise OptionError(f"a reference is given by its path or URL, not as {reference!r}")
    return path and absolute(path)


class ReferenceSearch:
    """The reference that was given; else its name beside the archive, or in the user's folders."""

    def __init__(
        self,
        archive: Place | None,
        given: Place | None = None,
        storage_options: Mapping[str, Any] | None = None,
        threads: int = 1,
    ) -> None:
        name = None if archive is None else path_of(archive)
        if name is None and isinstance(opened := getattr(archive, "name", None), str):
            name = opened if is_url(opened) or os.path.isfile(opened) else None
        self._archive = reference_path(name or None)
        self._given, self._options, self._threads = reference_path(given), storage_options, threads

    def __call__(self, wanted: ReferenceId) -> Reference:
        return self.find(wanted)[1]

    def find(self, wanted: ReferenceId) -> tuple[str, Reference]:
        from dnacodecs.decode.references import Rearranged, open_reference

        faults, others = [], list[tuple[str, Rearranged]]()
        for path in [self._given] if self._given else self._candidates(wanted.name):
            try:
                found = open_reference(path, self._options, self._threads, wanted)
                if not isinstance(found, Rearranged):
                    return path, found
                others.append((path, found))
            except NoReferenceError as error:
                if self._given or not isinstance(error.__cause__, FileNotFoundError):
                    faults.append(error)
        if others:  # Whether one serves is known only from the windows.
            return others[0][0], Rearranged(
                wanted, [one for _, found in others for one in found.files]
            )
        needs = f"the archive needs the reference {wanted.name!r}"
        if faults:
            raise NoReferenceError(f"{needs}, and {faults[0]}") from faults[0]
        files = [path for path in _users_folders() if os.path.isfile(path)]
        slip = f"; {FOLDERS_VARIABLE} lists {files[0]}, which is not a folder" if files else ""
        raise NoReferenceError(
            f"{needs} ({wanted.size:,} bases): put it beside the archive or in a folder of "
            f"{FOLDERS_VARIABLE}, or name it with --ref or reference={slip}"
        )

    def found_among(
        self, wanted: ReferenceId, contigs: bytes | None, files: Sequence[Place]
    ) -> Place | None:
        """Which of these files is a place where the reference would be found."""
        from dnacodecs.decode.references import open_reference

        for path in filter(None, [self._given, *self._candidates(wanted.name)]):
            same = (file for file in files if is_same_file(path, file))
            if file := next(same, None):
                with contextlib.suppress(NoReferenceError):
                    found = open_reference(path, self._options, self._threads, wanted)
                    found.supply(contigs)
                    return file
        return None

    def _candidates(self, name: str) -> Iterator[str]:
        stem = without_suffix(name) or archive_name(name, suffix="")
        names = [n for n in dict.fromkeys([name, *(stem + form for form in _FORMS)]) if _is_bare(n)]
        folders = _users_folders()
        if self._archive and is_url(self._archive):
            yield from _beside_url(self._archive, names)
        elif self._archive:
            homes = self._archive, os.path.realpath(self._archive)
            folders[:0] = map(os.path.dirname, homes)
        for folder in dict.fromkeys(map(os.path.abspath, folders)):
            paths = (os.path.join(folder, name) for name in names)
            yield from (path for path in paths if path != self._archive and os.path.isfile(path))


def _users_folders() -> list[str]:
    return [folder for folder in os.environ.get(FOLDERS_VARIABLE, "").split(os.pathsep) if folder]


def _is_bare(name: str) -> bool:
    """The name is the archive's word, and must not lead out of a folder."""
    forbidden = "/\\\0" + (":" if os.name == "nt" else "")
    return name not in ("", ".", "..") and "::" not in name and not set(name) & set(forbidden)


def _beside_url(url: str, names: list[str]) -> Iterator[str]:
    from urllib.parse import quote

    if "::" in url:  # Which link of the chain is the folder is not ours to guess.
        return
    folder = url.partition("?")[0].rpartition("/")[0]
    for name in names:
        if url.startswith(("http://", "https://")):
            yield f"{folder}/{quote(name, safe='', errors='surrogateescape')}"
        elif not set(name) & set("?#*[") and not folder.endswith(":/"):
            yield f"{folder}/{name}"
