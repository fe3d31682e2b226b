"""Tables that start on a cache line, so that no row or bucket straddles two."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

_LINE = 64


def zeros(size: int, dtype: Any) -> NDArray[Any]:
    raw = np.zeros(size + _LINE, dtype)
    skip = -raw.ctypes.data % _LINE // raw.itemsize
    return raw[skip : skip + size]


def aligned(values: NDArray[Any], dtype: Any) -> NDArray[Any]:
    """A flat copy."""
    table = zeros(values.size, dtype)
    table[:] = values.ravel()
    return table


def as_shares(rows: NDArray[Any]) -> NDArray[np.int64]:
    """A table with each row of four numbers in one word."""
    return aligned(rows, np.uint16).view(np.int64)
