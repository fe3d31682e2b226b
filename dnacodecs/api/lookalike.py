"""What our two readers with pysam's interface have in common."""

from __future__ import annotations

import os
import sys
from typing import Any, Self

from dnacodecs.decode.reference_search import reference_path
from dnacodecs.files.paths import absolute


class Lookalike:
    """It passes `isinstance` for pysam's class of its name, which as a C type cannot be a base."""

    #: What it reads from, until it is closed.
    _opened: Any

    def __init__(self, filename: Any, reference: Any, **settings: Any) -> None:
        self._filename, self._path = filename, absolute(os.fsdecode(filename))
        self._settings: dict[str, Any] = settings | {"reference": reference_path(reference)}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()  # type: ignore[attr-defined]

    def is_open(self) -> bool:
        return self._opened is not None

    @property
    def closed(self) -> bool:
        return self._opened is None

    @property
    def filename(self) -> Any:
        return self._filename

    def _while_open(self) -> Any:
        if self._opened is None:
            raise ValueError("I/O operation on closed file")
        return self._opened

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """A user's subclass is left as it is, since its methods may rely on `self.__class__`."""
        kind = type(self)
        if Lookalike not in kind.__bases__:
            return kind
        return getattr(sys.modules.get("pysam"), kind.__name__, kind)

    def __reduce__(self) -> tuple[Any, ...]:
        return object.__new__, (type(self),), self.__getstate__()
