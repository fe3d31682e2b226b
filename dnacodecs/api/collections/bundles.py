"""The files that inputs stand for: themselves, or those inside a zip, a tar or a .dnz archive."""

from __future__ import annotations

import contextlib
import functools
import io
import os
import stat
import time
from collections.abc import Callable, Container, Generator, Iterable, Iterator, Mapping
from typing import IO, Any

from dnacodecs.api.collections.inputs import Input, InputFile, access_through, blaming, leave_out
from dnacodecs.api.collections.symlinks import stays_inside
from dnacodecs.api.exact import Form, form_of, has_index
from dnacodecs.container.entries import FILE, FOLDER, HARD_LINK, NONE, SYMLINK, Entry
from dnacodecs.container.links import ReferenceId
from dnacodecs.container.recipes import Recipes, whole_recipe
from dnacodecs.decode.contents import Contents, whole_members
from dnacodecs.decode.reference_search import ReferenceSearch
from dnacodecs.decode.sequential import decode_file
from dnacodecs.decode.store import Store
from dnacodecs.errors import CorruptError, DnzError, NoReferenceError
from dnacodecs.files import paths
from dnacodecs.files.compressed import unwrapped
from dnacodecs.files.inputs import open_input, open_source
from dnacodecs.files.lookahead import Lookahead
from dnacodecs.files.members import wrapper_ahead
from dnacodecs.files.notices import Remark, listening, remark
from dnacodecs.files.readers import BlockReader, SourceFile
from dnacodecs.rlz.scopes import Lookup, Reference
from dnacodecs.threads.run import Run
from dnacodecs.threads.spool import Spool

#: A file of up to this size is taken out whole, so that any thread can go on with it, at any time.
_MOST_HELD = 1 << 23
FRONT_SIZE = 1 << 10
#: Times are kept within 146 years of 1970, so that their differences fit 64 bits.
_LATEST = 2**62 - 1


