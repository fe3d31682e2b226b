"""`FastaFile`: pysam's random access to sequences, on an archive."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from dnacodecs.api.archive import Archive
from dnacodecs.api.faidx.htslib import HtslibArchive
from dnacodecs.api.lookalike import Lookalike
from dnacodecs.errors import CorruptError, DnzError, NoRecordsError
from dnacodecs.files.paths import is_url, shown

#: pysam holds positions in 32 bits.
_LIMIT = 2**31 - 1
_MOST_REMEMBERED = 1 << 16
_FEW_RECORDS = 10_000


class _UnreadableError(DnzError, OSError):
    """pysam raises `OSError` for a file that it cannot index."""


class _Listing(NamedTuple):
    references: list[str]
    lengths: list[int]
    length_of: dict[str, int]


class FastaFile(Lookalike):
    """As `pysam.FastaFile`, for an archive's path or URL. No index file is read or written.

    It is safe across threads and fork, and it pickles. The keywords are those of `Archive`.
    """

    def __init__(
        self,
        filename: str | bytes | os.PathLike[str],
        filepath_index: object = None,
        filepath_index_compressed: object = None,
        *,
        cache_size: int | None = None,
        threads: int | None = None,
        storage_options: Mapping[str, Any] | None = None,
        reference: str | os.PathLike[str] | None = None,
    ) -> None:
        super().__init__(
            os.fsencode(filename), reference, threads=threads, storage_options=storage_options
        )
        path = os.fsdecode(filename)
        if cache_size is not None:
            self._settings["cache_size"] = cache_size
        self._numbers: dict[str, int] = {}
        self._listed: _Listing | None = None
        with self._as_pysam_would_fail(), contextlib.ExitStack() as unless_usable:
            archive = unless_usable.enter_context(HtslibArchive(path, **self._settings))
            if not archive._catalog.format.is_annotated:
                archive.fai()
            unless_usable.pop_all()
        self._opened: Archive | None = archive
        self._fingerprint = archive._fingerprint()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_numbers": {}, "_listed": self._listed if self.closed else None}

    def close(self) -> None:
        archive = self._opened
        if archive is not None:
            # Names outlast the file, as in pysam. Very many are read again only if they are wanted.
            with archive, contextlib.suppress(DnzError, OSError):
                if self._is_soon_listed():
                    self._listing()
            self._opened, self._numbers = None, {}

    @property
    def references(self) -> list[str]:
        return self._listing().references

    @property
    def lengths(self) -> list[int]:
        return self._listing().lengths

    @property
    def nreferences(self) -> int:
        return len(self.references)

    def __len__(self) -> int:
        if self.closed:
            raise ValueError("calling len() on closed file")
        return self.nreferences

    def __contains__(self, reference: object) -> bool:
        return self._length(reference) is not None

    def __getitem__(self, reference: str) -> str:
        return self.fetch(reference)

    def get_reference_length(self, reference: str) -> int:
        length = self._length(reference)
        if length is None:
            raise KeyError(reference)
        return length

    def fetch(
        self,
        reference: str | bytes | None = None,
        start: int | None = None,
        end: int | None = None,
        region: str | None = None,
    ) -> str:
        """Positions are 0-based and half-open, but in a `region` 1-based and inclusive."""
        archive = self._opened
        if archive is None:
            raise ValueError("I/O operation on closed file")
        is_usual = type(start) is int is type(end) and type(reference) is str and region is None
        number = self._numbers.get(reference) if is_usual else None  # type: ignore[arg-type]
        if number is None or not 0 <= start <= end < _LIMIT:  # type: ignore[operator]
            number, start, end = self._locate(reference, start, end, region)
        return archive.fetch(number, start, end)  # type: ignore[arg-type]

    def fetch_many(self, regions: Iterable[str | Sequence[Any]]) -> list[str]:
        """`fetch` for each (reference, start, end) or region string, read in the file's order."""
        archive = self._while_open()
        return archive.fetch_many(
            self._locate(region=region) if isinstance(region, str) else self._locate(*region)
            for region in regions
        )

    def _locate(
        self, reference: Any = None, start: Any = None, end: Any = None, region: Any = None
    ) -> tuple[int, int, int | None]:
        reference, start, end = _checked(reference, start, end, region)
        if start == end:
            return 0, 0, 0
        if not isinstance(reference, str | bytes):
            raise TypeError("Argument must be string, bytes or unicode.")
        name = reference.decode() if isinstance(reference, bytes) else reference
        number = self._number(name)
        if number is None:
            raise KeyError(f"sequence '{name}' not present")
        return number, start, end

    def _number(self, name: str) -> int | None:
        """The record that htslib would mean, since it leaves out those with no sequence line."""
        number, archive = self._numbers.get(name), self._while_open()
        if number is not None:
            return number
        if not self._numbers and self._is_soon_listed():
            with contextlib.suppress(DnzError, OSError):
                if len(self.references) == len(archive):  # So htslib has left out none.
                    self._numbers = {known: at for at, known in enumerate(self.references)}
            if name in self._numbers:
                return self._numbers[name]
        try:
            number = archive.index(name)
        except KeyError:
            return None
        if not archive.length(number):
            length = self._listing().length_of.get(name)
            if length is None:
                return None
            while archive.lengths[number] != length:
                number = archive.names.index(name, number + 1)
        if len(self._numbers) >= _MOST_REMEMBERED:
            self._numbers.clear()
        self._numbers[name] = number
        return number

    def _is_soon_listed(self) -> bool:
        return len(self._while_open()) <= _FEW_RECORDS and not is_url(self._path)

    def _length(self, reference: Any) -> int | None:
        if self._listed is not None or self._opened is None or not isinstance(reference, str):
            return self._listing().length_of.get(reference)
        number = self._number(reference)
        return None if number is None else self._opened.length(number)

    def _listing(self) -> _Listing:
        if self._listed is None:
            with self._as_pysam_would_fail(), contextlib.ExitStack() as stack:
                archive = self._opened
                if archive is None:
                    archive = stack.enter_context(HtslibArchive(self._path, **self._settings))
                    if archive._fingerprint() != self._fingerprint:
                        raise CorruptError("it has been replaced since it was closed")
                columns = 6 if archive.format == "fastq" else 5
                names: list[str] = []
                lengths: list[int] = []
                is_annotated = archive._catalog.format.is_annotated
                if is_annotated:  # As htslib does, it keeps the first record of each name.
                    firsts: dict[str, int] = {}
                    for name, length in zip(archive.names, archive.lengths, strict=True):
                        if length:
                            firsts.setdefault(name, length)
                    names, lengths = list(firsts), list(firsts.values())
                for piece in () if is_annotated else archive.fai():
                    fields = piece.decode("utf-8", "surrogateescape").replace("\n", "\t")
                    cells = fields.split("\t")[:-1]
                    names += cells[::columns]
                    lengths += map(int, cells[1::columns])
            self._listed = _Listing(names, lengths, dict(zip(names, lengths, strict=True)))
        return self._listed

    @contextlib.contextmanager
    def _as_pysam_would_fail(self) -> Iterator[None]:
        try:
            yield
        except (CorruptError, NoRecordsError) as error:
            raise _UnreadableError(f"{shown(os.fsdecode(self._filename))}: {error}") from error


