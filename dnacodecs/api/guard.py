"""The one guard that every writer and remover asks, so that no only copy is lost or shown."""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from dnacodecs.container.chunks import MAGIC
from dnacodecs.decode.reference_search import ReferenceSearch
from dnacodecs.errors import DnzError, OptionError
from dnacodecs.files import paths
from dnacodecs.files.inputs import open_source
from dnacodecs.files.local import AppendCheck, Output
from dnacodecs.files.notices import listening
from dnacodecs.files.outputs import open_output
from dnacodecs.files.paths import Place

if TYPE_CHECKING:
    from dnacodecs.container.links import ReferenceId

_FEW = 100


class Guard:
    """Knows what a job reads: its inputs, its reference, and the references that they need."""

    def __init__(
        self,
        inputs: Iterable[Place] = (),
        reference: Place | None = None,
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        self._inputs, self._reference, self._options = list(inputs), reference, storage_options

    def open(
        self,
        place: Place,
        overwrite: bool = True,
        *,
        like: Place | None = None,
        append: AppendCheck | None = None,
        replace_link: bool = False,
    ) -> Output:
        """An output that replaces nothing that the job reads, and is as private as its inputs."""
        self.check_outputs([place])
        output = open_output(
            place, overwrite, self._options, like=like, append=append, replace_link=replace_link
        )
        for mode, group in {(s.st_mode, s.st_gid) for s in self._statuses if s}:
            output.keep_from(mode, group)
        return output

    def check_outputs(self, outputs: Iterable[Place]) -> None:
        """Raise if writing one of these, even with -f, would destroy what the job reads."""
        taken = [o for o in outputs if paths.regular_status(o) or _is_url(o)]
        for output in taken:
            if self._reference is not None and paths.is_same_file(self._reference, output):
                raise _same_file(output, "reference")
            if self._input_that_is(output) is not None:
                raise _same_file(output, "input")
        # Among many inputs, only those that are named so are taken for archives.
        archives = filter(_is_named_archive, self._inputs) if self._inputs[_FEW:] else self._inputs
        for given in archives if taken else ():
            if found := self.reference_among(given, taken):
                raise _same_file(found, "reference")

    @functools.cached_property
    def _statuses(self) -> list[os.stat_result | None]:
        return [paths.regular_status(paths.split_inside(given)[0]) for given in self._inputs]

    def _input_that_is(self, place: Place) -> Place | None:
        """Only inputs of its size are looked at closely, since there may be very many."""
        size = (own := paths.regular_status(paths.split_inside(place)[0])) and own.st_size
        for given, status in zip(self._inputs, self._statuses, strict=True):
            may_be = (
                status is None
                or size is None
                or status.st_size == size
                or status.st_ino == (own and own.st_ino)
            )
            if may_be and paths.is_same_file(given, place):
                return given
        return None

    def reference_among(self, archive: Place, files: Sequence[Place]) -> Place | None:
        """Which of these files an archive cannot be read without. Any other input needs none."""
        holder = paths.split_inside(archive)[0]
        search = ReferenceSearch(holder, self._reference, self._options)
        found = (search.found_among(*needs, files) for needs in self.needed_by(holder).items())
        return next(filter(None, found), None)

    def needed_by(self, archive: Place) -> dict[ReferenceId, bytes | None]:
        """Each reference, with the contigs that its first window needs."""
        from dnacodecs.decode.contents import whole_members

        path = paths.path_of(archive) or ""
        is_named = paths.without_suffix(paths.shown(path)) is not None
        if not (
            (is_named and (paths.is_url(path) or paths.regular_status(path))) or _is_archive(path)
        ):
            return {}
        needed: dict[ReferenceId, bytes | None] = {}
        with (
            contextlib.suppress(DnzError),  # Whoever reads it will say what is wrong.
            listening(lambda *said: None),
            contextlib.closing(open_source(path, self._options)) as source,
        ):
            for links in (window.links for window in whole_members(source)[0].windows):
                if links and links.scope.reference:
                    needed.setdefault(links.scope.reference, links.contigs)
        return needed

    def stands_for_reference(self, output: Place) -> bool:
        """Whether the archive of the one input is what would be kept in the reference's place.

        It must then not need that reference: an input is deleted once it has an archive.
        """
        reference = paths.path_of(self._reference) if self._reference is not None else None
        if reference is None or paths.split_inside(reference)[1] is not None:
            return False
        path = paths.path_of(output)
        is_beside = path is not None and _stem(path) == _stem(reference)
        return is_beside or paths.is_same_file(self._inputs[0], reference)

    def check_stored(self, archive: Place) -> None:
        """Raise if an input is the reference of the archive that it is put in."""
        reference = None if self._reference is None else paths.path_of(self._reference)
        # A server may be showing the very file.
        served = paths.bare_name(reference) if reference and paths.is_url(reference) else None
        found = self.reference_among(archive, self._inputs)
        found = found or (reference and self._input_that_is(reference)) or None
        for given in self._inputs if served else ():
            found = given if served == _bare_name(given) else found
        if found is not None:
            raise OptionError(f"{_label(found)} is the reference too, which the archive would need")

    def names_at_stake(self, collection: str, folders: Iterable[str], removes: bool) -> list[str]:
        """The files of a collection that is replaced, if their originals are likely to be gone.

        That is so where inputs are removed, or it lies in one of the folders that are packed.
        """
        from dnacodecs.decode.contents import Contents

        status = paths.regular_status(collection)
        if not (status and status.st_size):
            return []
        # With the archive's name forgotten, `-o *.fa` makes the first genome the output.
        if paths.without_suffix(collection) is None and not _is_archive(collection):
            problem = "it is not an archive, so it is not replaced: name a new output"
            raise OptionError(f"{collection}: {problem}")
        tops = tuple(os.path.join(os.path.realpath(top), "") for top in folders)
        if removes or os.path.realpath(collection).startswith(tops):
            with (
                contextlib.closing(open_source(collection)) as source,
                listening(lambda *said: None),
                contextlib.suppress(DnzError),
            ):
                return list(Contents(source, 1).files)
        return []


def check_names_kept(collection: str, old: Iterable[str], new: Container[str]) -> None:
    if lost := [name for name in old if name not in new]:
        more = f" and {len(lost) - 1:,} more" if lost[1:] else ""
        raise OptionError(
            f"{collection}: replacing it would lose {lost[0]!r}{more}: "
            "add to it with --append, or remove it first"
        )


def _is_archive(path: str) -> bool:
    if paths.regular_status(path) is None:
        return False
    with open(path, "rb", buffering=0) as file:
        return file.read(len(MAGIC)) == MAGIC


def _is_named_archive(place: Place) -> bool:
    return paths.SUFFIX in (paths.path_of(place) or "").lower()


def _is_url(place: Place) -> bool:
    return paths.is_url(paths.path_of(place) or "")


def _stem(path: str) -> str:
    """What x.fa, x.fa.gz and x.fa.dnz in one folder have in common."""
    path = paths.shown(paths.absolute(path))
    return paths.without_suffix(path) or paths.archive_name(path, suffix="")


def _bare_name(place: Place) -> str:
    return paths.bare_name(paths.path_of(place) or "")


def _label(place: Place) -> str:
    return paths.shown(paths.path_of(place) or "")


def _same_file(output: Place, role: str) -> OptionError:
    named = f": {label}" if (label := _label(output)) else ""
    return OptionError(f"the output is the same file as the {role}{named}")
