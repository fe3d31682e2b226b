"""An archive's records as htslib sees them, for `FastaFile` and `dnz faidx`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

from dnacodecs.api.archive import Archive, Span
from dnacodecs.decode.catalog import as_text, htslib_name_in
from dnacodecs.decode.remembered import remembered


class HtslibArchive(Archive):
    """A name ends only at ASCII white space."""

    #: Every record's position, once many have been looked up, unless any name is in doubt.
    positions: Mapping[str, int] = {}

    @remembered
    def names(self) -> list[str]:
        with self._lock:
            return [
                as_text(htslib_name_in(header)) for header in self._catalog.headers(whole=False)
            ]

    def _all_named(self, name: bytes) -> Iterator[int]:
        return self._or_labelled(name, lambda bare: self._index.find(bare, htslib_name_in))

    def _remember(self, names: list[str], lengths: list[int], all_spans: Iterable[Span]) -> None:
        """Its users go by position."""
        self._spans.update(enumerate(all_spans))
        positions = {name: at for at, name in enumerate(names)}
        if len(positions) == len(names) and all(lengths) and not self._catalog.has_wide_headers:
            self.positions = positions
