"""What lets our readers pass `isinstance` for pysam's, which as C types cannot be their bases."""

from __future__ import annotations

import sys
from typing import Any


class Lookalike:
    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """A user's subclass is left as it is, since its methods may rely on `self.__class__`."""
        kind = type(self)
        if Lookalike not in kind.__bases__:
            return kind
        return getattr(sys.modules.get("pysam"), kind.__name__, kind)

    def __reduce__(self) -> tuple[Any, ...]:
        return object.__new__, (type(self),), self.__getstate__()
