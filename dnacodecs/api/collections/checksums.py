"""Checksums of a collection's files: to print, and to compare with their originals."""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import xxhash

from dnacodecs.api.collections.inputs import InputFile, blaming
from dnacodecs.api.collections.intake import text_of
from dnacodecs.api.collections.names import select
from dnacodecs.api.collections.unpack import Unpacking, as_unpacked
from dnacodecs.api.exact import Form, rebuilt
from dnacodecs.api.originals import find_file
from dnacodecs.container.entries import FOLDER, NONE, SYMLINK, Entry
from dnacodecs.decode.contents import whole_members
from dnacodecs.decode.reference_search import ReferenceSearch
from dnacodecs.decode.sequential import decode_file
from dnacodecs.files import paths
from dnacodecs.files.inputs import open_input
from dnacodecs.files.sources import FileSource
from dnacodecs.threads.run import Run

#: Each makes a hash object, as those of hashlib do.
Hashes = Sequence[Callable[[], Any]]
_QUICK: Hashes = [xxhash.xxh3_128]
_STEP = 1 << 20
_TYPES = ("file", "folder", "symlink", "hard link")


def hashed(pieces: Iterable[Any], hashes: Hashes = _QUICK) -> list[bytes]:
    states = [new() for new in hashes]
    for piece in pieces:
        for state in states:
            state.update(piece)
    return [state.digest() for state in states]


def checksums(
    collection: Unpacking, entries: Sequence[Entry], hashes: Hashes = _QUICK, exact: bool = True
) -> dict[int, list[bytes]]:
    """By the number of each text: of the file as it is unpacked, or else of the text itself."""
    return {same[0].text: hashed(data, hashes) for same, data in collection.each(entries, exact)}


class _Size:
    """Counts bytes, as a hash object would take them."""

    size = 0

    def update(self, data: Any) -> None:
        self.size += len(data)

    def digest(self) -> bytes:
        return self.size.to_bytes(8)


def describe(
    place: paths.Place,
    name: str,
    algorithms: list[str],
    exact: bool,
    threads: int | None,
    storage_options: Any,
    reference: paths.Place | None,
) -> Iterator[dict[str, Any]]:
    """A row for each entry, as it is unpacked. `name` is for the text of any other archive."""
    hashes: Hashes = [
        _Size,
        *(functools.partial(hashlib.new, a, usedforsecurity=False) for a in algorithms),
    ]

    def sums(found: list[bytes]) -> dict[str, Any]:
        digests = zip(algorithms, map(bytes.hex, found[1:]), strict=True)
        return {"size": int.from_bytes(found[0]), **dict(digests)}

    archive, inside = paths.split_inside(place)
    with Run(threads) as run, open_input(archive, storage_options) as file:
        source = getattr(file, "source", None) or FileSource(file, 0, owned=False)
        is_collection = inside or whole_members(source)[0].file_tables
        file.seek(0)
        if not is_collection:
            search = ReferenceSearch(archive, reference, storage_options, run.threads)
            found = find_file(file, None, run, search, True, None) if exact else None
            data = found.data if found else decode_file(file, run, search)
            name = paths.with_suffix(name, found.suffix if found else "")
            yield {"name": name, "type": "file", **sums(hashed(data, hashes))}
            return
        with Unpacking(archive, run, storage_options, reference) as collection:
            entries = collection.contents.listing.entries
            chosen = select(entries, [inside]) if inside else entries.values()
            listed = list(as_unpacked(chosen, entries.values(), exact).values())
            forms = {e.recipe_size > 0 for e in listed} if not exact else {True}
            found_sums = {
                form: checksums(
                    collection, [e for e in listed if exact or (e.recipe_size > 0) == form], hashes
                )
                for form in forms
            }
            for entry in listed:
                row: dict[str, Any] = {"name": entry.name, "type": _TYPES[entry.kind]}
                if entry.text != NONE:
                    row |= sums(found_sums[exact or entry.recipe_size > 0][entry.text])
                row["mode"] = None if entry.mode == NONE else f"{entry.mode:04o}"
                row["mtime_ns"] = None if entry.mtime == NONE else entry.mtime
                yield row | ({"target": entry.target} if entry.target else {})
            if not inside:
                collection.contents.check_whole()


def first_difference(
    collection: Unpacking, files: Iterable[InputFile], run: Run, rebuilds: bool
) -> str | None:
    """The label of a file that the collection does not hold.

    Unless it `rebuilds` compressed files from their recipes, texts and recipes are compared apart.
    """
    contents, wanted = collection.contents, list[tuple[str, Entry, list[bytes]]]()
    known = contents.listing.entries
    known = {entry.own_name: entry for entry in known.values()} | known
    for file in files:
        name = file.entry.name
        entry = known.get(name) or known.get(paths.archive_name(name, suffix=""))
        if entry is None or (file.entry.kind == FOLDER) != (entry.kind == FOLDER):
            return file.label
        if file.entry.kind == SYMLINK and not _is_same_link(file.entry, entry):
            return file.label
        if file.open is None:
            continue
        if entry.own_name != file.entry.own_name or entry.name not in contents.files:
            return file.label
        if file.recipe and not rebuilds:
            copy = contents.recipe_of(entry)
            if not copy or hashed(copy.stored()) != hashed(file.recipe.stored()):
                return file.label
        if file.form is Form.TEXT_AND_RECIPE:
            has_recipe = entry.recipe_size > 0
            file = file._replace(form=Form.AS_IT_IS if rebuilds or not has_recipe else Form.TEXT)
        with text_of(file, run) as opened, blaming(file.label):
            data: Iterable[Any] = iter(lambda: opened.read(_STEP), b"")
            data = rebuilt(file.recipe, data, run) if file.recipe and rebuilds else data
            wanted.append((file.label, entry, hashed(data)))
    found = checksums(collection, [entry for _, entry, _ in wanted], exact=rebuilds)
    return next((label for label, entry, sums in wanted if found[entry.text] != sums), None)


def _is_same_link(link: Entry, stored: Entry) -> bool:
    targets = link.target, paths.archive_name(link.target, suffix="")
    return stored.kind == SYMLINK and stored.target in targets
