"""Finds one file by the index: in a collection, or as the compressed file that it was."""

from __future__ import annotations

import io
from collections.abc import Iterator
from typing import Any, NamedTuple

from dnacodecs.container.entries import NONE, SYMLINK
from dnacodecs.container.recipes import Recipe, Recipes, whole_recipe
from dnacodecs.decode.contents import Contents, whole_members
from dnacodecs.decode.sequential import decode_file
from dnacodecs.errors import LimitError, OptionError
from dnacodecs.files.inputs import open_input
from dnacodecs.files.paths import split_inside
from dnacodecs.files.readers import SourceFile
from dnacodecs.files.sources import FileSource
from dnacodecs.rlz.scopes import Lookup, no_reference
from dnacodecs.threads.run import Run


class Found(NamedTuple):
    data: Iterator[Any]
    is_rebuilt: bool
    #: What its own name has beyond that of its text.
    suffix: str
    mode: int | None = None
    mtime: int | None = None


def find_file(
    file: Any, name: str | None, run: Run, lookup: Lookup, exact: bool, cap: int | None
) -> Found | None:
    """Of an archive that `open_input` has opened. None says that its text is all there is to it."""
    source = getattr(file, "source", None)
    if source is None:
        source = FileSource(file, start := file.tell(), owned=False)
    found = whole_members(source)
    if name is None:
        if not hasattr(file, "source"):
            file.seek(start)
        if not found[0].recipes:
            return None
        if found[0].file_tables:
            raise OptionError("it is a collection: dnz unpack gives its files as they were")
        recipe = whole_recipe(Recipes(source, found[0].recipes), found[0].member_offsets)
        # The recipe is read between the windows, so each needs a position of its own.
        texts = decode_file(io.BufferedReader(SourceFile(source)), run, lookup, None, cap)
        return Found(_rebuilt(recipe, texts, run, cap), True, recipe.recipes.suffix)
    contents = Contents(source, run.threads, lookup=lookup, found=found)
    originals = (entry for entry in contents.files.values() if entry.own_name == name)
    entry = contents.files.get(name) or next(originals, None) or contents.entry(name)
    is_own_name = name != entry.name
    _check_cap(contents.listing.size(entry), cap)
    # A link's own mode lets everyone in.
    mode = NONE if entry.kind == SYMLINK else entry.mode
    attributes = [None if value == NONE else value for value in (mode, entry.mtime)]
    data: Iterator[Any] = _reported(contents.texts(*contents.listing.span(entry), run), run)
    if (exact or is_own_name) and (own := contents.recipe_of(entry)):
        suffix = "" if is_own_name else entry.suffix
        return Found(_rebuilt(own, data, run, cap), True, suffix, *attributes)
    return Found(data, False, "", *attributes)


def _rebuilt(recipe: Recipe, texts: Iterator[Any], run: Run, cap: int | None) -> Iterator[bytes]:
    from dnacodecs.api.exact import rebuilt

    _check_cap(recipe.original()[0], cap)
    return rebuilt(recipe, texts, run)


def _reported(texts: Iterator[Any], run: Run) -> Iterator[Any]:
    for text in texts:
        yield text
        run.report(len(text))


def _check_cap(size: int, cap: int | None) -> None:
    if cap is not None and size > cap:
        raise LimitError(f"the file holds {size} bytes, and the cap is {cap}")


def suffix_in(place: str, storage_options: Any) -> str:
    """What the own name of an archive's file has beyond that of its text."""
    archive, name = split_inside(place)
    with open_input(archive, storage_options) as file, Run(1) as run:
        found = find_file(file, name, run, no_reference, True, None)
    return found.suffix if found else ""
