"""Compiles every kernel ahead of its first use: for this CPU, or for all who use an environment."""

from __future__ import annotations

import multiprocessing
import os
import pkgutil
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from typing import Any

from dnacodecs.codecs import registry
from dnacodecs.errors import DnzError, KernelError
from dnacodecs.jit import cache, keys, native, targets
from dnacodecs.jit.language import KERNELS, annotated_kinds

#: Kernels, by the name of their compiled code.
Kernels = dict[str, Callable[..., Any]]


def find_kernels(codecs: Iterable[str]) -> Kernels:
    """Those of the core, the models and these codecs, found by importing all their modules."""
    installed, roots = registry.installed(), ["dnacodecs"]
    for name in codecs:
        roots += [installed.newest(name).__module__, installed.provider(name).module]
    models = registry.installed_models()
    for name in models.names():
        roots += [models.newest(name).__module__, models.provider(name).module]
    modules = {module for root in dict.fromkeys(roots) for module in _import_all(root)}
    declared = [function for function in KERNELS if function.__module__ in modules]
    return {entry: function for function in declared if (entry := keys.entry_name(function))}


def warm_up(kernels: Kernels, processes: int) -> str:
    """Fill this user's cache for this CPU, and give its folder."""
    folder = cache.folder()
    if folder is None:
        raise DnzError("the kernel cache is off or has no usable folder: set DNACODECS_CACHE")
    _fill(folder, targets.host_label(), {}, kernels, processes)
    return folder


def install(kernels: Kernels, processes: int) -> str:
    """Fill the environment's folder for each level of this architecture, and give that folder."""
    folder = cache.installed_folder()
    try:
        os.makedirs(folder, exist_ok=True)
        os.chmod(folder, 0o755)  # Whatever the umask, it is for everyone to read.
    except OSError as error:
        raise DnzError(
            f"cannot install kernels in {folder}: {error.strerror}. Run this as the environment's "
            "owner, or leave out --install to fill your own cache"
        ) from error
    for level in targets.levels():
        _fill(folder, level, targets.settings_for(level), kernels, processes)
    return folder


def _import_all(name: str) -> Iterator[str]:
    module = import_module(name)
    yield name
    for found in pkgutil.iter_modules(getattr(module, "__path__", []), f"{name}."):
        if not found.name.endswith(("__main__", "jit.compiler")):
            try:
                yield from _import_all(found.name)
            except ImportError:  # It needs an extra that is not installed, so it cannot be used.
                continue


def _fill(
    folder: str, target: str, settings: dict[str, str], kernels: Kernels, processes: int
) -> None:
    missing = [name for name in kernels if not cache.read(folder, name, target)]
    if not missing:
        return
    # New processes, since Numba reads its settings once.
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(min(processes, len(missing)), context, _configure, (settings,))
    try:
        modules = [kernels[name].__module__ for name in missing]
        for name, code in zip(missing, pool.map(_compile, modules, missing), strict=True):
            try:
                cache.write(folder, name, target, code)
            except OSError as error:
                raise DnzError(f"kernels cannot be kept in {folder}: {error.strerror}") from error
    finally:
        pool.shutdown(cancel_futures=True)


def _configure(settings: dict[str, str]) -> None:
    os.environ.update(settings)


def _compile(module: str, name: str) -> bytes:
    import_module(module)
    for function in KERNELS:
        if function.__module__ == module and keys.entry_name(function) == name:
            try:
                return native.object_code(function, list(annotated_kinds(function).values()), name)
            except LookupError as error:
                raise KernelError(f"a kernel of {module} cannot be stored: {error}") from error
    raise KernelError(f"the kernels of {module} differ from one process to the next")
