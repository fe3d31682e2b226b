"""Reroutes `SeqIO.parse` and its kin, so that they can do without a format for an archive.

Each function keeps its identity and gets new code, since an earlier `from Bio.SeqIO import parse`
would miss a new function. A call with no archive in it goes to the original untouched.
"""

from __future__ import annotations

import contextlib
import functools
import inspect
import os
import sys
from collections.abc import Generator
from types import FunctionType, ModuleType
from typing import Any

import dnacodecs
from dnacodecs.paths import holds_text
from dnacodecs_integrations.biopython.handles import Destination, Request

#: Each function's parameters, as (path, format) pairs by position.
FUNCTIONS: dict[str, dict[str, tuple[tuple[int, int], ...]]] = {
    "Bio.SeqIO": {
        "parse": ((0, 1),),
        "read": ((0, 1),),
        "write": ((1, 2),),
        "convert": ((0, 1), (2, 3)),
        "index": ((0, 1),),
        "index_db": ((1, 2),),
    },
    "Bio.AlignIO": {
        "parse": ((0, 1),),
        "read": ((0, 1),),
        "write": ((1, 2),),
        "convert": ((0, 1), (2, 3)),
    },
    "Bio.Align": {"parse": ((0, 1),), "read": ((0, 1),), "write": ((1, 2),)},
}


# These two run with Biopython's globals, so they can use nothing but their arguments.
def _forward(*args: Any, _dnacodecs_route: Any, **kwargs: Any) -> Any:
    return _dnacodecs_route(args, kwargs)


def _forward_lazily(*args: Any, _dnacodecs_route: Any, **kwargs: Any) -> Generator[Any]:
    yield from _dnacodecs_route(args, kwargs)


def adapt(module: ModuleType) -> None:
    for name, pairs in FUNCTIONS[module.__name__].items():
        function = getattr(module, name)
        if "_dnacodecs_route" in (function.__kwdefaults__ or ()):
            continue
        original = _copy(function)
        route = _Route(original, pairs)
        is_lazy = inspect.isgeneratorfunction(function)
        function.__code__ = (_forward_lazily if is_lazy else _forward).__code__
        function.__defaults__, function.__kwdefaults__ = None, {"_dnacodecs_route": route}
        function.__wrapped__ = original
        function.__signature__ = inspect.signature(original)  # getfullargspec does not unwrap.


def _copy(function: FunctionType) -> FunctionType:
    copy = FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    copy.__kwdefaults__, copy.__annotations__ = function.__kwdefaults__, function.__annotations__
    return copy


class _Route:
    def __init__(self, original: FunctionType, pairs: tuple[tuple[int, int], ...]) -> None:
        code = original.__code__
        self._original, self._name = original, original.__name__
        self._parameters = code.co_varnames[: code.co_argcount]
        self._pairs = [(self._parameters[path], self._parameters[form]) for path, form in pairs]
        if not all(form.endswith(("format", "fmt")) for _, form in self._pairs):
            raise TypeError(f"the parameters of {self._name} have changed")

    def __call__(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        given = dict(zip(self._parameters, args, strict=False)) | kwargs
        changes: dict[str, Any] = {}
        for number, (path, form) in enumerate(self._pairs):
            place = given.get(path)
            if self._name == "index_db" and isinstance(place, list):
                place = next(filter(holds_text, place), None)
            if holds_text(place) and not isinstance(place, Destination):
                writes = self._name == "write" or number == 1
                _check_seam(self._original.__module__, writes, self._name.startswith("index"))
                changes |= self._changes(os.fsdecode(place), path, form, given, writes)  # type: ignore[arg-type]
        if not changes:
            return self._original(*args, **kwargs)
        written = (value for value in changes.values() if isinstance(value, Destination))
        with next(written, contextlib.nullcontext()):
            placed = zip(self._parameters, args, strict=False)
            args = (
                *(changes.pop(name, value) for name, value in placed),
                *args[len(self._parameters) :],
            )
            return self._original(*args, **kwargs | changes)

    def _changes(
        self, archive: str, path: str, form: str, given: dict[str, Any], writes: bool
    ) -> dict[str, Any]:
        from dnacodecs_integrations.biopython import formats

        if writes:
            name = given[form] if form in given else formats.from_name(archive)
            return {path: Destination(archive), form: name}
        if self._name == "index_db":  # A database that exists knows its format.
            database = given.get(self._parameters[0])
            if given.get(form) is not None or database is None or os.path.isfile(database):
                return {}
            return {form: formats.from_content(archive)}
        request = Request(archive)
        request.is_detected = form not in given
        name = formats.from_content(archive) if request.is_detected else given[form]
        if self._original.__module__ != "Bio.Align":  # Its parsers rewind their files.
            request.format = name
        return {path: request, form: name}


class _Reached(Exception):
    pass


class _Probe(Request):
    def open(self, mode: str) -> Any:
        raise _Reached


@functools.cache
def _check_seam(module_name: str, writes: bool, indexes: bool) -> None:
    """Unless a path reaches our `open`, plain text would be written under the archive's name."""
    module, probe = sys.modules[module_name], _Probe(os.path.join(os.devnull, "probe"))
    with contextlib.suppress(Exception):
        try:
            if writes:
                module.write([], probe, "fasta")
            else:
                (module.index if indexes else module.read)(probe, "fasta")
        except _Reached:
            return
    raise dnacodecs.UnsupportedError(
        f"{module_name} of Biopython {sys.modules['Bio'].__version__} opens paths in a way that "
        "dnacodecs does not know: pass it a file from dnacodecs.open(), or upgrade dnacodecs"
    )
