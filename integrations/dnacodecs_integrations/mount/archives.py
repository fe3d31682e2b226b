"""The open archives, shared by their readers, and what is remembered of those that were closed."""

from __future__ import annotations

import contextlib
import threading
import weakref
from collections import OrderedDict, deque
from collections.abc import Callable, Collection, Hashable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import dnacodecs
from dnacodecs.paths import is_url
from dnacodecs_integrations.mount.storage import Source, Storage

if TYPE_CHECKING:
    from dnacodecs_integrations.mount.read_ahead import ReadAhead

Value = TypeVar("Value")

#: The cache of each of the first few open archives. Each further one gets half, down to the least.
_MOST_CACHE, _LEAST_CACHE = 256 << 20, 16 << 20
#: While a genome is open its cache may hold all its bases, up to this. Each further one gets half.
_GENOME_CACHE = 1280 << 20
#: Packed bases take a quarter of their text, and may fill three quarters of a cache.
_TEXT_PER_CACHE_BYTE = 3
_MOST_IDLE = 2
_VALUES_SIZE, _VALUE_SIZE = 64 << 20, 512
_UNKNOWN = object()


class _Opened:
    """It closes when the last of those who read it lets go."""

    def __init__(self, place: str, options: Mapping[str, Any]) -> None:
        self.archive = dnacodecs.Archive(place, **options)
        self.cache_size: int = options["cache_size"]
        try:
            self.members: dnacodecs.Collection | None = dnacodecs.Collection(place, **options)
        except dnacodecs.OptionError:
            self.members = None

    def member(self, name: str | None) -> dnacodecs.Archive:
        if name is None:
            return self.archive
        if self.members is None or name not in self.members:
            raise dnacodecs.UnknownRecordError(f"there is no file {name!r} in it")
        return self.members[name]


class _LargeCache:
    """It shrinks when the last of those who read its genome lets go."""

    def __init__(self, archive: dnacodecs.Archive, size: int, usual_size: int) -> None:
        archive.resize_cache(size)
        weakref.finalize(self, archive.resize_cache, usual_size).atexit = False


class Reader:
    large_cache: _LargeCache | None = None

    def __init__(self, opened: _Opened, member: str | None) -> None:
        self._opened, self.archive = opened, opened.member(member)

    @property
    def files(self) -> dnacodecs.Collection:
        assert self._opened.members is not None
        return self._opened.members


class ArchiveCache:
    def __init__(
        self, storage: Storage, reading: Mapping[str, Any], ahead: ReadAhead | None = None
    ) -> None:
        """`reading` is keywords for `Archive`. `ahead` is for a view that is mounted."""
        self.storage, self._reading, self._ahead = storage, reading, ahead
        self._large = weakref.WeakValueDictionary[Source, _LargeCache]()
        self._lock = threading.Lock()
        self._open = weakref.WeakValueDictionary[Source, _Opened]()
        self._idle: deque[_Opened] = deque(maxlen=_MOST_IDLE)
        self._values: OrderedDict[Hashable, Any] = OrderedDict()
        self._values_size = 0
        self._key_locks = weakref.WeakValueDictionary[Hashable, Any]()

    def reader(self, source: Source) -> Reader:
        """Keep it for as long as its archive is used."""
        whole = source.whole
        if (opened := self._open.get(whole)) is None:
            with self._key_lock(whole):
                opened = self._open.get(whole) or self._open_anew(whole)
        with self._lock:
            if opened not in self._idle:
                self._idle.append(opened)
        return Reader(opened, source.member)

    def open_text(self, source: Source) -> Callable[[int, int], bytes]:
        reader = self.reader(source)
        if self._ahead is None:
            return lambda start, stop: reader.archive.read(start, stop)
        with self._key_lock(whole := source.whole):
            reader.large_cache = self._large.get(whole) or self._enlarge(whole, reader)
        return self._ahead.open(reader).read

    def members(self, source: Source) -> Mapping[str, int] | None:
        """The sizes of a collection's files, or None for any other archive."""
        return self.cached((source, "members"), lambda: self._list(source))

    def folders(self, source: Source) -> Mapping[str, Collection[str]]:
        """The names in each folder of a collection. That of its top is empty."""

        def find() -> dict[str, set[str]]:
            folders: dict[str, set[str]] = {"": set()}
            for path in self.members(source) or ():
                while path:
                    path, _, name = path.rpartition("/")
                    folders.setdefault(path, set()).add(name)
            return folders

        return self.cached((source, "folders"), find)

    def stat(self, source: Source) -> Any:
        """What a collection knows of one of its files."""
        name = source.member or ""
        return self.cached((source, "stat"), lambda: self.reader(source.whole).files.stat(name))

    def cached(self, key: Hashable, find: Callable[[], Value]) -> Value:
        """What `find` gives, found once however many threads ask."""
        if (value := self._known(key)) is not _UNKNOWN:
            return value
        with self._key_lock(key):
            if (value := self._known(key)) is not _UNKNOWN:
                return value
            value = find()
            with self._lock:
                self._values[key] = value
                self._values_size += _weight(value)
                while self._values_size > _VALUES_SIZE and len(self._values) > 16:
                    self._values_size -= _weight(self._values.popitem(last=False)[1])
        return value

    def _known(self, key: Hashable) -> Any:
        with self._lock:
            if (value := self._values.get(key, _UNKNOWN)) is not _UNKNOWN:
                self._values.move_to_end(key)
            return value

    def _enlarge(self, whole: Source, reader: Reader) -> _LargeCache | None:
        """A region of 64 KiB costs many times as much from a window that is not decoded."""
        archive, usual = reader.archive, reader._opened.cache_size
        size = min(archive.size // _TEXT_PER_CACHE_BYTE + usual, _GENOME_CACHE >> len(self._large))
        if archive.size // _TEXT_PER_CACHE_BYTE <= usual or size <= usual:
            return None
        with contextlib.suppress(dnacodecs.DnzError):
            if archive.format == "fasta":
                self._large[whole] = large = _LargeCache(archive, size, usual)
                return large
        return None

    def _key_lock(self, key: Hashable) -> Any:
        with self._lock:
            return self._key_locks.setdefault(key, threading.RLock())

    def _list(self, source: Source) -> Mapping[str, int] | None:
        members = self.reader(source)._opened.members
        return None if members is None else dict(members.sizes)

    def _open_anew(self, source: Source) -> _Opened:
        busy = max(len(self._open) - len(self._idle), 0)
        options = {"cache_size": max(_MOST_CACHE >> busy, _LEAST_CACHE), **self._reading}
        opened = _Opened(source.place, options | {"storage_options": self.storage.storage_options})
        if not is_url(source.place) and self.storage.status(source.place) != source.status:
            raise Replaced
        with self._lock:
            self._open[source] = opened
        return opened


class Replaced(Exception):
    """An archive changed between being found and being opened, so it must be found again."""


def _weight(value: object) -> int:
    if isinstance(value, dict):
        return _VALUE_SIZE * (1 + len(value))
    return _VALUE_SIZE + (len(value) if isinstance(value, bytes) else 0)
