"""Which files of a collection a region is read from."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from dnacodecs.api.collections.collection import Collection, Lent
from dnacodecs.api.faidx.excerpts import Excerpts
from dnacodecs.api.faidx.htslib import HtslibArchive
from dnacodecs.decode.samples import MARK
from dnacodecs.errors import NoRecordsError

#: No name starts so.
_NO_NAME = "\n"


class _HtslibLent(Lent, HtslibArchive):
    pass


class HtslibCollection(Collection):
    _lent_type = _HtslibLent


class Across:
    """`whole` is the collection as one text. Without it, a bare name is read from each file."""

    def __init__(
        self,
        files: HtslibCollection,
        excerpts_of: Callable[[Any], Excerpts],
        whole: Callable[[], Excerpts] | None,
    ) -> None:
        self._files, self._excerpts_of, self._whole = files, excerpts_of, whole

    def sources(self, region: str) -> list[tuple[str, Excerpts]]:
        """Each with what is to be put before the region's name when it is printed."""
        files = self._files

        def holds(name: str, front: str) -> bool:
            return self._in(name, front).has(region)

        found = files._samples.holder(region.removeprefix("{"), holds)
        if found and found[0] in files:
            return [("", self._in(*found))]
        if self._whole:
            try:
                return [("", self._whole())]
            except NoRecordsError:  # Its files are of several kinds, so only labels name records.
                if MARK not in region:
                    raise
                return [("", self._in(self._with_records[0], front=_NO_NAME))]
        return [(files.sample(name) + MARK, self._in(name)) for name in self._with_records]

    @functools.cached_property
    def _with_records(self) -> list[str]:
        if names := list(filter(self._files._rank, self._files)):
            return names
        raise NoRecordsError("none of these files has records")

    def _in(self, name: str, front: str = "") -> Excerpts:
        excerpts = self._excerpts_of(self._files._lend(name))
        excerpts.front = front
        return excerpts
