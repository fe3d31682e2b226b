"""Decides what a collection stores, and in which order: each content once, each kind together."""

from __future__ import annotations

import hashlib
import io
import os
import re
from collections.abc import Callable, Hashable, Iterable
from itertools import chain

from dnacodecs.api.collections import symlinks
from dnacodecs.api.collections.bundles import FRONT_SIZE, Held
from dnacodecs.api.collections.inputs import Input, InputFile, blaming
from dnacodecs.api.collections.intake import Intake
from dnacodecs.api.collections.names import Claims
from dnacodecs.api.exact import Form, NewRecipe, front_of
from dnacodecs.codecs.levels import Method
from dnacodecs.container import entries as tables
from dnacodecs.container import recipes
from dnacodecs.container.entries import FILE, FOLDER, HARD_LINK, NONE, SYMLINK, Entry, Origin
from dnacodecs.container.file_table import SMALL_FILE, TableWriter
from dnacodecs.decode.contents import Contents
from dnacodecs.encode.writer import Writer
from dnacodecs.errors import DnzError, OptionError
from dnacodecs.files import paths
from dnacodecs.files.local import Output
from dnacodecs.files.lookahead import Lookahead
from dnacodecs.formats.sniff import annotated_format
from dnacodecs.threads.queue import SMALL_TASK
from dnacodecs.threads.run import Run

#: A smaller file costs next to nothing the second time anyway.
_LEAST_DUPLICATE = 1 << 12
_NOT_BASES = re.compile(rb"[EFILPQefilpq]")


def kind_of(file: InputFile) -> Hashable:
    """Files of one kind share most. Small ones share blocks, so they are kept apart from large."""
    assert file.open
    if file.size is None:  # A look at a URL would cost a request.
        return os.path.splitext(file.entry.name)[1].lower()
    with blaming(file.label):
        if file.front:
            front = file.front()
        else:
            with file.open() as opened:
                is_inflated = file.form is not Form.AS_IT_IS
                front = (
                    front_of(Lookahead(opened), FRONT_SIZE)
                    if is_inflated
                    else opened.read(FRONT_SIZE)
                )
    front = front.lstrip(b"\xef\xbb\xbf \r\n")
    if front.startswith(b">"):
        return "proteins" if _NOT_BASES.search(re.sub(rb">.*", b"", front)) else "genomes"
    if format := annotated_format(front):
        return format if file.size < SMALL_FILE else "genomes"
    if re.match(rb"@(?!(HD|SQ|RG|PG|CO)\t)", front):
        return "reads"
    return os.path.splitext(file.entry.name)[1].lower(), (file.size or 0) < SMALL_FILE


class Duplicates:
    """Finds the files that have the same bytes. Only those that have the same size are read."""

    def __init__(self) -> None:
        self._unread: dict[Hashable, list[tuple[InputFile, Entry]]] = {}
        self._read: dict[tuple[Hashable, bytes], tuple[InputFile, Entry]] = {}
        #: The files that others stand or fall with.
        self.originals: dict[str, InputFile] = {}

    def note(self, file: InputFile, entry: Entry) -> None:
        if key := _key_of(file):
            self._unread.setdefault(key, []).append((file, entry))

    def find(self, file: InputFile, data: bytes | None = None) -> Entry | None:
        """The entry of a file with these bytes. If there is none, the file is noted."""
        key = _key_of(file)
        if key not in self._unread:
            self.note(file, file.entry)
            return None
        while self._unread[key]:
            other, entry = self._unread[key].pop()
            self._read[key, _digest_of(other)] = other._replace(open=None), entry
        mine = file._replace(open=None), file.entry
        digest = _digest_of(file) if data is None else hashlib.sha256(data).digest()
        other, entry = found = self._read.setdefault((key, digest), mine)
        if found is not mine:
            self.originals[other.label] = other
        return None if found is mine else entry


def _if_small(file: InputFile) -> bytes | None:
    """The bytes of a file that takes longer to open than to read, so that it is opened once."""
    is_small = file.size is not None and file.size <= SMALL_TASK
    if not (file.open and is_small) or file.is_fleeting or file.front or file.recipe:
        return None
    with blaming(file.label), file.open() as opened:
        data = Lookahead(opened).peek((file.size or 0) + 1)
    return bytes(data) if len(data) == file.size else None


