"""What the space asks of a reference, whatever file it comes from."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

from dnacodecs.container.links import ReferenceId
from dnacodecs.errors import NoReferenceError
from dnacodecs.kernels import U8


class Reference(Protocol):
    """Its residues as bases, with an A for any other symbol. It serves one space."""

    identity: ReferenceId
    #: All of them, at the start of a pool that the space may go on filling, or else None.
    pool: U8 | None

    def read(self, start: int, stop: int) -> U8:
        """A range of them, packed. It is called only if there is no `pool`."""


#: Finds the reference that an archive names, or raises `NoReferenceError`.
Lookup = Callable[[ReferenceId], Reference]


def no_reference(wanted: ReferenceId) -> Reference:
    """The look-up of a reader that is to follow no reference."""
    raise NoReferenceError(f"it needs the reference {wanted.name!r}")
