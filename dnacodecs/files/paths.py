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
_WRAPPER_ENDINGS = ("gz", "bgzf", "bz2", "xz", "zst", "zstd")


def path_of(place: Place) -> str | None:
    """A path or URL as text, or None for a file object. A file:// URL is its path."""
    if type(place) is str and "://" not in place:
        return place
    if isinstance(place, str | bytes | os.PathLike):
        scheme, _, local = (path := os.fsdecode(place)).partition("://")
        return os.path.expanduser(local) if local and scheme in ("file", "local") else path
    if hasattr(place, "read") or hasattr(place, "readinto") or hasattr(place, "write"):
        return None
    raise TypeError(f"expected a path or a binary file, not {type(place).__name__}")


def is_url(path: str) -> bool:
    return "://" in path and bool(re.match(r"([a-zA-Z][\w+.-]+::)*[a-zA-Z][\w+.-]+://", path))


def split_inside(place: Place) -> tuple[Any, str | None]:
    """all.dnz/x.fa as its collection and its name there. Anything else comes with None."""
    path = path_of(place)
    if path is None or SUFFIX not in path.lower():
        return place, None
    if is_url(path):
        return _split_url(path)
    separator = "/" if os.name == "posix" else r"[/\\]"
    for found in re.finditer(rf"(?is)\.dnz(?={separator}.)", path):
        if os.path.isfile(path[: found.end()]):
            return path[: found.end()], re.sub(separator, "/", path[found.end() + 1 :])
    return place, None


def join_inside(collection: str, name: str) -> str:
    """What `split_inside` takes apart."""
    from urllib.parse import quote

    bare, name = without_query(collection), quote(os.fsencode(name)) if is_web(collection) else name
    return f"{bare}/{name}{collection[len(bare) :]}"


def is_pattern(name: str) -> bool:
    return bool(re.search(r"[*?\[]", name))


def is_web(path: str) -> bool:
    return bool(re.match(r"(?i)([a-z][\w+.-]+::)*https?://", path))


def without_query(path: str) -> str:
    """On the web ? and # end a name. In a store they are part of it, unless a version follows."""
    query = r"(?s)[?#].*" if is_web(path) else r"(?i)\?(versionId|generation)=[^?]*$"
    return re.sub(query, "", path) if is_url(path) else path


def is_archive(place: object) -> bool:
    """Whether this is a path or URL that ends in .dnz."""
    is_path = isinstance(place, str | bytes | os.PathLike)
    return is_path and without_query(os.fsdecode(place)).lower().endswith(SUFFIX)  # type: ignore[arg-type]


def holds_text(place: object) -> bool:
    """Whether this is the path or URL of an archive, or of a file in a collection."""
    is_path = isinstance(place, str | bytes | os.PathLike)
    return is_path and (is_archive(place) or split_inside(place)[1] is not None)


def plain_path(path: str) -> str:
    """The path that an archive's text would have: data/x.fa for data/x.fa.dnz."""
    bare = without_query(path)
    return bare[: -len(SUFFIX)] if is_archive(bare) else bare


def name_of_text(path: str) -> str:
    """x.fa, for data/x.fa.dnz and for all.dnz/x.fa."""
    return os.path.basename(split_inside(path)[1] or plain_path(path))


def _split_url(url: str) -> tuple[str, str | None]:
    """A store cannot be asked cheaply what is a folder, so the names alone decide."""
    bare = without_query(url)
    found = re.fullmatch(r"(?is)(.*?://[^/]*/.*\.dnz|memory://.*\.dnz)/(.+)", bare)
    if not found or bare.lower().endswith(SUFFIX) or "::" in found[2]:
        return url, None
    from urllib.parse import unquote

    name = unquote(found[2], errors="surrogateescape") if is_web(url) else found[2]
    return found[1] + url[len(bare) :], name


def absolute(path: str) -> str:
    """The same place, wherever the process goes. A name in a collection is left as it is."""
    if is_url(path):
        return path
    holder, name = split_inside(path)
    return os.path.abspath(path) if name is None else f"{os.path.abspath(holder)}/{name}"


def shown(path: str) -> str:
    """A path for a message, which may end up in a log: a URL loses its password and its query."""
    if not is_url(path):
        return path
    # A password that holds a slash or the like is told from a port by not being a number.
    path = re.sub(r"(?s)(?<=://)([^/?]*|[^/:\[]*:(?!\d*(?:[/?]|$)).*?)@", "", path)
    return re.split(r"[?#]" if is_web(path) else r"\?", path)[0]


def without_secrets(text: str) -> str:
    """Free text, such as a library's error, with each URL in it as `shown` gives it."""
    text = re.sub(r"(?<=://)[^/?\s]*@", "", text)
    query = r"""\?\S(?:(?:(?!: )[^'"\n])*&)?\S*?(?=['")]*[:,]?(?:\s|$))"""
    return re.sub(rf"(://(?:[^?\n]|\?(?!\S))*){query}", r"\1", text)


