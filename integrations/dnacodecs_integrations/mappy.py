"""Lets mappy open archives."""

from __future__ import annotations

import functools
import sys
from collections.abc import Iterator
from typing import Any

from dnacodecs_integrations.plain_copy import adapt_constructor, plain_copy


def adapt(name: str) -> None:
    mappy: Any = sys.modules[name]
    adapt_constructor(mappy.Aligner, "fn_idx_in")
    read = getattr(mappy.fastx_read, "__wrapped__", mappy.fastx_read)

    @functools.wraps(read)
    def fastx_read(fn: Any, *arguments: Any, **named: Any) -> Iterator[Any]:
        with plain_copy(fn) as path:
            records = read(path, *arguments, **named)
            first = next(records, None)  # It opens the file only now.
        if first is not None:
            yield first
            yield from records

    mappy.fastx_read = fastx_read
