"""An archive's records as htslib sees them, for `FastaFile` and `dnz faidx`."""

from __future__ import annotations

from collections.abc import Iterator

from dnacodecs.api.archive import Archive
from dnacodecs.decode.catalog import as_text, htslib_name_in
from dnacodecs.decode.remembered import remembered


class HtslibArchive(Archive):
    """A name ends only at ASCII white space."""

    @remembered
    def names(self) -> list[str]:
        with self._lock:
            return [
                as_text(htslib_name_in(header)) for header in self._catalog.headers(whole=False)
            ]

    def _all_named(self, name: bytes) -> Iterator[int]:
        return self._or_labelled(name, lambda bare: self._index.find(bare, htslib_name_in))

    def _remember_all_spans(self) -> None:
        """Its users go by position."""
