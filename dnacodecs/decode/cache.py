"""What an open archive keeps of the things that it has decoded."""

from __future__ import annotations

import itertools
from collections import OrderedDict
from collections.abc import Hashable
from typing import Any

#: A kind of thing, and the number of its block or window.
Key = tuple[str, int]
#: What an entry takes beside its arrays.
ENTRY_SIZE = 2048
#: In a full cache, all but one in so many parts of qualities are the first to go, unless they are
#: used again (Qureshi et al., 2007). So those of scattered reads do not push out all else.
_TRIALS = 16


class Cache:
    """Drops what was used longest ago, but never the latest of a kind, which is still in use."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.size = 0
        self._values: OrderedDict[Key, Any] = OrderedDict()
        self._sizes: dict[Key, int] = {}
        self._latest: dict[str, Key] = {}
        self._trials = itertools.cycle(range(_TRIALS))
        #: As `get`, but it changes nothing, so any thread may call it at any time.
        self.peek = self._values.get
        #: Users' indexes of the values. They are let go whenever one is dropped or replaced.
        self.indexes: dict[Hashable, Any] = {}

    def get(self, key: Key) -> Any:
        value = self._values.get(key)
        if value is not None:
            self._values.move_to_end(key)
        return value

    def put(self, key: Key, value: Any, size: int) -> Any:
        """Keep a value, or correct its size, and return it."""
        is_on_trial = key[0] == "qualities" and self.size + size > self.limit and next(self._trials)
        if self._values.get(key, value) is not value:
            self.indexes.clear()
        self._values[key], self._latest[key[0]] = value, key
        self._values.move_to_end(key, last=not is_on_trial)
        self.size += size - self._sizes.get(key, 0)
        self._sizes[key] = size
        self.shrink(self.limit)
        return value

    def resize(self, limit: int) -> None:
        self.limit = limit
        self.shrink(limit)

    def shrink(self, limit: int) -> None:
        while self.size > limit:
            oldest = next((old for old in self._values if self._latest[old[0]] != old), None)
            if oldest is None:
                break
            self.remove(oldest)

    def drop(self, kind: str) -> None:
        if kind in self._latest:  # Or each file of a collection would cost as all before it.
            for key in [key for key in self._values if key[0] == kind]:
                self.remove(key)
            del self._latest[kind]

    def remove(self, key: Key) -> None:
        self.indexes.clear()
        self._values.pop(key, None)
        self.size -= self._sizes.pop(key, 0)
