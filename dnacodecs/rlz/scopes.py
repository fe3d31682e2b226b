"""What a dictionary is made of: a reference, and the windows of one scope."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import Protocol

from dnacodecs.container.links import ReferenceId, is_target
from dnacodecs.container.window import Window
from dnacodecs.errors import CorruptError, NoReferenceError
from dnacodecs.kernels import U8


class Reference(Protocol):
    """Its residues as bases, with an A for any other symbol. It serves one dictionary."""

    identity: ReferenceId
    #: All of them, in a buffer that the dictionary may go on filling with literals, or else None.
    literals: U8 | None

    def read(self, start: int, stop: int) -> U8:
        """A range of them, packed. It is called only if `literals` is None."""


#: Finds the reference that an archive names, or raises `NoReferenceError`.
Lookup = Callable[[ReferenceId], Reference]


def no_reference(wanted: ReferenceId) -> Reference:
    """The look-up of a reader that is to follow no reference."""
    raise NoReferenceError(f"it needs the reference {wanted.name!r}")


#: A plain window of this codec adds nothing, so that nobody need keep level 1 for later.
_UNLINKED_CODEC = "twobit"


def feeds_dictionary(window: Window) -> bool:
    if window.links:
        return not any(block.format.has_reads for block in window.blocks)
    return window.codec_name != _UNLINKED_CODEC and any(map(is_target, window.blocks))


def literals_bytes(window: Window) -> int:
    """What a window adds to the literals."""
    if not feeds_dictionary(window):
        return 0
    if window.links:
        return window.bases // 4
    return sum(block.residues for block in window.blocks if is_target(block)) // 4


def first_in_scope(windows: Sequence[Window], at: int) -> int:
    links = windows[at].links
    assert links
    if links.scope.back > at:
        raise CorruptError(
            f"{windows[at].place} copies from {links.scope.back} earlier windows, and there are "
            f"{at}: the first part of the archive is missing"
        )
    return at - links.scope.back


def dictionary_bytes(windows: Sequence[Window]) -> int:
    """The most bytes of literals that decoding these windows needs."""
    before, most = list(accumulate(map(literals_bytes, windows), initial=0)), 0
    for at, window in enumerate(windows):
        if window.links:
            reference = window.links.scope.reference
            literals = before[at + 1] - before[first_in_scope(windows, at)]
            most = max(most, literals + (reference.size // 4 if reference else 0))
    return most
