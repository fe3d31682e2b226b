"""Calls back once a module has been imported. It runs at start-up, so it imports nothing."""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from importlib.machinery import ModuleSpec
    from types import ModuleType
    from typing import Any

_callbacks: "dict[str, Callable[[str], None]]" = {}


def when_imported(name: str, callback: "Callable[[str], None]") -> None:
    """Call `callback(name)` after each time that the module runs, and now if it already has."""
    if _callbacks.get(name) is callback:
        return
    _callbacks[name] = callback
    if _finder not in sys.meta_path:
        sys.meta_path.insert(0, _finder)
    if sys.modules.get(name) is not None:
        callback(name)


class _Finder:
    def __init__(self) -> None:
        self._searching: set[str] = set()

    def find_spec(self, name: str, path: "Any", target: "Any" = None) -> "ModuleSpec | None":
        # Another hook of this kind may ask all the finders in turn, this one included.
        if name not in _callbacks or name in self._searching:
            return None
        self._searching.add(name)
        try:
            for finder in list(sys.meta_path):
                spec = (
                    finder.find_spec(name, path, target) if hasattr(finder, "find_spec") else None
                )
                if spec is not None:
                    if hasattr(spec.loader, "exec_module"):
                        spec.loader = _Loader(name, spec.loader)  # type: ignore[assignment]
                    return spec
        finally:
            self._searching.discard(name)
        return None


class _Loader:
    """Stands in for the real loader until the module runs."""

    def __init__(self, name: str, loader: "Any") -> None:
        self._name, self._loader = name, loader

    def __getattr__(self, name: str) -> "Any":
        return getattr(object.__getattribute__(self, "_loader"), name)

    def exec_module(self, module: "ModuleType") -> None:
        if module.__spec__ is not None and isinstance(module.__spec__.loader, _Loader):
            module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        if sys.modules.get(self._name) is module:
            _callbacks[self._name](self._name)


_finder = _Finder()