class Files(contextlib.ExitStack):
    """Gives the files of inputs. What they are read from stays open until it is closed.

    `exact` says whether a compressed file's bytes are needed again. By default they are if an index
    or a link depends on them, or they were for the one of the `earlier` entries that it replaces.
    """

    def __init__(
        self,
        run: Run,
        raw: bool = False,
        exact: bool | None = None,
        storage_options: Mapping[str, Any] | None = None,
        reference: paths.Place | None = None,
        earlier: Iterable[Entry] = (),
    ) -> None:
        super().__init__()
        self._run, self._raw, self._exact = run, raw, exact
        self._options, self._reference = storage_options, reference
        self._spool, self._known = Spool(), dict[Input, InputFile]()
        #: The real paths that links lead to, and the names that no text of a .gz can take.
        self._linked: set[str] = set()
        self._taken: set[str | None] = set()
        self._earlier = {entry.own_name: entry for entry in earlier}
        #: What the folders of the zip or the tar that is being read leave to its files.
        self._access = 0o777

    def plain(self, inputs: list[Input]) -> dict[Input, InputFile]:
        """Those that are known without reading a zip, a tar or an archive."""
        self._linked = {os.path.realpath(given.path) for given in inputs if given.kind == SYMLINK}
        self._taken = {given.name for given in inputs if given.folder}
        for given in inputs:
            if given not in self._known and self._is_plain(given):
                self._known[given] = self._plain(given, paths.shown(given.path))
        return self._known

    def of(self, inputs: list[Input]) -> Generator[InputFile]:
        known = self.plain(inputs)
        for given in inputs:
            if given in known:
                yield known[given]
                continue
            label, self._access = paths.shown(given.path), 0o777
            with blaming(label):
                if given.name is not None:
                    yield from self._in_archive(given, label)
                elif paths.bare_name(given.path).lower().endswith(".zip"):
                    yield from self._in_zip(given.path, label)
                else:
                    yield from self._in_tar(given.path, label)

    def _is_plain(self, given: Input) -> bool:
        """Whether it is one entry, and not a zip, a tar or an archive whose text is wanted."""
        if given.file is not None:
            return True
        if given.name is None or paths.split_inside(given.path)[1] is not None:
            return False
        keeps_bytes = self._raw or given.kind != FILE or bool(self._exact and given.folder)
        return keeps_bytes or paths.without_suffix(given.name) is None

    def _plain(self, given: Input, label: str) -> InputFile:
        assert given.name is not None
        status, entry = given.status, Entry(given.name, given.kind, target=given.target)
        is_regular = status is not None and stat.S_ISREG(status.st_mode)
        entry = _with_attributes(entry, status if is_regular or given.kind != FILE else None)
        if given.kind != FILE:
            return InputFile(entry, label)
        opener = functools.partial(open_input, given.path, self._options)
        file = InputFile(entry, label, opener, is_fleeting=status is not None and not is_regular)
        if given.file is not None:
            file = file._replace(open=functools.partial(open_input, given.file), is_fleeting=True)
        elif status and is_regular:
            inode = (
                (status.st_dev, status.st_ino) if status.st_nlink > 1 and status.st_ino else None
            )
            file = file._replace(size=status.st_size, inode=inode)
            file = file._replace(is_unchanged=functools.partial(_is_unchanged, given.path, status))
        if not self._raw and paths.without_suffix(given.name):
            remark(Remark.NOTICE, f"{label}: it is stored as it is: --text stores only its text")
        if self._raw or not paths.has_wrapper_suffix(given.name):
            return file
        is_shadowed = self._is_shadowed(given.name, self._taken if given.folder else ())
        is_needed = has_index(given.path)
        is_needed |= bool(self._linked) and os.path.realpath(given.path) in self._linked
        if not (is_shadowed or self._is_exact(given.name, lambda: is_needed)):
            return _in_form(file, Form.TEXT, is_exact=False)
        if not file.is_fleeting:
            with blaming(label), opener() as opened:
                return self._exactly(file, Lookahead(opened), is_shadowed)
        ahead: Any = Lookahead(self.enter_context((file.open or opener)()))
        return self._exactly(file._replace(open=lambda: ahead), ahead, is_shadowed)

    def _is_shadowed(self, name: str, beside: Container[str | None]) -> bool:
        """Whether a compressed file keeps its full name, since another file has its text's."""
        bare = paths.archive_name(name, suffix="")
        was_shadowed = name in self._earlier and bare in self._earlier
        return was_shadowed or (bare in beside and self._exact is not False)

    def _is_exact(self, name: str, is_needed: Callable[[], bool]) -> bool:
        return (name in self._earlier or is_needed()) if self._exact is None else self._exact

    def _exactly(self, file: InputFile, ahead: Lookahead, keeps_name: bool = False) -> InputFile:
        said: list[tuple[Remark, str]] = []
        with listening(lambda *heard: said.append(heard)):
            form = form_of(ahead, file.entry.name, is_exact=True)
        for kind, message in said:
            remark(kind, f"{file.label}: {message}")
        return file._replace(form=form) if keeps_name else _in_form(file, form, is_exact=True)

    def _member(
        self,
        entry: Entry,
        label: str,
        size: int,
        file: IO[bytes],
        beside: Container[str | None],
        has: Callable[[str], bool],
    ) -> InputFile:
        """Of a zip or a tar. `beside` are the paths known so far, and `has` finds out the rest."""
        ahead: Any = Lookahead(_Reader(file.read))  # type: ignore[arg-type]
        access, name = entry.mode & self._access, _tidied(entry).name
        found = InputFile(
            _tidied(entry), label, lambda: ahead, size=size, is_fleeting=True, access=access
        )

        def is_indexed() -> bool:
            return wrapper_ahead(ahead) == "BGZF" and has_index(entry.name, has)

        with blaming(label):
            if paths.has_wrapper_suffix(name):
                is_shadowed = self._is_shadowed(name, beside)
                if is_shadowed or self._is_exact(name, is_indexed):
                    found = self._exactly(found, ahead, is_shadowed)
                else:
                    found = _in_form(found, Form.TEXT, is_exact=False)
            if size > _MOST_HELD:
                return found
            data = bytes(ahead.take(size + 1))
        return found._replace(open=Held(data, self._spool), is_fleeting=False)

    def _other(self, entry: Entry, bundle: str) -> Iterator[InputFile]:
        """A folder or a link of a zip or a tar."""
        label, entry = f"{bundle}: {entry.name}", _tidied(entry)
        if entry.kind == FOLDER:
            self._access &= access_through(entry.mode)
        if entry.kind == SYMLINK and not stays_inside(entry.name, entry.target):
            leave_out(label, f"a link to {entry.target}, which may lie elsewhere")
        elif entry.name:
            yield InputFile(entry, label)

    def _in_zip(self, path: str, label: str) -> Iterator[InputFile]:
        import zipfile

        from dnacodecs.files import zips

        with contextlib.closing(open_source(path, self._options)) as source, _as_damage():
            bundle = zipfile.ZipFile(io.BufferedReader(SourceFile(source), 1 << 20))
            zips.check_all_listed(bundle, SourceFile(source).read_at, source.size)
            members = [(zips.name_of(listed), listed) for listed in bundle.infolist()]
            names = {name for name, _ in members}
            for name, listed in members:
                mode, size = listed.external_attr >> 16, listed.file_size
                mtime = _clamped(int(time.mktime((*listed.date_time, 0, 0, -1))) * 10**9)
                entry = Entry(name, mode=stat.S_IMODE(mode) or NONE, mtime=mtime)
                with zips.open_member(bundle, listed) as file:
                    if stat.S_ISLNK(mode):
                        target = os.fsdecode(file.read(4096))
                        yield from self._other(entry._replace(kind=SYMLINK, target=target), label)
                    elif listed.is_dir() and not size:
                        yield from self._other(entry._replace(kind=FOLDER), label)
                    else:
                        yield self._member(
                            entry, f"{label}: {name}", size, file, names, names.__contains__
                        )

    def _in_tar(self, path: str, label: str) -> Iterator[InputFile]:
        @functools.cache
        def names() -> set[str]:
            with listening(lambda *said: None):
                return {name for name, *_ in self._tar_members(path)}

        def has(name: str) -> bool:
            """What a pipe has yet to bring is not known, so it may hold anything."""
            return not (paths.is_url(path) or paths.regular_status(path)) or name in names()

        seen = set[str]()
        for name, listed, file in self._tar_members(path):
            entry = Entry(
                name, mode=listed.mode & 0o7777, mtime=_clamped(int(listed.mtime * 10**9))
            )
            if file is not None:
                seen.add(_tidied(entry).name)
                yield self._member(entry, f"{label}: {name}", listed.size, file, seen, has)
            elif listed.islnk():
                target = _tidied(Entry(listed.linkname)).name
                yield from self._other(entry._replace(kind=HARD_LINK, target=target), label)
            elif listed.issym():
                yield from self._other(entry._replace(kind=SYMLINK, target=listed.linkname), label)
            elif listed.isdir():
                yield from self._other(entry._replace(kind=FOLDER), label)
            else:
                leave_out(f"{label}: {name}", "not a regular file")

    def _tar_members(self, path: str) -> Iterator[tuple[str, Any, IO[bytes] | None]]:
        from dnacodecs.files import tars

        with (
            open_input(path, self._options) as file,
            unwrapped(file, self._run.submit, self._run.threads, is_padded=True) as content,
            _as_damage(),
        ):
            yield from tars.members(content)

    def lookup_for(self, archive: paths.Place) -> Lookup:
        """The output's reference may be this archive's too, but need not be."""

        def lookup(wanted: ReferenceId) -> Reference:
            settings = self._options, self._run.threads
            if self._reference is not None:
                with contextlib.suppress(NoReferenceError):
                    return ReferenceSearch(archive, self._reference, *settings)(wanted)
            return ReferenceSearch(archive, None, *settings)(wanted)

        return functools.lru_cache(1)(lookup)

    @functools.cached_property
    def _decoding(self) -> Run:
        """A run of its own, since what is decoded is not progress."""
        return self.enter_context(Run(self._run.threads, self._run.memory))

    def _in_archive(self, given: Input, label: str) -> Iterator[InputFile]:
        """Each entry of a collection, or the text of any other archive."""
        assert given.name is not None
        holder, inside = paths.split_inside(given.path)
        lookup, source = self.lookup_for(holder), open_source(holder, self._options)
        with contextlib.ExitStack() as opened:
            opened.callback(source.close)
            found = whole_members(source)
            if inside is None and not found[0].file_tables:
                entry = _with_attributes(Entry(paths.original_name(given.name)), given.status)
                file = io.BufferedReader(SourceFile(source), 1 << 18)
                text = BlockReader(decode_file(file, self._decoding, lookup))
                recipe = None
                if found[0].recipes and self._exact is not False:
                    recipe = whole_recipe(
                        Recipes(source, found[0].recipes), found[0].member_offsets
                    )
                    entry = entry._replace(suffix=recipe.recipes.suffix)
                yield InputFile(entry, label, lambda: text, is_fleeting=True, recipe=recipe)  # type: ignore[arg-type, return-value]
                return
            self.enter_context(opened.pop_all())
        contents = Contents(source, self._run.threads, lookup=lookup, found=found)
        if inside is not None:
            entry = contents.entry(inside)
            entry = entry._replace(mode=NONE if entry.kind == SYMLINK else entry.mode)
            yield self.in_collection(contents, entry, label)
            return
        contents.check_whole()
        folder = given.name[: given.name.rfind("/") + 1]
        for one in self.of_collection(contents, contents.listing.entries.values(), label):
            entry = one.entry._replace(name=folder + one.entry.name)
            yield one._replace(
                entry=entry, former_name=one.former_name and folder + one.former_name
            )

    def of_collection(
        self, contents: Contents, entries: Iterable[Entry], label: str
    ) -> Iterator[InputFile]:
        """Hard links are given as files that have an inode in common, so any may be left out."""
        linked = {e.target for e in contents.listing.entries.values() if e.kind == HARD_LINK}
        for entry in entries:
            if entry.kind in (FILE, HARD_LINK):
                first = entry.target or entry.name
                plain = entry._replace(kind=FILE, target="")
                file = self.in_collection(contents, plain, f"{label}/{entry.name}")
                yield file._replace(inode=(id(contents), first) if first in linked else None)
            else:
                bare = Entry(entry.own_name, entry.kind, mode=entry.mode, mtime=entry.mtime)
                yield InputFile(bare._replace(target=entry.target), f"{label}/{entry.name}")

    def in_collection(self, contents: Contents, entry: Entry, label: str) -> InputFile:
        start, stop = contents.listing.span(entry)
        recipe = None if self._exact is False and entry.suffix else contents.recipe_of(entry)
        return InputFile(
            Entry(
                entry.name, mode=entry.mode, mtime=entry.mtime, suffix=entry.suffix * bool(recipe)
            ),
            label,
            lambda: BlockReader(contents.texts(start, stop, self._decoding)),  # type: ignore[arg-type, return-value]
            size=stop - start,
            front=functools.partial(_front_in, contents.store, start, stop),
            recipe=recipe,
            former_name="" if recipe or not entry.suffix else entry.own_name,
        )


