"""The files inside a zip, a tar or a .dnz archive."""

from __future__ import annotations

import contextlib
import functools
import io
import stat
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from typing import IO, TYPE_CHECKING, Any

from dnacodecs.api.collections.inputs import Entry, Input, blaming, is_archive, plain_entry
from dnacodecs.container.links import ReferenceId
from dnacodecs.decode.contents import Contents, whole_members
from dnacodecs.decode.reference_search import ReferenceSearch
from dnacodecs.decode.sequential import decode_file
from dnacodecs.errors import CorruptError, DnzError, NoReferenceError, OptionError
from dnacodecs.files import paths
from dnacodecs.files.compressed import has_index, unwrapped
from dnacodecs.files.inputs import SourceFile, open_input, open_source
from dnacodecs.files.lookahead import Lookahead
from dnacodecs.files.members import wrapper_ahead
from dnacodecs.files.notices import Remark, listening, remark
from dnacodecs.files.readers import BlockReader
from dnacodecs.rlz.scopes import Reference
from dnacodecs.threads.run import Run

if TYPE_CHECKING:
    from tarfile import TarInfo

#: A file of up to this size is taken out whole, so that any thread can go on with it.
_MOST_HELD = 1 << 23
_TAR_RECORD, _LARGEST_TAR_BLOCK = 512, 1 << 15


def entries_of(
    inputs: Iterable[Input],
    run: Run,
    raw: bool,
    storage_options: Mapping[str, Any] | None,
    reference: paths.Place | None = None,
) -> Generator[Entry]:
    for given in inputs:
        label = paths.shown(given.path)
        if given.name is not None and not is_archive(given, raw):
            yield plain_entry(given, raw, storage_options)
            continue
        with blaming(label):
            if given.name is not None:
                yield from _in_archive(given, label, run, storage_options, reference)
            elif paths.bare_name(given.path).lower().endswith(".zip"):
                yield from _in_zip(given.path, label, storage_options)
            else:
                yield from _in_tar(given.path, label, run, storage_options)


def _blocks_of(file: IO[bytes]) -> Iterator[bytes]:
    with _as_damage():
        yield from iter(lambda: file.read(1 << 20), b"")


