"""An archive's records as htslib sees them, for `FastaFile` and `dnz faidx`."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from dnacodecs.access import fai
from dnacodecs.access.archive import Archive, Key
from dnacodecs.access.arrays import COMPLEMENTS
from dnacodecs.access.catalog import as_text, htslib_name_in
from dnacodecs.access.remembering import remembered
from dnacodecs.errors import NoRecordsError
from dnacodecs.text.block import FASTA

_UNPRINTABLE = bytes([*range(33), *range(127, 256)])


class Shape(NamedTuple):
    length: int
    line_width: int


class HtslibArchive(Archive):
    """A name ends only at ASCII white space. In text that htslib indexes, comments are letters."""

    @remembered
    def names(self) -> list[str]:
        with self._lock:
            return [
                as_text(htslib_name_in(header)) for header in self._catalog.headers(whole=False)
            ]

    @remembered
    def lengths(self) -> list[int]:
        with self._lock:
            lengths = self._catalog.lengths()
        for record, shape in self.commented.items():
            lengths[record] = shape.length
        return lengths

    @remembered
    def commented(self) -> dict[int, Shape]:
        """The records in which htslib would take a comment for sequence."""
        with self._lock, contextlib.suppress(NoRecordsError):
            catalog = self._catalog
            if catalog.syntax == FASTA and self.has_asides:
                rows = fai.table(catalog)
                longer = np.flatnonzero(rows[:, 0] > catalog.lengths()).tolist()
                return {at: Shape(rows.item(at, 0), rows.item(at, 2)) for at in longer}
        return {}

    def length(self, name: Key) -> int:
        shape = self.commented.get(self.index(name)) if self.commented else None
        return shape.length if shape else super().length(name)

    def fetch_many(self, regions: Iterable[Sequence[Any]]) -> list[str]:
        if self.commented:
            return [self.fetch(*region) for region in regions]
        return super().fetch_many(regions)

    def _all_named(self, name: bytes) -> Iterator[int]:
        return self._index.find(name, htslib_name_in)

    def _remember_all_spans(self) -> None:
        """Its users go by position."""

    def _fetch(self, name: Key, start: int, stop: int | None, reverse_complement: bool) -> bytes:
        if not self.commented or (record := self.index(name)) not in self.commented:
            return super()._fetch(name, start, stop, reverse_complement)
        with self._lock:
            letters = self._store.cache.get(("htslib", record))
            if letters is None:
                text = re.sub(rb"\A[^\n]*", b"", self.read(*self.text_range(record)))
                letters = text.translate(None, _UNPRINTABLE)
                self._store.cache.put(("htslib", record), letters, len(letters))
        part = letters[start:stop]
        return part.translate(COMPLEMENTS)[::-1] if reverse_complement else part
