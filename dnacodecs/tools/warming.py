"""Compiles every kernel ahead of its first use."""

from __future__ import annotations

import multiprocessing
import pkgutil
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module

from dnacodecs.codecs import registry
from dnacodecs.errors import DnzError
from dnacodecs.jit import cache, native
from dnacodecs.jit.calls import Kernel


def _modules(name: str) -> Iterator[str]:
    yield name
    for found in pkgutil.iter_modules(getattr(import_module(name), "__path__", []), f"{name}."):
        if not found.name.endswith(("__main__", "jit.compiler")):
            try:
                yield from _modules(found.name)
            except ImportError:  # It needs an extra that is not installed, so it cannot be used.
                continue


def _kernels(module: str) -> list[Kernel]:
    values = vars(import_module(module)).values()
    return [v for v in values if isinstance(v, Kernel) and v.function.__module__ == module]


def _is_cached(kernel: Kernel) -> bool:
    return bool(cache.read(cache.entry_name(kernel.function) or "none"))


def _compile(module: str) -> None:
    for kernel in _kernels(module):
        native.load(kernel.function, kernel.kinds)


def warm_up(codecs: list[str], processes: int) -> tuple[int, str]:
    """Cache the core's kernels and these codecs'. Give their number, and the cache's folder."""
    folder = cache.folder()
    if folder is None:
        raise DnzError("the kernel cache is off or has no usable folder: set DNACODECS_CACHE")
    roots = ["dnacodecs", *(registry.installed().newest(name).__module__ for name in codecs)]
    kernels = {module: _kernels(module) for root in roots for module in _modules(root)}
    missing = [module for module, found in kernels.items() if not all(map(_is_cached, found))]
    if missing:
        with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn")) as pool:
            list(pool.map(_compile, reversed(missing)))
    every = [kernel for found in kernels.values() for kernel in found]
    if failed := [kernel.function.__name__ for kernel in every if not _is_cached(kernel)]:
        raise DnzError(f"{len(failed)} kernels, such as {failed[0]}, could not be kept in {folder}")
    return len(every), folder
