"""`Archive`: the records of a .dnz file, by name or by position."""

from __future__ import annotations

import contextlib
import io
import operator
import os
import threading
import warnings
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import accumulate, islice
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from dnacodecs.container.chunks import checksum
from dnacodecs.decode import arrays, reuse
from dnacodecs.decode.arrays import COMPLEMENTS
from dnacodecs.decode.catalog import Catalog, as_text
from dnacodecs.decode.contents import whole_text
from dnacodecs.decode.diagnosis import check_files_apart
from dnacodecs.decode.name_index import NameIndex
from dnacodecs.decode.reference_search import ReferenceSearch, reference_path
from dnacodecs.decode.remembered import remembered
from dnacodecs.decode.store import DEFAULT_CACHE_SIZE, Store
from dnacodecs.errors import (
    CorruptError,
    DnzError,
    DuplicateNameWarning,
    NoRecordsError,
    OptionError,
    UnknownRecordError,
)
from dnacodecs.files.inputs import open_source
from dnacodecs.files.paths import Place, absolute, path_of, shown, split_inside
from dnacodecs.files.readers import RangeReader
from dnacodecs.files.sources import Source
from dnacodecs.kernels import U8
from dnacodecs.threads.resources import memory_budget, thread_count, whole_number

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from dnacodecs.decode.direct.reader import DirectReader

#: A record's name, or its position in the file from 0.
Key = str | int
#: Where a record's residues start among all the archive's, and how many it has.
Span = tuple[int, int]

# Spans are kept by name for so many records, or more beside a large cache: each takes 200 bytes.
_LEAST_REMEMBERED, _CACHE_PER_REMEMBERED = 1 << 16, 1 << 10


