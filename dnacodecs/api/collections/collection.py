"""`Collection`: the files of an archive that `pack` made, by name."""

from __future__ import annotations

import functools
import io
import weakref
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import IO, Any, NamedTuple, Self

from dnacodecs.api.archive import Archive
from dnacodecs.container.chunks import checksum
from dnacodecs.container.entries import NONE, SYMLINK, Entry
from dnacodecs.decode.contents import Contents, unknown_file
from dnacodecs.decode.reference_search import ReferenceSearch
from dnacodecs.decode.samples import Samples, rank_of
from dnacodecs.decode.store import DEFAULT_CACHE_SIZE, Store
from dnacodecs.decode.views import BlockRange
from dnacodecs.errors import OptionError, UnknownRecordError
from dnacodecs.files.paths import Place, is_archive, is_pattern, join_inside, split_inside
from dnacodecs.files.readers import BlockReader
from dnacodecs.files.sources import Source

#: The latest files stay open, so that `collection[name].fetch(...)` is quick in a loop.
_MOST_KEPT = 2048
#: A small file has a copy of itself outside the cache, and so counts as this many.
_COPY_WEIGHT = 32
_STEP = 1 << 22


class FileStatus(NamedTuple):
    """What a collection knows of a file. The mode and the time may not have been stored."""

    size: int
    mode: int | None
    mtime_ns: int | None
    #: Those of the compressed file that it was, if its bytes were kept.
    original_name: str | None
    original_size: int | None


class _Whole(Archive):
    """Owns the file, the cache and the lock."""

    contents: Contents
    files: dict[str, Entry]

    def _open_store(
        self, source: Source, name: str | None, threads: int, size: int, search: ReferenceSearch
    ) -> Store:
        if name is not None and not is_pattern(name):
            raise OptionError(f"{name!r} is a file in a collection, and not a collection")
        self.contents = contents = Contents(source, threads, size, search)
        self.files = {one.name: one for one in contents.matching(name)} if name else contents.files
        return self.contents.store

    def _fingerprint(self) -> bytes:
        tables = self.contents.directory.file_tables
        return checksum(super()._fingerprint() + b"".join(chunk.check for chunk in tables))


class Lent(Archive):
    """Others may have been given the same object, so only its collection closes it."""

    def __init__(self, whole: _Whole, name: str) -> None:
        self._whole, self._name = whole, name
        self._release = lambda: None
        with whole._lock:
            self._start_with(whole.contents.store_of(name), whole._lock)
        self.weight = 1 if isinstance(self._store, BlockRange) else _COPY_WEIGHT

    def close(self) -> None:
        if self._whole.closed:
            super().close()

    def __fspath__(self) -> str:
        place = split_inside(self._whole._place)[0]
        if not is_archive(place):
            raise OptionError(f"{self._name!r} has no path, since its collection has none in .dnz")
        return join_inside(place, self._name)

    def __reduce__(self) -> tuple[Any, ...]:
        return Lent, (self._whole, self._name)