def _checked(reference: Any, start: Any, end: Any, region: Any) -> tuple[Any, int, int | None]:
    """pysam's reading of the arguments of `fetch`, which is not that of samtools."""
    if (reference is None) == (region is None):
        raise ValueError("give either a reference or a region")
    start, end = 0 if start is None else _whole(start), None if end is None else _whole(end)
    if region is not None:
        if not region:
            raise ValueError("no sequence/region supplied.")
        reference = region
        if ":" in region:
            reference, positions = region.split(":")
            bounds = positions.split("-")
            if len(bounds) < 2:
                int(positions)
                raise IndexError(f"region {region!r} has no end")
            start, end = int(bounds[0]) - 1, int(bounds[1])
            if max(start, end) > _LIMIT:
                raise OverflowError(f"region {region!r} does not fit in 32 bits")
    if end is not None and start > end:
        raise ValueError(f"invalid coordinates: start ({start}) > stop ({end})")
    if not 0 <= start < _LIMIT:
        raise ValueError(f"start out of range ({start})")
    if end is not None and end > _LIMIT:
        raise ValueError(f"stop out of range ({end})")
    return reference, start, end


def _whole(position: Any) -> int:
    if isinstance(position, str | bytes):
        raise TypeError("an integer is required")
    return int(position)
