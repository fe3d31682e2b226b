"""What a caller may pass for a file, and the names of outputs."""

from __future__ import annotations

import os
import re
import stat
from typing import IO, Any, TypeAlias

from dnacodecs.errors import OptionError

SUFFIX = ".dnz"
#: A path, an fsspec URL, or a binary file object.
Place: TypeAlias = str | bytes | os.PathLike[str] | os.PathLike[bytes] | IO[bytes] | Any

_WRAPPER_SUFFIX = r"(?i)(?<=[^/\\])\.(gz|bgz|bgzf|bz2|xz|zst|zstd)$"


def path_of(place: Place) -> str | None:
    """A path or URL as text, or None for a file object."""
    if isinstance(place, str | bytes | os.PathLike):
        return os.fsdecode(place)
    if hasattr(place, "read") or hasattr(place, "readinto") or hasattr(place, "write"):
        return None
    raise TypeError(f"expected a path or a binary file, not {type(place).__name__}")


def is_url(path: str) -> bool:
    return bool(re.match(r"([a-zA-Z][\w+.-]+::)*[a-zA-Z][\w+.-]+://", path))


def without_secrets(text: str) -> str:
    """Text with the user, password and query of each URL in it taken out."""
    text = re.sub(r"(?<=://)[^/?\s]*@", "", text)
    return re.sub(r"""(://[^?\s]*)\?\S*?(?=['")]*[:,]?(\s|$))""", r"\1", text)


def as_bytes(data: Any) -> memoryview:
    view = memoryview(data)
    return view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())


def _named(place: Place) -> str:
    path = path_of(place)
    if path is None:
        raise OptionError("a file object has no name to go by: give the output too")
    return path


def archive_name(source: Place, raw: bool = False) -> str:
    path = _named(source)
    if not raw:
        path = re.sub(r"(?i)\.t(gz|bz2|xz|zst)$", ".tar", re.sub(_WRAPPER_SUFFIX, "", path))
    return path + SUFFIX


def has_wrapper_suffix(path: str) -> bool:
    """Whether a name says that its file is compressed, as x.fa.gz does and x.bam does not."""
    return archive_name(path) != archive_name(path, raw=True)


def original_name(archive: Place) -> str:
    path = _named(archive)
    if not path.lower().endswith(SUFFIX) or not os.path.basename(path[: -len(SUFFIX)]):
        raise OptionError(f"the name does not end in {SUFFIX}: give the output's name too")
    return path[: -len(SUFFIX)]


def temporary_beside(path: str) -> str:
    """A fresh, hidden name in the same folder, from which a rename is atomic."""
    folder, name = os.path.split(path)
    return os.path.join(folder, f".{name[:40]}.{os.urandom(6).hex()}.part")


def regular_status(place: Place) -> os.stat_result | None:
    """The status of a local regular file, whether it is named or open."""
    path = path_of(place)
    try:
        status = os.fstat(place.fileno()) if path is None else os.stat(path)  # type: ignore[union-attr]
    except (OSError, ValueError, AttributeError):
        return None
    return status if stat.S_ISREG(status.st_mode) else None


def is_same_file(first: Place, second: Place) -> bool:
    one, other = regular_status(first), regular_status(second)
    if one and other:
        return os.path.samestat(one, other)
    path = path_of(first)
    return path is not None and is_url(path) and path == path_of(second)