class Collection(Mapping[str, Archive]):
    """A read-only mapping from the name of each file to an `Archive` of it, in packing order.

    The arguments are those of `Archive`. The files share one cache, and are closed with the
    collection. It is safe across threads and fork, and it pickles. A pattern, as in
    all.dnz/*.fa, opens only the files that match it.
    """

    _lent_type = Lent

    def __init__(
        self,
        file: Place,
        *,
        cache_size: int = DEFAULT_CACHE_SIZE,
        threads: int | None = None,
        storage_options: Mapping[str, Any] | None = None,
        reference: Place | None = None,
    ) -> None:
        whole = _Whole(
            file,
            cache_size=cache_size,
            threads=threads,
            storage_options=storage_options,
            reference=reference,
        )
        self.__setstate__(whole)

    def __getstate__(self) -> _Whole:
        return self._whole

    def __setstate__(self, whole: _Whole) -> None:
        self._whole, self._files = whole, whole.files
        self._kept: OrderedDict[str, Lent] = OrderedDict()
        self._weight = 0
        self._lent: weakref.WeakSet[Lent] = weakref.WeakSet()
        self._sizes: Mapping[str, int] | None = None

    # A mapping's own comparison would open every file.
    __eq__, __hash__ = object.__eq__, object.__hash__

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the file and the cache. A file object that was passed in stays open."""
        with self._whole._lock:
            self._whole.close()
            self._whole.contents.store.forget()
            for archive in self._lent:
                archive.close()
            self._kept.clear()

    @property
    def closed(self) -> bool:
        return self._whole.closed

    @property
    def sizes(self) -> Mapping[str, int]:
        """The size of each file, in bytes."""
        if self._sizes is None:
            size = self._whole.contents.listing.size
            self._sizes = MappingProxyType({n: size(entry) for n, entry in self._files.items()})
        return self._sizes

    def stat(self, name: str) -> FileStatus:
        entry, contents = self._entry(name), self._whole.contents
        with self._whole._lock:
            recipe = contents.recipe_of(entry)
            original = (entry.own_name, recipe.original()[0]) if recipe else (None, None)
        mode = None if entry.mode == NONE or entry.kind == SYMLINK else entry.mode
        mtime = None if entry.mtime == NONE else entry.mtime
        return FileStatus(contents.listing.size(entry), mode, mtime, *original)

    def open_original(self, name: str) -> IO[bytes]:
        """The very bytes of the compressed file that this was, from front to back."""
        from dnacodecs.api.exact import rebuilt
        from dnacodecs.threads.run import Run

        recipe, text = self._whole.contents.recipe_of(self._entry(name)), self[name]
        if recipe is None:
            raise OptionError(f"{name!r} was not compressed, or only its text was kept")
        run = Run(self._whole.contents.store.threads)
        texts = (text.read(at, at + _STEP) for at in range(0, text.size, _STEP))
        pieces = rebuilt(recipe, texts, run)

        def next_piece() -> bytes | None:
            with self._whole._lock:
                return next(pieces, None)

        return io.BufferedReader(BlockReader(iter(next_piece, None), run.close))

    def sample(self, name: str) -> str:
        """What stands for a file in `sample#contig`."""
        return self._samples.of(self._entry(name).name)

    def locate(self, label: str) -> tuple[str, str]:
        """The file and the record that `sample#contig` names."""
        found = self._samples.holder(label, lambda name, front: label[len(front) :] in self[name])
        if found is None or found[0] not in self:
            raise UnknownRecordError(f"there is no record {label!r}, read as sample#contig")
        return found[0], label[len(found[1]) :]

    def fetch(
        self,
        label: str,
        start: int = 0,
        stop: int | None = None,
        *,
        reverse_complement: bool = False,
    ) -> str:
        """As `Archive.fetch`, of the record `sample#contig`."""
        name, record = self.locate(label)
        return self[name].fetch(record, start, stop, reverse_complement=reverse_complement)

    @functools.cached_property
    def _samples(self) -> Samples:
        """Of all the files, so that a name does not depend on the pattern."""
        return Samples(self._whole.contents.files, self._rank)

    def _rank(self, name: str) -> int:
        with self._whole._lock:
            return rank_of(self._lend(name)._store)

    def _entry(self, name: str) -> Entry:
        if name not in self._files:
            raise unknown_file(name, self._files)
        return self._files[name]

    def __len__(self) -> int:
        return len(self._files)

    def __iter__(self) -> Iterator[str]:
        return iter(self._files)

    def __contains__(self, name: object) -> bool:
        return name in self._files

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self._files else default

    def __getitem__(self, name: str) -> Archive:
        return self._lend(self._entry(name).name)

    def _lend(self, name: str) -> Lent:
        with self._whole._lock:
            if name in self._kept:
                self._kept.move_to_end(name)
                return self._kept[name]
            if self.closed:
                raise OptionError("the collection is closed")
            archive = self._kept[name] = self._lent_type(self._whole, name)
            self._lent.add(archive)
            self._weight += archive.weight
            while self._weight > _MOST_KEPT:
                self._weight -= self._kept.popitem(last=False)[1].weight
            return archive
