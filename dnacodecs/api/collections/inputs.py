"""What `pack` is given: files, folders, zips, tars and archives, each file under its own name."""

from __future__ import annotations

import contextlib
import errno
import io
import os
import re
import stat
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO, Any, NamedTuple

from dnacodecs.api.collections.symlinks import stays_inside
from dnacodecs.api.exact import Form
from dnacodecs.container.entries import FILE, FOLDER, NONE, SYMLINK, Entry
from dnacodecs.container.recipes import Recipe
from dnacodecs.errors import DnzError, OptionError
from dnacodecs.files import paths
from dnacodecs.files.notices import Remark, remark

_BUNDLE = r"(?i)\.(zip|tar|t(gz|bz2?|xz|zst)|tar\.(gz|bgz|bz2|xz|zst|zstd))$"
#: What `<(tar -c ...)` gives. It has no name of its own, so it can only be a tar.
_DESCRIPTOR = r"/dev/stdin|/(dev|proc/\w+)/fd/\d+"


class Input(NamedTuple):
    """A path or URL. It has no name if it holds files that have their own."""

    path: str
    name: str | None
    status: os.stat_result | None
    #: The folder that was given, if it was found in one.
    folder: str | None = None
    #: Who may enter each folder on the way from there, as a file's mode and group.
    gates: tuple[tuple[int, int], ...] = ()
    kind: int = FILE
    target: str = ""
    #: An open file, which is read from where it stands.
    file: IO[bytes] | None = None


class InputFile(NamedTuple):
    """An entry of a collection to be, and where its bytes come from."""

    entry: Entry
    #: What errors call it.
    label: str
    #: None for a folder or a link.
    open: Callable[[], AbstractContextManager[IO[bytes]]] | None = None
    form: Form = Form.AS_IT_IS
    #: What it takes where it lies, if that is known.
    size: int | None = None
    #: Whether it can be read only once, before the next is asked for.
    is_fleeting: bool = False
    #: Who may read it, if it comes from a zip or a tar, whose own mode does not tell.
    access: int = NONE
    #: The name that it had, if it loses its suffix for good.
    former_name: str = ""
    #: The start of its text, if it is decoded from an archive. Then only the main thread reads it.
    front: Callable[[], bytes] | None = None
    #: The recipe that it had there.
    recipe: Recipe | None = None
    #: What it has in common with its hard links.
    inode: Hashable = None
    #: Whether it is still as it was when it was listed.
    is_unchanged: Callable[[], bool] = lambda: True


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


def list_inputs(files: Iterable[paths.Place], output: paths.Place, raw: bool) -> list[Input]:
    """Made before any work starts, so that a file that cannot be read is found at once."""
    inputs, ours = list[Input](), paths.regular_status(output)
    for given in files:
        if (path := paths.path_of(given)) is None:
            inputs.append(_opened(given, raw))
            continue
        holder, inside = paths.split_inside(path)
        status = None if paths.is_url(path) else _readable(holder)
        if status and stat.S_ISDIR(status.st_mode):
            inputs += _below(Input(path, "", status, path), ours)
        elif re.fullmatch(_DESCRIPTOR, path) and raw:
            raise OptionError(f"{path} has no name to be packed under")
        else:
            name = inside or paths.bare_name(path)
            is_bundle = re.search(_BUNDLE, name) or re.fullmatch(_DESCRIPTOR, path)
            inputs.append(Input(path, None if is_bundle and not (raw or inside) else name, status))
    return _told_apart(inputs)


def _opened(file: Any, raw: bool) -> Input:
    if isinstance(file, io.TextIOBase):
        raise OptionError(f"{file!r} is open as text: open it with 'rb'")
    name = getattr(file, "name", None)
    path = os.fsdecode(name) if isinstance(name, str | bytes | os.PathLike) else ""
    if not path or re.fullmatch(f"<.*>|{_DESCRIPTOR}", path):
        raise OptionError(f"{file!r} has no name to be packed under: set its `name`")
    if not raw and (re.search(_BUNDLE, path) or paths.is_archive(path)):
        raise OptionError(f"{paths.shown(path)} holds other files: give its path")
    return Input(path, paths.bare_name(path), paths.regular_status(file), file=file)


def _readable(path: str, status: os.stat_result | None = None) -> os.stat_result:
    status = status or os.stat(path)
    if not os.access(path, os.R_OK):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES), path)
    return status


def _below(folder: Input, output: os.stat_result | None) -> Iterator[Input]:
    assert folder.status and folder.folder and folder.name is not None
    gates = (*folder.gates, _gate(folder.status))
    for name in sorted(os.listdir(folder.path), key=os.fsencode):
        path, inner = os.path.join(folder.path, name), f"{folder.name}/{name}".lstrip("/")
        if paths.is_temporary(name):
            continue
        found = Input(path, inner, own := os.lstat(path), folder.folder, gates)
        is_link = stat.S_ISLNK(own.st_mode)
        if is_link and (target := _target_inside(found)):
            yield found._replace(kind=SYMLINK, target=target)
        elif is_link and not os.path.exists(path):
            leave_out(path, "a link to nothing")
        elif stat.S_ISREG((status := _readable(path, None if is_link else own)).st_mode):
            if not (output and os.path.samestat(status, output)):
                yield _through_link(found, status) if is_link else found
        elif stat.S_ISDIR(own.st_mode):
            yield found._replace(kind=FOLDER)
            yield from _below(found, output)
        else:
            is_folder = stat.S_ISDIR(status.st_mode)
            leave_out(path, "a link to a folder elsewhere" if is_folder else "not a regular file")


def access_through(mode: int) -> int:
    """The mode bits that a folder of this mode leaves to the files in it."""
    return 0o700 | (mode & 0o011) * 7


def _gate(folder: os.stat_result) -> tuple[int, int]:
    return access_through(folder.st_mode), folder.st_gid


def _through_link(link: Input, status: os.stat_result) -> Input:
    """The file elsewhere that it leads to, which may lie in a private folder."""
    top = Path(link.folder or "").resolve()
    passed = (up for up in Path(link.path).resolve().parents if not top.is_relative_to(up))
    return link._replace(status=status, gates=(*link.gates, *(_gate(up.stat()) for up in passed)))


def _target_inside(link: Input) -> str | None:
    """What a link is to hold, if it leads to somewhere in the folder that is packed."""
    assert link.folder and link.name
    top, real = os.path.realpath(link.folder), os.path.realpath(link.path)
    if not real.startswith(os.path.join(top, "")) and real != top:
        return None
    target = os.readlink(link.path)
    if stays_inside(link.name, target):
        return target
    return os.path.relpath(real, os.path.realpath(os.path.dirname(link.path)))


def leave_out(label: str, kind: str) -> None:
    remark(Remark.WARNING, f"{label} was left out, since it is {kind}")


def _told_apart(inputs: list[Input]) -> list[Input]:
    """If two folders have a file of one name, what is in each goes under the folder's own name."""
    homes: dict[str | None, str] = {}
    files = (given for given in inputs if given.folder and given.kind != FOLDER)
    if all(homes.setdefault(one.name, one.folder or "") == one.folder for one in files):
        return inputs
    apart, tops = list[Input](), set[str]()
    for given in inputs:
        if top := given.folder:
            name = os.path.basename(os.path.abspath(top))
            if top not in tops:
                tops.add(top)
                apart.append(Input(top, name, os.stat(top), top, kind=FOLDER))
            given = given._replace(name=f"{name}/{given.name}")
        apart.append(given)
    return apart
