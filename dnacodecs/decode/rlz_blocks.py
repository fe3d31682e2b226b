"""The bases of a block of a linked window."""

from __future__ import annotations

from dnacodecs.container.window import Coded, blaming
from dnacodecs.decode.scopes import ScopeEntry
from dnacodecs.errors import CorruptError
from dnacodecs.kernels import U8


def linked_bases(
    placement: ScopeEntry, coded: Coded, number: int, start: int, stop: int
) -> tuple[U8, int]:
    """Packed codes that include a range of a block's, and where its code 0 would be.

    Where `Window.counts_n_runs`, there is a code for every residue. Elsewhere only bases have one.
    """
    window = coded.window
    if number in placement.units:
        with blaming(window, number):
            return placement.space.read(placement.units[number], start, stop), -start
    raise CorruptError(f"block {number} of {window.place} has links that it cannot have")
