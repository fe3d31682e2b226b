"""What a reader does when it meets damage: it reads again, through the archive's parity."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, TypeVar

from dnacodecs.container.members import is_unreadable
from dnacodecs.errors import CorruptError, UnsupportedError
from dnacodecs.files.inputs import open_source
from dnacodecs.files.notices import MENDED, Remark, remark
from dnacodecs.files.paths import Place, path_of, regular_status
from dnacodecs.files.sources import Source

if TYPE_CHECKING:
    from dnacodecs.container.mending import Mender

Result = TypeVar("Result")

#: A reader looks this far for parity behind a damaged end. `dnz repair` looks everywhere.
_REACH = 1 << 26


def is_damage(error: BaseException) -> bool:
    """A damaged version looks like one that is not supported."""
    return isinstance(error, CorruptError | UnsupportedError) or is_unreadable(error)


def mender_of(source: Source) -> Mender | None:
    """None if the archive has no parity."""
    from dnacodecs.container.mending import Mender, aligned

    if source.mender is None:
        source.mender = Mender([aligned(source, _REACH)])
    return source.mender if source.mender.has_parity else None


def share_of(source: Source) -> int:
    """The share of parity that an archive has at its end, which appends and repacks keep up."""
    from dnacodecs.container.mending import last_share

    return last_share(source, _REACH)


def share_at(place: Place) -> int:
    """As `share_of`, if there is a local file."""
    if not (path_of(place) and regular_status(place)):
        return 0
    with contextlib.closing(open_source(place)) as source:
        return share_of(source)


@contextlib.contextmanager
def mending(source: Source, cause: Exception) -> Iterator[None]:
    """Goes around a read from the source's mender. It warns once, or says why that failed too."""
    try:
        yield
    except CorruptError as error:
        if source.mender.has_failed:
            raise CorruptError(f"{error}; there is more damage than its parity can mend") from cause
        raise cause if isinstance(cause, OSError) else error from None
    if not source.has_warned:
        source.has_warned = True
        remark(Remark.WARNING, f"{source.name or 'the archive'} {MENDED}")


def read_checked(source: Source, read: Callable[[Source], Result]) -> Result:
    """`read` checks what it reads, and may be called twice."""
    try:
        return read(source)
    except Exception as error:
        if not (source.may_mend and is_damage(error) and (mender := mender_of(source))):
            raise
        with mending(source, error):
            return read(mender)