@contextlib.contextmanager
def _as_damage() -> Iterator[None]:
    """zipfile and tarfile raise errors of many classes."""
    try:
        yield
    except (DnzError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            raise
        raise CorruptError(f"it cannot be read ({error or 'it is cut short'})") from None


def _entry(
    path: str, bundle: str, size: int, mode: int, file: IO[bytes], has: Callable[[str], bool]
) -> Entry:
    """`has` tells whether the bundle holds a path."""
    stored = "/".join(part for part in path.split("/") if part not in ("", "."))
    label, ahead = f"{bundle}: {path}", Lookahead(BlockReader(_blocks_of(file)))  # type: ignore[arg-type]
    reader: Any = ahead
    with blaming(label):
        is_indexed = wrapper_ahead(ahead) == "BGZF" and has_index(path, has)
        if size <= _MOST_HELD:
            reader = io.BytesIO(ahead.take(size + 1))
    name = stored if is_indexed else paths.archive_name(stored, suffix="")
    return Entry(name, label, _given(reader), name != stored, size, size > _MOST_HELD, mode)


def _given(file: Any) -> Callable[[], Any]:
    return lambda: file


def _leave_out(path: str, bundle: str) -> None:
    remark(Remark.WARNING, f"{bundle}: {path} was left out, since it is not a regular file")


def _in_zip(path: str, label: str, storage_options: Any) -> Iterator[Entry]:
    import zipfile

    from dnacodecs.files import zips

    with contextlib.closing(open_source(path, storage_options)) as source, _as_damage():
        bundle = zipfile.ZipFile(io.BufferedReader(SourceFile(source), 1 << 20))
        zips.check_all_listed(bundle, SourceFile(source).read_at, source.size)
        members = [(zips.name_of(listed), listed) for listed in bundle.infolist()]
        names = {name for name, _ in members}
        for name, listed in members:
            mode = listed.external_attr >> 16
            if stat.S_ISLNK(mode):
                _leave_out(name, label)
            elif listed.file_size or not listed.is_dir():
                with zips.open_member(bundle, listed) as file:
                    size = listed.file_size
                    yield _entry(name, label, size, mode or 0o644, file, names.__contains__)


def _in_tar(path: str, label: str, run: Run, storage_options: Any) -> Iterator[Entry]:
    @functools.cache
    def names() -> set[str]:
        with listening(lambda *said: None):
            return {name for name, *_ in _tar_members(path, run, storage_options)}

    def has(name: str) -> bool:
        """What a pipe has yet to bring is not known, so it may hold anything."""
        return not (paths.is_url(path) or paths.regular_status(path)) or name in names()

    for name, listed, file in _tar_members(path, run, storage_options):
        if listed.islnk():
            problem = f"{name} is a hard link to {listed.linkname}"
            raise OptionError(f"{problem}: pack the files, or a tar made with --hard-dereference")
        if file is not None:
            yield _entry(name, label, listed.size, listed.mode, file, has)
        elif not listed.isdir():
            _leave_out(name, label)


def _tar_members(
    path: str, run: Run, storage_options: Any
) -> Iterator[tuple[str, TarInfo, IO[bytes] | None]]:
    import tarfile

    with (
        open_input(path, storage_options) as file,
        unwrapped(file, run.submit, run.threads, is_padded=True) as content,
        _as_damage(),
    ):
        stream = _Forward(io.BufferedReader(content, 1 << 16))  # type: ignore[arg-type, type-var]
        with tarfile.TarFile(fileobj=stream, encoding="utf-8") as bundle:  # type: ignore[arg-type]
            while listed := bundle.next():
                name = listed.pax_headers.get("GNU.sparse.name", listed.name)
                yield name, listed, bundle.extractfile(listed) if listed.isfile() else None
        _check_tar_end(stream, bundle.offset)


def _check_tar_end(stream: _Forward, offset: int) -> None:
    """tarfile takes a damaged header, or a cut between two files, for the end."""
    if stream.last + stream.read(_TAR_RECORD) != bytes(2 * _TAR_RECORD):
        raise CorruptError(f"the tar is cut short or damaged at byte {offset}")
    rest = stream.read(_LARGEST_TAR_BLOCK)
    is_padding = not rest.strip(b"\0")
    # POSIX leaves the rest of the last block undefined, but a header there starts another tar.
    is_undefined = not len(rest) % _TAR_RECORD and b"ustar" not in rest
    while (is_padding or is_undefined) and stream.read(1 << 20):
        is_padding, is_undefined = is_padding and not stream.last.strip(b"\0"), False
    if not (is_padding or is_undefined):
        raise CorruptError(f"other data follows the end of the tar at byte {offset}")
    if not is_padding:
        remark(Remark.UNUSED, f"the bytes after the end of the tar at byte {offset} went unused")


class _Forward:
    """A stream that seeks forward by reading."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._position, self.last = file, 0, b""

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, position: int) -> None:
        if position < self._position:
            raise CorruptError(f"the tar is damaged before byte {self._position}")
        while self._position < position and self.read(min(position - self._position, 1 << 20)):
            pass

    def read(self, size: int) -> bytes:
        self.last = self._file.read(size)
        self._position += len(self.last)
        return self.last


def _in_archive(
    given: Input, label: str, run: Run, storage_options: Any, reference: paths.Place | None
) -> Iterator[Entry]:
    """Each file of a collection, or the text of any other archive."""
    assert given.name is not None
    holder, inside = paths.split_inside(given.path)

    def lookup(wanted: ReferenceId) -> Reference:
        """The output's reference may be this archive's too, but need not be."""
        if reference is not None:
            with contextlib.suppress(NoReferenceError):
                return ReferenceSearch(holder, reference, storage_options, run.threads)(wanted)
        return ReferenceSearch(holder, None, storage_options, run.threads)(wanted)

    # Its own run, since what is decoded is not progress.
    with (
        contextlib.closing(open_source(holder, storage_options)) as source,
        Run(run.threads, run.memory) as run,
    ):
        found = whole_members(source)
        if inside is None and not found[0].file_tables:
            file = io.BufferedReader(SourceFile(source), 1 << 18)
            text = _given(BlockReader(decode_file(file, run, lookup)))
            yield Entry(paths.original_name(given.name), label, text, is_fleeting=True)
            return
        contents = Contents(source, run.threads, lookup=lookup, found=found)
        if inside is None:
            contents.check_whole()
        folder = given.name[: given.name.rfind("/") + 1] if inside is None else ""
        for name in contents.numbers if inside is None else [inside]:
            text = _given(BlockReader(contents.texts(*contents.span(name), run)))
            yield Entry(
                folder + name, label if inside else f"{label}/{name}", text, is_fleeting=True
            )
