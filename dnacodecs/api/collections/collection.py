"""`Collection`: the files of an archive that `pack` made, by name."""

from __future__ import annotations

import weakref
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Any, Self

from dnacodecs.api.archive import Archive
from dnacodecs.container.chunks import checksum
from dnacodecs.decode.contents import Contents
from dnacodecs.decode.reference_search import ReferenceSearch
from dnacodecs.decode.store import DEFAULT_CACHE_SIZE, Store
from dnacodecs.decode.views import BlockRange
from dnacodecs.errors import OptionError
from dnacodecs.files.paths import Place
from dnacodecs.files.sources import Source

#: The latest files stay open, so that `collection[name].fetch(...)` is quick in a loop.
_MOST_KEPT = 2048
#: A small file has a copy of itself outside the cache, and so counts as this many.
_COPY_WEIGHT = 32


class _Whole(Archive):
    """Owns the file, the cache and the lock."""

    contents: Contents

    def _open_store(
        self, source: Source, name: str | None, threads: int, size: int, search: ReferenceSearch
    ) -> Store:
        if name is not None:
            raise OptionError(f"{name!r} is a file in a collection, and not a collection")
        self.contents = Contents(source, threads, size, search)
        return self.contents.store

    def _fingerprint(self) -> bytes:
        tables = self.contents.directory.file_tables
        return checksum(super()._fingerprint() + b"".join(chunk.check for chunk in tables))


class _Lent(Archive):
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

    def __reduce__(self) -> tuple[Any, ...]:
        return _Lent, (self._whole, self._name)


class Collection(Mapping[str, Archive]):
    """A read-only mapping from the name of each file to an `Archive` of it, in packing order.

    The arguments are those of `Archive`. The files share one cache, and are closed with the
    collection. It is safe across threads and fork, and it pickles.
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
        self._whole, self._files = whole, whole.contents.files
        self._kept: OrderedDict[str, _Lent] = OrderedDict()
        self._weight = 0
        self._lent: weakref.WeakSet[_Lent] = weakref.WeakSet()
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

    def __len__(self) -> int:
        return len(self._files)

    def __iter__(self) -> Iterator[str]:
        return iter(self._files)

    def __contains__(self, name: object) -> bool:
        return name in self._files

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self._files else default

    def __getitem__(self, name: str) -> Archive:
        with self._whole._lock:
            if name in self._kept:
                self._kept.move_to_end(name)
                return self._kept[name]
            if self.closed:
                raise OptionError("the collection is closed")
            archive = self._kept[name] = _Lent(self._whole, name)
            self._lent.add(archive)
            self._weight += archive.weight
            while self._weight > _MOST_KEPT:
                self._weight -= self._kept.popitem(last=False)[1].weight
            return archive
