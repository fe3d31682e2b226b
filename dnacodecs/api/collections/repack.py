"""`repack`: an archive written anew, less some files, with other names, or at another level."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import IO, Any

from dnacodecs.api.collections import symlinks
from dnacodecs.api.collections.arrangement import Arrangement, keep_private, linking, write_files
from dnacodecs.api.collections.bundles import Files
from dnacodecs.api.collections.checksums import first_difference, hashed
from dnacodecs.api.collections.inputs import Input, InputFile, blaming
from dnacodecs.api.collections.names import select
from dnacodecs.api.collections.unpack import Unpacking
from dnacodecs.api.guard import Guard
from dnacodecs.codecs.levels import Method, choose_method
from dnacodecs.container import recipes
from dnacodecs.container.entries import FILE, FOLDER, NONE, SYMLINK, Entry, level_of
from dnacodecs.container.indexed import Directory, read_directory
from dnacodecs.container.retry import share_of
from dnacodecs.decode.contents import Contents
from dnacodecs.decode.reference_search import ReferenceSearch
from dnacodecs.decode.sequential import decode_file
from dnacodecs.encode import open_writer
from dnacodecs.errors import DnzError, OptionError
from dnacodecs.files import paths, system
from dnacodecs.files.inputs import open_input, open_source
from dnacodecs.files.local import Output
from dnacodecs.files.notices import Remark, remark
from dnacodecs.files.paths import Place
from dnacodecs.files.readers import BlockReader
from dnacodecs.threads.run import Progress, Run

#: For an archive that does not say its level: the likeliest one for its codec.
_LEVELS = {"twobit": 1, "mixer": 9}


def repack(
    src: str | bytes | os.PathLike[str],
    dst: Place | None = None,
    level: int | None = None,
    codec: str | None = None,
    options: Mapping[str, object] | None = None,
    threads: int | None = None,
    *,
    remove: str | Iterable[str] = (),
    rename: Mapping[str, str] | None = None,
    overwrite: bool = False,
    models: Mapping[str, str] | None = None,
    parity: float | str | None = None,
    verify: bool | None = None,
    memory: int | None = None,
    progress: Progress | None = None,
    storage_options: Mapping[str, Any] | None = None,
    reference: Place | None = None,
) -> Any:
    """Write an archive anew, and return `dst`. The other arguments are those of `pack`.

    Args:
        dst: By default `src` itself, which is replaced once the new archive has been verified.
        level: By default the one at which a collection was packed.
        parity: By default as much as the archive has, or else for a collection "auto".
        remove: Names of files or folders, or patterns. No byte of them is left in the archive.
        rename: The new name for each of some files or folders.
    """
    path = paths.path_of(src) or ""
    if paths.split_inside(path)[1] is not None:
        raise OptionError("a collection is repacked as a whole: name it, and not a file in it")
    repacking = Repacking(path, dst, overwrite, storage_options, reference)
    remove, rename = [remove] if isinstance(remove, str) else list(remove), dict(rename or {})
    with (
        contextlib.closing(open_source(path, storage_options)) as source,
        Run(threads, memory, None, progress) as run,
        Files(run, False, True, storage_options, reference) as files,
    ):
        directory = read_directory(source)
        level = level or level_of(directory)
        level = level or max((_LEVELS.get(w.codec_name, 3) for w in directory.windows), default=3)
        method = choose_method(level, codec, options, verify, models, parity)
        if (share := share_of(source)) or directory.file_tables:
            method = method.protected(share)
        if directory.file_tables:
            lookup, found = files.lookup_for(path), (directory, source.size)
            contents = Contents(source, run.threads, lookup=lookup, found=found)
            repacking.edit(contents, files, remove, rename, method, run)
        elif remove or rename:
            raise OptionError("the archive is not a collection, so it has no files to change")
        else:
            stored = recipes.Recipes(source, directory.recipes)
            recipe = recipes.whole_recipe(stored, directory.member_offsets) if stored.size else None
            repacking.recode(directory, recipe, files, method, run)
    return src if dst is None else dst


@dataclass
class Repacking:
    path: str
    #: None is the archive itself.
    dst: Place | None
    overwrite: bool
    storage_options: Mapping[str, Any] | None
    reference: Place | None

    def __post_init__(self) -> None:
        if self.dst is not None and paths.is_same_file(self.path, self.dst) and self.overwrite:
            self.dst = None
        self._before = paths.identity_of(self.path)
        if self.dst is None and self._before is None:
            raise OptionError("only a local archive is repacked in its place: name an output")

    def edit(
        self,
        contents: Contents,
        files: Files,
        remove: list[str],
        rename: dict[str, str],
        method: Method,
        run: Run,
    ) -> None:
        entries = contents.listing.entries
        gone = {entry.name for entry in select(entries, remove)}
        kept = [entry for name, entry in entries.items() if name not in gone]
        if all(entry.kind == FOLDER for entry in kept):
            raise OptionError("nothing would be left: remove the archive itself")
        moves, tree = _moves(entries, rename), {entry.own_name: entry for entry in entries.values()}

        def listed() -> Iterator[InputFile]:
            for file in files.of_collection(contents, kept, self.path):
                yield file._replace(entry=_moved(file.entry, moves, tree))

        status = paths.regular_status(self.path)
        self._write(contents.directory, listed, method, run)
        removed = {e.text: e.own_name for e in map(entries.get, gone) if e and e.kind != SYMLINK}
        for entry in kept:
            if entry.text != NONE and (name := removed.get(entry.text)):
                kind = "a link to" if entry.kind == SYMLINK else "a file with the content of"
                remark(Remark.NOTICE, f"{entry.own_name} is kept, and is {kind} {name}")
        if gone and self.dst is None and status and status.st_nlink > 1:
            remark(
                Remark.WARNING, "another hard link to the old archive still has what was removed"
            )

    def replace(
        self,
        contents: Contents,
        files: Files,
        inputs: list[Input],
        method: Method,
        run: Run,
        on_file: Callable[[], object],
    ) -> bool:
        """Add files in the place of those of their names. False says that there are none such."""
        if any(
            given.status and not paths.regular_status(given.path)
            for given in inputs
            if not given.folder
        ):
            raise OptionError("files are replaced only from inputs that can be read twice")
        added = [file.entry for file in files.of(inputs) if file.entry.kind != FOLDER]
        new = {name for entry in added for name in (entry.name, entry.own_name)}
        entries = contents.listing.entries.values()
        kept = [e for e in entries if e.kind == FOLDER or new.isdisjoint([e.name, e.own_name])]
        if len(kept) == len(entries):
            return False
        contents.check_whole()
        with Files(run, False, True, self.storage_options, self.reference) as old:

            def listed() -> Iterator[InputFile]:
                yield from old.of_collection(contents, kept, self.path)
                yield from files.of(inputs)

            self._write(contents.directory, listed, method, run, inputs, on_file)
        return True

    def recode(
        self,
        directory: Directory,
        recipe: recipes.Recipe | None,
        files: Files,
        method: Method,
        run: Run,
    ) -> None:
        """An archive of one file."""
        reference, lookup = self._reference_of(directory), files.lookup_for(self.path)
        if Guard([self.path], reference).stands_for_reference(self.dst or self.path):
            reference = None

        def text(file: IO[bytes]) -> Generator[Any]:
            with Run(run.threads, run.memory) as decoding:
                yield from decode_file(file, decoding, lookup)

        def digest(path: str) -> list[bytes]:
            with open_input(path, self.storage_options) as file:
                return hashed(text(file))

        with self._output(
            lambda staged: digest(staged) != digest(self.path) and "its text"
        ) as output:
            writer = open_writer(output, method, run, reference, self.storage_options)
            with (
                open_input(self.path, self.storage_options) as file,
                contextlib.closing(text(file)) as texts,
            ):  # type: ignore[type-var]
                writer.copy_from(BlockReader(texts))  # type: ignore[arg-type]
            writer.finish(
                recipes.make_chunks(recipe.stored(), recipe.recipes.suffix) if recipe else ()
            )

    def _write(
        self,
        directory: Directory,
        listed: Callable[[], Iterator[InputFile]],
        method: Method,
        run: Run,
        inputs: Iterable[Input] = (),
        on_file: Callable[[], object] = lambda: None,
    ) -> None:
        reference = self._reference_of(directory)

        def differing(staged: str) -> str | None:
            with (
                Run(run.threads, run.memory) as reading,
                Unpacking(staged, reading, None, reference) as new,
            ):
                return first_difference(new, listed(), reading, rebuilds=False)

        with self._output(differing, inputs) as output:
            writer = open_writer(output, linking(method), run, reference, self.storage_options)
            write_files(listed(), Arrangement(writer, run, method.level, None, on_file), output)

    def _reference_of(self, directory: Directory) -> Place | None:
        """The new archive goes on with the old one's, unless another is given."""
        needed = [w.links.scope.reference for w in directory.windows if w.links]
        wanted = next(filter(None, reversed(needed)), None)
        if wanted is None or self.reference is not None:
            return self.reference
        with blaming(paths.shown(self.path)):
            return ReferenceSearch(self.path, None, self.storage_options).find(wanted)[0]

    @contextlib.contextmanager
    def _output(
        self, differing: Callable[[str], object], inputs: Iterable[Input] = ()
    ) -> Iterator[Output]:
        """It takes its name once `differing` has found nothing wrong in it."""
        read = [given.path for given in inputs if given.kind == FILE]
        if self.dst is None:
            output = Guard(read, self.reference).open(self.path)
        else:
            guard = Guard([self.path], self.reference, self.storage_options)
            output = guard.open(self.dst, self.overwrite, replace_link=True)
        with contextlib.ExitStack() as stack:
            stack.callback(output.release)
            keep_private(output, inputs)
            yield output
            if staged := output.staged_path():
                system.sync_to_disk(staged)
                if found := differing(staged):
                    raise DnzError(f"nothing was changed, since {found} differs in the new archive")
            if self.dst is None:
                stack.enter_context(system.locked(self.path))
                if paths.identity_of(self.path) != self._before:
                    raise DnzError("the archive was changed meanwhile, so it is left: try again")
            output.commit()


