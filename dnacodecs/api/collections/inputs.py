"""What `pack` is given: files, folders, zips, tars and archives, each file under its own name."""

from __future__ import annotations

import contextlib
import errno
import functools
import os
import re
import stat
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from typing import IO, Any, NamedTuple

from dnacodecs.errors import DnzError, OptionError
from dnacodecs.files import paths
from dnacodecs.files.compressed import has_index
from dnacodecs.files.inputs import open_input
from dnacodecs.files.notices import Remark, remark

_BUNDLE = r"(?i)\.(zip|tar|t(gz|bz2?|xz|zst)|tar\.(gz|bgz|bz2|xz|zst|zstd))$"
#: What `<(tar -c ...)` gives. It has no name of its own, so it can only be a tar.
_DESCRIPTOR = r"/dev/stdin|/(dev|proc/\w+)/fd/\d+"


class Entry(NamedTuple):
    """One file of a collection to be."""

    name: str
    #: What errors call it.
    label: str
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    #: Whether it is the text inside gzip or the like that is wanted.
    unwraps: bool = False
    #: What it takes where it lies, if that is known.
    size: int | None = None
    #: Whether it must be read before the next entry is asked for.
    is_fleeting: bool = False
    #: The mode that a zip or a tar gives it.
    mode: int = 0o644


class Input(NamedTuple):
    """A path or URL. It has no name if it holds files that have their own."""

    path: str
    name: str | None
    status: os.stat_result | None
    #: The folder that was given, if it was found in one.
    folder: str | None = None
    #: The mode bits that the folders from there down leave to it.
    access: int = 0o777


@contextlib.contextmanager
def blaming(label: str) -> Iterator[None]:
    """Among hundreds of inputs, an error has to say which."""
    try:
        yield
    except OSError as error:
        if error.filename is None and error.errno is not None:
            error.filename = label
        raise
    except DnzError as error:
        if str(error).startswith(label):
            raise
        raise type(error)(f"{label}: {error}") from error


def list_inputs(files: Iterable[str], output: paths.Place, raw: bool) -> list[Input]:
    """Made before any work starts, so that a file that cannot be read is found at once."""
    inputs, ours = list[Input](), paths.regular_status(output)
    for path in files:
        path = paths.path_of(path) or path
        holder, inside = paths.split_inside(path)
        status = None if paths.is_url(path) else _readable(holder)
        if status and stat.S_ISDIR(status.st_mode):
            inputs += (found._replace(folder=path) for found in _files_below(path, "", ours, 0o777))
        elif re.fullmatch(_DESCRIPTOR, path) and raw:
            raise OptionError(f"{path} has no name to be packed under")
        else:
            name = inside or paths.bare_name(path)
            is_bundle = re.search(_BUNDLE, name) or re.fullmatch(_DESCRIPTOR, path)
            inputs.append(Input(path, None if is_bundle and not (raw or inside) else name, status))
    return inputs


def _readable(path: str) -> os.stat_result:
    status = os.stat(path)
    if not os.access(path, os.R_OK):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES), path)
    return status


def _files_below(
    folder: str, prefix: str, output: os.stat_result | None, access: int
) -> Iterator[Input]:
    entered = os.stat(folder).st_mode
    access &= 0o700 | (entered & 0o011) * 7
    for name in sorted(os.listdir(folder), key=os.fsencode):
        path = os.path.join(folder, name)
        if paths.is_temporary(name):
            continue
        status = _readable(path)
        if stat.S_ISREG(status.st_mode):
            if not (output and os.path.samestat(status, output)):
                yield Input(path, prefix + name, status, access=access)
        elif stat.S_ISDIR(status.st_mode) and not os.path.islink(path):
            yield from _files_below(path, f"{prefix}{name}/", output, access)
        else:
            kind = "a link to a folder" if stat.S_ISDIR(status.st_mode) else "not a regular file"
            remark(Remark.WARNING, f"{path} was left out, since it is {kind}")


def is_archive(given: Input, raw: bool) -> bool:
    """Whether it is the text in a .dnz file that is wanted."""
    if paths.split_inside(given.path)[1] is not None:
        return True
    return not raw and paths.without_suffix(given.name or "") is not None


def plain_entry(given: Input, raw: bool, storage_options: Mapping[str, Any] | None) -> Entry:
    assert given.name is not None
    name = given.name if raw or has_index(given.path) else paths.archive_name(given.name, suffix="")
    size = given.status.st_size if given.status and stat.S_ISREG(given.status.st_mode) else None
    opener = functools.partial(open_input, given.path, storage_options)
    is_pipe = given.status is not None and size is None  # Only the main thread can be interrupted.
    return Entry(name, paths.shown(given.path), opener, name != given.name, size, is_pipe)