def _key_of(file: InputFile) -> tuple[int, Form] | None:
    size, form = file.size or 0, file.form
    if file.recipe:
        size, form = file.recipe.original()[0], Form.TEXT_AND_RECIPE
    return None if file.is_fleeting or size < _LEAST_DUPLICATE else (size, form)


def _digest_of(file: InputFile) -> bytes:
    assert file.open
    if file.recipe:
        return file.recipe.original()[1]
    with blaming(file.label), file.open() as opened:
        return hashlib.file_digest(opened, "sha256").digest()  # type: ignore[call-overload]


class Arrangement:
    """Writes one member. Its entries stay in order, however their texts are stored."""

    def __init__(
        self,
        writer: Writer,
        run: Run,
        level: int,
        earlier: Contents | None = None,
        on_file: Callable[[], object] = lambda: None,
    ) -> None:
        self._writer, self._earlier, self._on_file = writer, earlier, on_file
        self._old = earlier.listing.entries if earlier else {}
        self._origin = earlier.listing.end if earlier else Origin()
        self.claims, self.duplicates = Claims(self._old.values()), Duplicates()
        writer.member.table = self._table = TableWriter()
        writer.member.write_chunk(tables.opening(level))
        self._intake = Intake(writer, self._table, run, self._stored)
        self._entries: dict[str, Entry] = {}
        #: For each duplicate, the name of the entry whose text it has.
        self._twins: dict[str, str] = {}
        self._inodes: dict[Hashable, str] = {}
        #: By the name that it had, each entry that is stored as its text alone.
        self._inflated: dict[str, str] = {}
        #: The first kind is stored as it comes, and the others wait.
        self._waiting: dict[Hashable, list[InputFile]] = {}
        #: Whether the texts so far, and how many, are those of the first entries.
        self._is_in_order, self._count = True, 0
        self._names: list[str] = []
        self._recipes: list[NewRecipe] = []
        self._recipe_bytes = self._origin.recipes

    def add(self, file: InputFile) -> None:
        entry = file.entry
        if entry.kind == HARD_LINK:
            entry = self._hard_link(entry, file.label)
        elif file.inode is not None:  # Names that are stored in two forms part company.
            key = file.inode, file.form, bool(file.recipe), entry.suffix
            if (first := self._inodes.setdefault(key, entry.name)) != entry.name:
                entry = entry._replace(kind=HARD_LINK, target=first)
        elif entry.kind == FOLDER and entry.name in self._entries:
            entry = entry._replace(mode=entry.mode & self._entries[entry.name].mode)
        if file.former_name:
            self._inflated[file.former_name] = entry.name
        self.claims.claim(entry, file.label)
        self._entries[entry.name] = entry
        twin = self._entries[entry.target] if entry.kind == HARD_LINK else None
        data = None if twin else _if_small(file)
        if file.open and not twin:
            twin = self.duplicates.find(file, data)
        if twin:
            self._twins[entry.name] = self._twins.get(twin.name, twin.name)
        if twin or entry.kind == SYMLINK:
            self._is_in_order = False
        elif file.open:
            self._place(file, data)
            return
        if entry.kind != FOLDER:
            self._on_file()

    def finish(self) -> None:
        order = [name for name, entry in self._entries.items() if entry.kind != FOLDER]
        if not order:
            raise OptionError("there are no files to pack")
        for file in chain.from_iterable(self._waiting.values()):
            # Files that were given by kind are in order after all.
            self._is_in_order &= order[self._count] == file.entry.name
            self._store(file)
        self._intake.finish()
        if not self._is_in_order:
            self._table.reorder()
        for label, file in self.duplicates.originals.items():
            if not file.is_unchanged():
                raise DnzError(f"{label} has changed while it was packed")
        entries, directory = self._resolved(), self._earlier and self._earlier.directory
        parts = chain.from_iterable(recipe.stored() for recipe in self._recipes)
        heads = tables.make_tables(entries, self._names, self._origin, directory or None)
        self._writer.finish(chain(recipes.make_chunks(parts), ((head,) for head in heads)))

    def _place(self, file: InputFile, data: bytes | None) -> None:
        if file.is_fleeting:
            self._is_in_order &= not any(self._waiting.values())
            self._store(file)
            return
        at_hand = file if data is None else file._replace(open=lambda: io.BytesIO(data))
        self._waiting.setdefault(kind := kind_of(at_hand), [])
        if kind == next(iter(self._waiting)):
            self._is_in_order &= len(self._waiting) == 1
            self._store(at_hand)
        else:
            if isinstance(file.open, Held):
                file.open.put_off()
            self._waiting[kind].append(file)

    def _store(self, file: InputFile) -> None:
        if not self._is_in_order and not self._table.is_reordered:
            self._intake.drain()
            self._table.reorder()
        self._intake.add(file)
        self._count += 1

    def _stored(self, file: InputFile, recipe: NewRecipe) -> None:
        name, text = file.entry.name, self._origin.texts + len(self._names)
        self._names.append(name)
        self._entries[name] = self._entries[name]._replace(
            text=text, recipe_start=self._recipe_bytes, recipe_size=recipe.size
        )
        if recipe.size:
            self._recipes.append(recipe)
            self._recipe_bytes += recipe.size
        self._on_file()

    def _hard_link(self, entry: Entry, label: str) -> Entry:
        """A tar names the first of a file's names, as that was before it lost any suffix."""
        names = entry.target, paths.archive_name(entry.target, suffix="")
        first = next((self._entries[name] for name in names if name in self._entries), None)
        if first is None or first.kind in (FOLDER, SYMLINK):
            raise OptionError(f"{label} is a hard link to {entry.target}, which is not before it")
        if first.name != entry.target and paths.has_wrapper_suffix(entry.name):
            name, suffix = paths.archive_name(entry.name, suffix=""), paths.suffix_of(entry.name)
            if not first.suffix:
                self._inflated[entry.name] = name
            entry = entry._replace(name=name, suffix=suffix * bool(first.suffix))
        elif entry.target in self._inflated:
            problem = "of which only the text would be stored: use --exact"
            raise OptionError(f"{label} is a hard link to {entry.target}, {problem}")
        return entry._replace(target=first.target or first.name)

    def _resolved(self) -> list[Entry]:
        """With the texts of duplicates, and of the files that links lead to."""
        entries = self._entries
        for name, twin in self._twins.items():
            entries[name] = _with_text_of(entries[name], entries.get(twin) or self._old[twin])
        former = {name: was for was, name in self._inflated.items()}
        tree = {
            former.get(e.name, e.own_name): e for e in chain(self._old.values(), entries.values())
        }
        for link in [entry for entry in entries.values() if entry.kind == SYMLINK]:
            if (found := symlinks.followed(link, tree)) and found.text != NONE:
                is_inflated = bool(found.suffix) or found.name in former
                named = self._named_as_text(link, found) if is_inflated else link
                entries[link.name] = _with_text_of(named, found)
        return [
            symlinks.without_suffix(entry, tree, self._inflated) if entry.kind == SYMLINK else entry
            for entry in entries.values()
        ]

    def _named_as_text(self, link: Entry, found: Entry) -> Entry:
        """A link to a compressed file loses its suffix as that does, if the name is free."""
        name = paths.archive_name(link.name, suffix="")
        if name in self.claims:
            return link
        self.claims.claim(Entry(name), name)
        if found.suffix:
            return link._replace(name=name, suffix=paths.suffix_of(link.name))
        self._inflated[link.name] = name
        return link._replace(name=name)


def _with_text_of(entry: Entry, other: Entry) -> Entry:
    return entry._replace(
        text=other.text, recipe_start=other.recipe_start, recipe_size=other.recipe_size
    )


def linking(method: Method) -> Method:
    """Files are linked whatever the codec, which is then given what is new."""
    return method._replace(links=method.level > 1)


def keep_private(output: Output, inputs: Iterable[Input]) -> None:
    """From those who may not enter a folder, as the guard does for each file."""
    for gate in {gate for given in inputs if given.kind == FILE for gate in given.gates}:
        output.keep_from(*gate)


def write_files(files: Iterable[InputFile], member: Arrangement, output: Output) -> None:
    for file in files:
        if file.access != NONE:
            output.keep_from(file.access, None)
        member.add(file)
    member.finish()