def _front_in(store: Store, start: int, stop: int) -> bytes:
    return store.text(start, min(stop, start + FRONT_SIZE))


def _clamped(mtime: int) -> int:
    return max(min(mtime, _LATEST), -_LATEST)


def _with_attributes(entry: Entry, status: os.stat_result | None) -> Entry:
    if status is None:
        return entry
    return entry._replace(mode=stat.S_IMODE(status.st_mode), mtime=_clamped(status.st_mtime_ns))


def _is_unchanged(path: str, before: os.stat_result) -> bool:
    now = os.stat(path)
    return (now.st_size, now.st_mtime_ns) == (before.st_size, before.st_mtime_ns)


def _in_form(file: InputFile, form: Form, is_exact: bool) -> InputFile:
    """A compressed file's text goes by the name without the suffix."""
    if form is Form.AS_IT_IS:
        return file
    name = file.entry.name
    suffix = paths.suffix_of(name) * is_exact
    entry = file.entry._replace(name=paths.archive_name(name, suffix=""), suffix=suffix)
    return file._replace(entry=entry, form=form, former_name="" if suffix else name)


def _tidied(entry: Entry) -> Entry:
    return entry._replace(name="/".join(p for p in entry.name.split("/") if p not in ("", ".")))


class Held:
    """Opens bytes that were taken out of a bundle. If they have to wait, they go to a spool."""

    def __init__(self, data: bytes, spool: Spool) -> None:
        self._get, self._spool = lambda: data, spool

    def __call__(self) -> IO[bytes]:
        return io.BytesIO(self._get())

    def put_off(self) -> None:
        data = self._get()
        self._get = self._spool.keep(data, len(data)).get


class _Reader(io.RawIOBase):
    def __init__(self, read: Callable[[int], Any]) -> None:
        self._read = read

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with _as_damage():
            data = self._read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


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