def _moves(entries: Mapping[str, Entry], rename: dict[str, str]) -> dict[str, str]:
    """The new path of each old one, by the names that links know."""
    moves = {}
    for old, new in rename.items():
        found = select(entries, [old], takes_patterns=False)
        old, new = old.rstrip("/"), new.rstrip("/")
        if found[0].kind != FOLDER and old in (found[0].name, found[0].own_name):
            suffix = found[0].suffix
            old = found[0].name
            if suffix and paths.has_wrapper_suffix(new):
                if paths.suffix_of(new) != suffix:
                    raise OptionError(f"{new!r} has to end in {suffix}, as the file that it names")
                new = paths.archive_name(new, suffix="")
            moves[paths.with_suffix(old, suffix)] = paths.with_suffix(new, suffix)
        moves[old] = new
    return moves


def _moved(entry: Entry, moves: dict[str, str], tree: symlinks.Tree) -> Entry:
    def new_path(path: str) -> str:
        head, tail = path, ""
        while head and head not in moves:
            head, _, last = head.rpartition("/")
            tail = f"/{last}{tail}"
        return moves[head] + tail if head else path

    if not moves:
        return entry
    if entry.kind == SYMLINK:
        return symlinks.moved(entry, tree, new_path)
    return entry._replace(name=new_path(entry.name))
