"""Long work cut into slices, between which a run can report progress and be stopped."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from dnacodecs.jit.interrupts import interruptible

if TYPE_CHECKING:
    from dnacodecs.codecs.contract import Job

__all__ = ["interruptible", "slices"]

_SLICE = 1 << 16


def slices(
    count: int, job: Job | None, size: int = _SLICE, *, reported: bool = True
) -> Iterator[tuple[int, int]]:
    """The (start, stop) of each slice. Of several passes over a window, only one is `reported`."""
    for start in range(0, count, size):
        stop = min(start + size, count)
        yield start, stop
        if job is not None:
            job.advance(stop - start if reported else 0)
