"""Which windows add to a space, and which belong to one scope."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate

from dnacodecs.container.block import FASTQ
from dnacodecs.container.links import is_unit
from dnacodecs.container.window import Window
from dnacodecs.errors import CorruptError

#: A plain window of this codec adds nothing, so that nobody need keep level 1 for later.
_UNLINKED_CODEC = "twobit"


def feeds_space(window: Window) -> bool:
    if window.links:
        return not any(block.syntax == FASTQ for block in window.blocks)
    return window.codec_name != _UNLINKED_CODEC and any(map(is_unit, window.blocks))


def pool_bytes(window: Window) -> int:
    """What a window adds to the pool."""
    if not feeds_space(window):
        return 0
    if window.links:
        return window.bases // 4
    return sum(block.residues for block in window.blocks if is_unit(block)) // 4


def first_in_scope(windows: Sequence[Window], at: int) -> int:
    links = windows[at].links
    assert links
    if links.scope.back > at:
        raise CorruptError(
            f"{windows[at].place} copies from {links.scope.back} earlier windows, and there are "
            f"{at}: the first part of the archive is missing"
        )
    return at - links.scope.back


def space_bytes(windows: Sequence[Window]) -> int:
    """The largest pool that decoding these windows needs."""
    before, most = list(accumulate(map(pool_bytes, windows), initial=0)), 0
    for at, window in enumerate(windows):
        if window.links:
            reference = window.links.scope.reference
            pool = before[at + 1] - before[first_in_scope(windows, at)]
            most = max(most, pool + (reference.size // 4 if reference else 0))
    return most
