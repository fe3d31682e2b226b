"""Attributes that are worked out at their first use."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class remembered(Generic[Value]):
    """`functools.cached_property` without the lock that it shares between instances on 3.11."""

    def __init__(self, method: Callable[[Any], Value]) -> None:
        self._method, self.__doc__ = method, method.__doc__

    def __get__(self, archive: Any, owner: type) -> Value:
        if archive is None:
            return self  # type: ignore[return-value]
        vars(archive)[self._method.__name__] = value = self._method(archive)
        return value
