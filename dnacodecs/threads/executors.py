"""Hands a task to a caller's executor, allowing for the habits of Dask's."""

from __future__ import annotations

import contextlib
import os
import re
import warnings
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any, Generic, TypeVar

Result = TypeVar("Result")

#: A window travels inside its task on purpose: so it can be sent again if a worker dies.
_QUIET_ABOUT_SIZE = ("ignore", re.compile("Sending large graph"), UserWarning, None, 0)


class _Unique(Generic[Result]):
    """Dask takes equal calls for one task, and would answer a retry with the old failure."""

    def __init__(self, task: Callable[..., Result]) -> None:
        self._task, self._token = task, os.urandom(16).hex()
        self.__name__ = getattr(task, "__name__", "task")

    def __call__(self, *arguments: Any) -> Result:
        return self._task(*arguments)

    def __dask_tokenize__(self) -> str:
        return self._token


def submit_afresh(
    executor: Executor, task: Callable[..., Result], *arguments: Any
) -> Future[Result]:
    # `catch_warnings` would undo what other threads do to the filters in the meantime.
    filters: Any = warnings.filters
    filters.insert(0, _QUIET_ABOUT_SIZE)
    try:
        return executor.submit(_Unique(task), *arguments)
    finally:
        with contextlib.suppress(ValueError):
            filters.remove(_QUIET_ABOUT_SIZE)