def bare_name(path: str) -> str:
    """A file's name without its folder, or a URL's without its query."""
    if not is_url(path):
        return os.path.basename(path)
    from urllib.parse import unquote

    name = shown(path).rpartition("/")[2]
    return unquote(name) if is_web(path) else name


def as_bytes(data: Any) -> memoryview:
    view = memoryview(data)
    return view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())


def _named(place: Place) -> str:
    path = path_of(place)
    if path is None:
        raise OptionError("a file object has no name to go by: give the output too")
    return path


def archive_name(source: Place, raw: bool = False, suffix: str = SUFFIX) -> str:
    path = _named(source)
    if not raw:
        path = re.sub(r"(?i)\.t(gz|bz2|xz|zst)$", ".tar", re.sub(_WRAPPER_SUFFIX, "", path))
    return path + suffix


def suffix_of(name: str) -> str:
    """What `archive_name` takes off a compressed file's name, such as ".gz" or ".tgz"."""
    return name[name.rindex(".") :] if has_wrapper_suffix(name) else ""


def with_suffix(name: str, suffix: str) -> str:
    """The name that a text had as a compressed file with this suffix."""
    return (name.removesuffix(".tar") if suffix[1:2] in ("t", "T") else name) + suffix


def has_wrapper_suffix(path: str) -> bool:
    """Whether a name says that its file is compressed, as x.fa.gz does and x.bam does not."""
    return path.lower().endswith(_WRAPPER_ENDINGS) and archive_name(path) != path + SUFFIX


def has_gzip_suffix(path: str) -> bool:
    return path.lower().endswith((".gz", ".bgz", ".bgzf", ".tgz"))


def without_suffix(path: str, suffix: str = SUFFIX) -> str | None:
    """An archive's name less this suffix or the usual one, or None if it has neither."""
    for ending in (suffix, SUFFIX):
        if path.lower().endswith(ending.lower()) and os.path.basename(path[: -len(ending)]):
            return path[: -len(ending)]
    return None


def original_name(archive: Place, suffix: str = SUFFIX) -> str:
    holder, inside = split_inside(_named(archive))
    if inside is not None:  # Beside the collection, whatever folders its name has.
        return os.path.join(os.path.dirname(holder), os.path.basename(inside))
    name = without_suffix(holder, suffix)
    if name is None:
        raise OptionError(f"the name does not end in {suffix}: give the output's name too")
    return name


def promises_compression(output: Place, archive: Place) -> bool:
    """Whether an output's name is like x.gz, and is not just that of the file that was stored."""
    name, stored = (os.path.basename(shown(path_of(p) or "")) for p in (output, archive))
    return has_wrapper_suffix(name) and not stored.startswith(name)


def temporary_beside(path: str) -> str:
    """A fresh, hidden name in the same folder, from which a rename is atomic."""
    folder, name = os.path.split(path)
    return os.path.join(folder, f".{name[:40]}.{os.urandom(6).hex()}.part")


def is_temporary(name: str) -> bool:
    return bool(re.fullmatch(r"(?s)\..*\.[0-9a-f]{12}\.part", name))


def regular_status(place: Place) -> os.stat_result | None:
    """The status of a local regular file, whether it is named or open."""
    path = path_of(place)
    try:
        status = os.fstat(place.fileno()) if path is None else os.stat(path)  # type: ignore[union-attr]
    except (OSError, ValueError, AttributeError):
        return None
    return status if stat.S_ISREG(status.st_mode) else None


def identity_of(path: str) -> tuple[int, ...] | None:
    """What changes when a local regular file is written or replaced."""
    status = regular_status(path)
    return status and (status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns)


def folded(name: str) -> str:
    """What two names have in common that some file systems do not tell apart."""
    import unicodedata

    return unicodedata.normalize("NFD", name).casefold()


def are_one_entry(first: str, second: str) -> bool:
    """Whether two paths are spellings of one name that exists, as on macOS or SMB.

    Each spelling may have an inode number of its own there, but the folder lists only one.
    """
    if folded(first) != folded(second) or not all(map(os.path.lexists, (first, second))):
        return False
    while first != second:
        (first, one), (second, other) = os.path.split(first), os.path.split(second)
        if one != other and {one, other} <= set(os.listdir(first or ".")):
            return False
    return True


def is_same_file(first: Place, second: Place) -> bool:
    """A file in a collection counts as the collection, and a chain of URLs as its last."""
    first, second = _holder(first), _holder(second)
    one, other = regular_status(first), regular_status(second)
    if one and other and os.path.samestat(one, other):
        return True
    if not (isinstance(first, str) and isinstance(second, str)):
        return False
    if is_url(first):
        return first == second
    return bool(one and other) and are_one_entry(*map(os.path.realpath, (first, second)))


def _holder(place: Place) -> Place:
    path = path_of(place)
    if path is None:
        return place
    last = re.split(r"::(?=[\w+.-]+://)", path)[-1] if is_url(path) else path
    return path_of(split_inside(last)[0])
