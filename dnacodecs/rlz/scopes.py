"""What a dictionary is made of: a reference, and the windows of one scope."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import TYPE_CHECKING, NamedTuple, Protocol

from dnacodecs.container.links import NEW_SCOPE, ReferenceId, Scope, is_target
from dnacodecs.container.window import Window
from dnacodecs.errors import CorruptError, NoReferenceError
from dnacodecs.kernels import U8
from dnacodecs.kernels.packing import empty_packed

if TYPE_CHECKING:
    from dnacodecs.rlz.contigs import Contigs


class Reference(Protocol):
    """Its residues as bases, with an A for any other symbol."""

    identity: ReferenceId
    #: All of them, in a buffer that one dictionary may go on filling with literals, or else None.
    literals: U8 | None

    def read(self, start: int, stop: int) -> U8:
        """A range of them, packed. It is called only if `literals` is None."""

    def contigs(self) -> Contigs:
        """For a writer. Like all that a writer does, it needs the very reference."""

    def supply(self, contigs: bytes | None, literals: U8 | None = None) -> None:
        """See that the literals have what a window lists, or raise `NoReferenceError`."""


#: Finds the reference that an archive names, or raises `NoReferenceError`.
Lookup = Callable[[ReferenceId], Reference]


def no_reference(wanted: ReferenceId) -> Reference:
    """The look-up of a reader that is to follow no reference."""
    raise NoReferenceError(f"it needs the reference {wanted.name!r}")


#: A plain window of this codec adds nothing, so that nobody need keep level 1 for later.
_UNLINKED_CODEC = "twobit"


#: Earlier sequence may take one part in so many of a writer's memory. The rest is for the index.
MEMORY_PARTS = 3
# The kinds of scope. Only the latest of each kind can go on, so a reader keeps no more open.
SEQUENCE, CONSENSUS, OTHER_READS = range(3)


class ScopeKey(NamedTuple):
    """What tells a scope from the others in an archive."""

    first: int
    #: The reference's size and digest.
    reference: tuple[int, bytes] | None


class ReadSource:
    """What a writer aligns reads to: the literals of a scope, which moves on as it writes."""

    def __init__(
        self,
        scope: Scope = NEW_SCOPE,
        load: Callable[[], tuple[U8, int]] = lambda: (empty_packed(0), 0),
    ) -> None:
        #: `load` gives the literals, packed, and their number.
        self.scope, self.load = scope, load


def feeds_dictionary(window: Window) -> bool:
    if window.links:
        return not any(block.has_reads for block in window.blocks)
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


def scope_key(first: int, reference: ReferenceId | None) -> ScopeKey:
    return ScopeKey(first, (reference.size, reference.digest) if reference else None)


def key_of(windows: Sequence[Window], at: int) -> ScopeKey:
    """That of a linked window's scope."""
    links = windows[at].links
    assert links
    return scope_key(at - links.scope.back, links.scope.reference)


def is_in_scope(windows: Sequence[Window], at: int, key: ScopeKey) -> bool:
    """A scope passes over the linked windows of others, and a consensus over plain ones too."""
    return key_of(windows, at) == key if windows[at].links else bool(windows[key.first].blocks)


def is_linked_sequence(window: Window) -> bool:
    return bool(window.links and window.blocks) and feeds_dictionary(window)


def kind_of_scope(windows: Sequence[Window], at: int) -> int:
    if not windows[first_in_scope(windows, at)].blocks:
        return CONSENSUS
    return SEQUENCE if is_linked_sequence(windows[at]) else OTHER_READS


def earliest_start(windows: Sequence[Window], least: int, memory: int) -> int:
    """Where a new scope starts, from `least` on, to hold the plain windows that fit in memory."""
    first, taken = len(windows), 0
    for at in reversed(range(least, len(windows))):
        if not windows[at].links:
            taken += literals_bytes(windows[at])
            if MEMORY_PARTS * taken > memory:
                break
            first = at
    return first


def dictionary_bytes(windows: Sequence[Window]) -> int:
    """The most bytes of literals that decoding these windows needs for one scope."""
    plain = list(accumulate((0 if w.links else literals_bytes(w) for w in windows), initial=0))
    linked, most = Counter[ScopeKey](), 0
    for at, window in enumerate(windows):
        if window.links:
            first, key = first_in_scope(windows, at), key_of(windows, at)
            linked[key] += literals_bytes(window)
            others = plain[at] - plain[first] if windows[first].blocks else 0
            most = max(most, linked[key] + others + (key.reference[0] // 4 if key.reference else 0))
    return most