class Archive:
    """Random access to an archive, given as a path, a URL or a seekable binary file.

    A file in a collection is given as all.dnz/NAME.

    It is safe across threads and fork, and it pickles. It keeps about `cache_size` bytes of what
    it has read and decoded. Positions are 0-based and ranges half-open, as in Python.
    """

    def __init__(
        self,
        file: Place,
        *,
        cache_size: int = DEFAULT_CACHE_SIZE,
        threads: int | None = None,
        storage_options: Mapping[str, Any] | None = None,
        reference: Place | None = None,
    ) -> None:
        self._settings = {"cache_size": cache_size, "threads": threads}
        self._settings["storage_options"] = storage_options  # type: ignore[assignment]
        self._settings["reference"] = reference_path(reference)  # type: ignore[assignment]
        limits = thread_count(threads), whole_number("cache_size", cache_size)
        path = path_of(file)
        self._place = file if path is None else absolute(path)
        self._start = file.tell() if isinstance(file, io.BytesIO) else 0
        file, name = split_inside(file)
        source = open_source(file, storage_options)
        self._held = held = contextlib.ExitStack()
        held.callback(source.close)
        self._release: Callable[[], object] = weakref.finalize(self, held.close)
        try:
            search = ReferenceSearch(file, reference, storage_options, limits[0])
            self._start_with(self._open_store(source, name, *limits, search), threading.RLock())
        except BaseException:
            self._release()
            raise

    def _open_store(
        self, source: Source, name: str | None, threads: int, size: int, search: ReferenceSearch
    ) -> Store:
        if name is None:
            return whole_text(source, threads, size, search)
        contents = self._held.enter_context(reuse.opened(source, threads, search, size))
        return contents.store_matching(name)

    def _start_with(self, store: Store, lock: threading.RLock) -> None:
        self._opened: Store | None = store
        self._lock = lock
        self._spans: dict[Key, Span] = {}
        self._is_indexable = False
        _open_archives.add(self)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the file and the cache. A file object that was passed in stays open."""
        with self._lock:
            self._opened = None
            self._spans.clear()
            for derived in ("_catalog", "_index", "_direct"):
                vars(self).pop(derived, None)
            self._release()

    @property
    def closed(self) -> bool:
        return self._opened is None

    def __reduce__(self) -> tuple[Any, ...]:
        place = self._place
        if isinstance(place, io.BytesIO):
            place = io.BytesIO(place.getvalue()[self._start :])
        elif not isinstance(place, str):
            raise TypeError("an Archive pickles only if it was opened by path, URL or BytesIO")
        return _reopen, (place, self._settings, self._fingerprint(), type(self))

    def __len__(self) -> int:
        with self._lock:
            return self._catalog.count

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __contains__(self, name: object) -> bool:
        with self._lock:
            return isinstance(name, str) and bool(self._named(name))

    @property
    def size(self) -> int:
        """The size of the original, in bytes."""
        return self._store.size

    @property
    def format(self) -> Literal["fasta", "fastq", "genbank", "embl", "gff3"]:
        """Like all that concerns records, this raises `NoRecordsError` for any other content."""
        with self._lock:
            return self._catalog.format.label  # type: ignore[return-value]

    @property
    def has_asides(self) -> bool:
        """Whether comments or filler, such as no-break spaces, were kept out of its records."""
        return any(block.has_comments for block in self._store.blocks)

    @remembered
    def names(self) -> list[str]:
        """The first word of each header, in file order."""
        with self._lock:
            return self._catalog.names()

    @remembered
    def headers(self) -> list[str]:
        """Each header line, without its first character and its line end."""
        with self._lock:
            return self._catalog.header_texts()

    @remembered
    def lengths(self) -> list[int]:
        with self._lock:
            return self._catalog.lengths()

    def index(self, name: Key) -> int:
        """A record's position. Of several with one name the first wins, with a warning."""
        with self._lock:
            if not isinstance(name, str):
                number, count = operator.index(name), self._catalog.count
                if not -count <= number < count:
                    raise UnknownRecordError(f"there is no record {number}: there are {count}")
                return number % count
            found = self._named(name)
            if len(found) > 1:
                self._catalog.check_unambiguous(
                    name, self._all_named(name.encode("utf-8", "surrogateescape"))
                )
        if not found:
            raise UnknownRecordError(f"there is no record named {name!r}")
        if len(found) > 1:
            message = f"records {found[0]} and {found[1]} are both named {name!r}: using the first"
            warnings.warn(message, DuplicateNameWarning, stacklevel=2)
        return found[0]

    def header(self, name: Key) -> str:
        with self._lock:
            return as_text(self._catalog.header(self.index(name)))

    def length(self, name: Key) -> int:
        with self._lock:
            return self._span(name)[1]

    def fetch(
        self,
        name: Key,
        start: int = 0,
        stop: int | None = None,
        *,
        reverse_complement: bool = False,
    ) -> str:
        """Part of a record's sequence, in its own case. A range past the end is clipped."""
        return self._fetch(name, start, stop, reverse_complement).decode("latin-1")

    def fetch_array(
        self,
        name: Key,
        start: int = 0,
        stop: int | None = None,
        *,
        reverse_complement: bool = False,
        codes: bool = False,
    ) -> U8:
        """As `fetch`, in ASCII; or with `codes`, 0-3 for A, C, G and T or U, and 4 for the rest."""
        residues = bytearray(self._fetch(name, start, stop, reverse_complement))
        return np.frombuffer(residues.translate(arrays.CODES) if codes else residues, np.uint8)

    def fetch_many(self, regions: Iterable[Sequence[Any]]) -> list[str]:
        """`fetch` for each (name, start, stop). They are read in file order, on the threads."""
        ranges = [self._range(*region) for region in regions]
        found = self._direct.read_ranges(ranges, self._lock)
        return [str(residues, "latin-1") for residues in found]

    def fetch_batch(
        self,
        names: Key | Iterable[Key],
        starts: Sequence[int] | NDArray[np.integer[Any]],
        length: int,
        *,
        reverse_complement: bool | Sequence[bool] | NDArray[np.bool_] = False,
        codes: bool = False,
        out: U8 | None = None,
    ) -> U8:
        """As `fetch_array` for each start, as the rows of one array, read on the threads.

        `names` and `reverse_complement` are one value for all, or one for each. A record is taken
        to go on with N past its end.
        """
        firsts = arrays.whole_numbers("starts", starts)
        out = arrays.batch_array(out, (len(firsts), whole_number("length", length)))
        if isinstance(names, str) or not isinstance(names, Iterable):
            spans = [self._span(names)] * len(firsts)
        else:
            spans = self._spans_of(list(names))
        request = arrays.plan_batch(spans, firsts, reverse_complement, codes, out)
        self._direct.fill(request, out.reshape(-1), self._lock)
        return out

    def fetch_qualities(self, name: Key, start: int = 0, stop: int | None = None) -> str:
        """Part of a FASTQ record's quality line."""
        with self._lock:
            if not self._catalog.format.has_reads:
                name = self._catalog.format.name
                raise NoRecordsError(f"the archive holds {name}, which has no qualities")
            return self._store.qualities(*self._range(name, start, stop)).decode("latin-1")

    def text_range(self, name: Key) -> tuple[int, int]:
        """Where a record starts in the original bytes, and where the next one does."""
        with self._lock:
            number = self.index(name)
            return self._catalog.text_start(number), self._catalog.text_start(number + 1)

    def fai(self) -> Iterator[bytes]:
        """The `.fai` index of the original text, in pieces that are made as they are asked for.

        Where samtools would refuse the text, the call itself raises `NoRecordsError`.
        """
        from dnacodecs.decode import fai

        with self._lock:
            if not self._is_indexable:
                fai.check(self._catalog)
                self._is_indexable = True
            return self._held_open(fai.pieces(self._catalog, self._lock))

    def check_joined(self) -> None:
        """Raise `NoRecordsError` if this is a collection that no parser should read as one file.

        That is so where one of its files would run into the last record of another.
        """
        with self._lock:
            check_files_apart(self._store, is_strict=True)

    def partitions(self) -> list[range]:
        """The records' positions, in groups that are cheap to read apart, one to a worker."""
        with self._lock:
            return self._catalog.partitions()

    def read(self, start: int = 0, stop: int | None = None) -> bytes:
        """Part of the original bytes, whatever their format."""
        stop = self.size if stop is None else whole_number("stop", stop)
        with self._lock:
            return self._store.text(whole_number("start", start), stop, self._residues)

    def block_range(self, position: int) -> range:
        """The original bytes that are decoded together with the one at a position."""
        if whole_number("position", position) >= self.size:
            raise OptionError(f"there is no byte {position}: there are {self.size}")
        return self._store.block_range(position)

    def read_block(self, position: int) -> memoryview:
        """The bytes of `block_range`, checked, for a reader that goes through them once.

        Threads decode their blocks side by side, and the cache does not keep them.
        """
        with self._lock:
            task = self._store.passing_text(self.block_range(position).start)
        return task().data.toreadonly()

    def resize_cache(self, size: int) -> None:
        """A new `cache_size`. It is cut to a quarter of the machine's or the job's memory."""
        size = min(whole_number("size", size), memory_budget(None) // 2)
        with self._lock:
            self._store.cache.resize(size)

    def as_file(self) -> io.RawIOBase:
        """The original bytes as a seekable file, which decodes only what is read."""
        return RangeReader(self.read, self.size)

    @property
    def _store(self) -> Store:
        if self._opened is None:
            raise OptionError("the archive is closed")
        return self._opened

    @remembered
    def _catalog(self) -> Catalog:
        return Catalog(self._store)

    @remembered
    def _index(self) -> NameIndex:
        return NameIndex(self._catalog)

    def _held_open(self, items: Iterator[bytes]) -> Iterator[bytes]:
        """An archive closes when the last reference to it goes, and this is one."""
        while self._store and (item := next(items, None)) is not None:
            yield item

    @remembered
    def _direct(self) -> DirectReader:
        from dnacodecs.decode.direct.reader import DirectReader

        return DirectReader(self._store)

    def _fingerprint(self) -> bytes:
        return checksum(b"".join(window.chunk.check for window in self._store.windows))

    def _named(self, name: str) -> list[int]:
        try:
            return list(islice(self._all_named(name.encode("utf-8", "surrogateescape")), 2))
        except UnicodeEncodeError:
            return []

    def _all_named(self, name: bytes) -> Iterator[int]:
        return self._or_labelled(name, self._index.find)

    def _or_labelled(self, name: bytes, find: Callable[[bytes], Iterator[int]]) -> Iterator[int]:
        """The records of this name, or else, in a collection, those that it is the label of."""
        if b"#" not in name or next(find(name), None) is not None:
            return find(name)
        from dnacodecs.decode.samples import SEQUENCES, Samples

        files = self._store.files()

        def records(file: str, front: str) -> list[int]:
            found = find(name[len(front.encode("utf-8", "surrogateescape")) :])
            return [record for record in found if self._catalog.file_of(record, files) == file]

        samples = Samples((file for _, file in files), lambda file: SEQUENCES)
        holder = samples.holder(as_text(name), lambda *where: bool(records(*where)))
        return iter(records(*holder) if holder else ())

    def _span(self, name: Key) -> Span:
        if span := self._spans.get(name):
            return span
        with self._lock:
            span = self._catalog.span(self.index(name))
            if len(self._spans) >= self._most_remembered():
                self._spans.clear()
            self._spans[name] = span
            # By now the look-ups have cost as much as listing every record would.
            if len(self._spans) == self._catalog.count // 32 < self._most_remembered() // 32:
                self._remember_all_spans()
        return span

    def _spans_of(self, names: list[Key]) -> list[Span]:
        with self._lock:
            worth_listing = min(256 * len(names), self._most_remembered())  # More batches follow.
            is_first_by_name = not self._spans and any(isinstance(name, str) for name in names)
            if is_first_by_name and 0 < self._catalog.count < worth_listing:
                self._remember_all_spans()
        return [self._spans.get(name) or self._span(name) for name in names]

    def _most_remembered(self) -> int:
        return max(_LEAST_REMEMBERED, self._store.cache.limit // _CACHE_PER_REMEMBERED)

    def _remember_all_spans(self) -> None:
        try:
            names, lengths = self._catalog.names(), self._catalog.lengths()
        except CorruptError:  # The damage may lie outside the records that are wanted.
            return
        starts = accumulate(lengths, initial=self._catalog.residue_start(0))
        self._remember(names, lengths, zip(starts, lengths, strict=False))

    def _remember(self, names: list[str], lengths: list[int], all_spans: Iterable[Span]) -> None:
        spans = dict(zip(names, all_spans, strict=True))
        if len(spans) == len(names):  # A repeated name has its warning to give.
            self._spans.update(spans)

    def _range(self, name: Key, start: int = 0, stop: int | None = None) -> tuple[int, int]:
        origin, length = self._spans.get(name) or self._span(name)
        start = operator.index(start)
        stop = (length if length > start else start) if stop is None else operator.index(stop)
        if not 0 <= start <= stop:
            raise OptionError(f"the range {start}-{stop} of {name!r} is negative or reversed")
        return origin + start, origin + (stop if stop < length else length)

    def _residues(self, start: int, stop: int) -> bytes:
        return self._direct.residues(start, stop, self._lock)

    def _fetch(self, name: Key, start: int, stop: int | None, reverse_complement: bool) -> bytes:
        start, stop = self._range(name, start, stop)
        residues = self._direct.residues(start, stop, self._lock)
        return residues.translate(COMPLEMENTS)[::-1] if reverse_complement else residues


def _reopen(
    place: Place, settings: dict[str, Any], fingerprint: bytes, kind: type[Archive] = Archive
) -> Archive:
    archive = kind.__new__(kind)  # A subclass may take other arguments.
    Archive.__init__(archive, place, **settings)
    if archive._fingerprint() != fingerprint:
        archive.close()
        raise DnzError(f"{shown(path_of(place) or 'the archive')} has changed since it was pickled")
    return archive


_open_archives: weakref.WeakSet[Archive] = weakref.WeakSet()


def _renew_after_fork() -> None:
    renewed: dict[object, threading.RLock] = {}  # The files of a collection share a lock.
    for archive in _open_archives:
        if archive._lock.acquire(blocking=False):
            archive._lock.release()
        else:  # A thread that no longer exists was in the middle of a read.
            archive._lock = renewed.setdefault(archive._lock, threading.RLock())
            if archive._opened is not None:
                archive._opened.forget()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_after_fork)
