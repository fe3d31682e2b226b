"""Runs a command on plain files in place of the archives among its arguments."""

from __future__ import annotations

import contextlib
import errno
import functools
import os
import shutil
import signal
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import dnacodecs
from dnacodecs.paths import SUFFIX, is_url, name_of_text, plain_path, shown, split_inside
from dnacodecs_integrations.checks import check_joined, expanded, naming
from dnacodecs_integrations.mount import bgzf
from dnacodecs_integrations.mount.archives import ArchiveCache
from dnacodecs_integrations.mount.files import Text
from dnacodecs_integrations.mount.server import reap_children
from dnacodecs_integrations.mount.storage import Storage
from dnacodecs_integrations.mount.tree import INDEX_SUFFIX, Tree, suits_gz
from dnacodecs_integrations.run import arguments, copies
from dnacodecs_integrations.run.arguments import Named, Word
from dnacodecs_integrations.run.cram import recorded_references
from dnacodecs_integrations.run.link_folder import LinkFolder, Say
from dnacodecs_integrations.run.pipes import Pipes
from dnacodecs_integrations.run.process import (
    WRITTEN_INPUT,
    Descendants,
    NotStarted,
    Service,
    run_child,
)
from dnacodecs_integrations.run.stable_paths import archive_at, key_of, root
from dnacodecs_integrations.run.stdout import Capture, archive_on_stdout
from dnacodecs_integrations.run.view import View, layout_of
from dnacodecs_integrations.run.workspace import PlainFile, Workspace

_MOST_STAGED = 8
_WRAPPERS = (".gz", ".bgz", ".bgzf", ".tgz", ".bz2", ".xz", ".zst", ".zstd", SUFFIX)


class Settings(NamedTuple):
    """The options of `dnz run`. `reading` and `method` are keywords for inputs and for outputs."""

    streams: bool
    copies: bool
    gz: bool
    indexes_reads: bool
    output: str | None
    overwrite: bool
    reading: Mapping[str, Any]
    method: Mapping[str, Any]
    #: Raises if an output would replace one of these files, or a reference that one needs.
    check_output: Callable[[str, list[str]], None]


def run_command(command: list[str], settings: Settings, say: Say) -> int:
    """The command's exit status, as a shell would give it."""
    words, buried = arguments.parse(command)
    if buried:
        raise dnacodecs.OptionError(
            f"{buried[0]} is named inside a script, where it is not replaced: make it an "
            f"argument, as in sh -c '... \"$1\"' sh {buried[0]}"
        )
    reap_children()
    with contextlib.ExitStack() as cleanup:
        workspace = Workspace()
        cleanup.callback(workspace.close, say)
        try:
            status = _Run(workspace, words, settings, say).run(cleanup)
        except NotStarted as error:
            say(f"{command[0]}: {error}")
            return error.status
    if status == -signal.SIGINT:  # A shell's loop stops only if we end as the command did.
        raise KeyboardInterrupt
    return 128 - status if status < 0 else status


class _Run:
    def __init__(
        self, workspace: Workspace, words: list[Word], settings: Settings, say: Say
    ) -> None:
        self._workspace, self._settings, self._say = workspace, settings, say
        self._inputs: dict[object, PlainFile] = {}
        self._outputs: dict[object, PlainFile] = {}
        self._archives = ArchiveCache(Storage(), settings.reading)
        #: The outputs of each new collection.
        self._collections: dict[str, list[PlainFile]] = {}
        matches = functools.partial(expanded, **settings.reading)
        words = [one for word in words for one in arguments.expand(word, matches)]
        self._words = [[self._replaced(part) for part in word] for word in words]
        #: What each file is known by, in the path that the command sees.
        self._keys = {
            f: key_of(f.archive) for f in [*self._inputs.values(), *self._outputs.values()]
        }
        self._add_references_of_crams()
        self._copied: list[PlainFile] = []
        self._view: View | None = None

    def run(self, cleanup: contextlib.ExitStack) -> int:
        capture, outputs = self._capture(), list(self._outputs.values())
        if capture:
            cleanup.callback(capture.discard)
        alone = [one for one in outputs if not self._is_packed(one)]
        for folder in {output.folder for output in alone}:
            folder.link_files()
        with contextlib.ExitStack() as running:
            services = [*self._present_files(), *filter(None, [capture])]
            for service in services:
                running.callback(service.finish)
            descendants = Descendants() if outputs and os.name == "posix" else None
            if descendants:
                running.callback(descendants.close)
            self._workspace.checkpoint()
            words, stable = self._final_words(), self._workspace.stable_paths
            stdout = capture.descriptor if capture else None
            status = run_child(words, services, stdout, self._workspace.checkpoint, stable.enter)
            if descendants and not status:
                waiting = "waiting for processes that the command has left running"
                descendants.wait([output.path for output in outputs], lambda: self._say(waiting))
            if self._view:
                self._view.keeps_outputs = not status
        for archive, error in filter(None, (service.failure for service in services)):
            with naming(archive):
                raise error
        for file in self._copied:
            if file.folder.is_changed(file.path):
                raise dnacodecs.OptionError(f"{file.archive}: {WRITTEN_INPUT}")
        if status:
            for file in self._inputs.values():
                for name, doubt in self._doubtful_indexes(file).items():
                    self._say(f"{file.archive}: {name} was hidden from the command, since {doubt}")
            return status
        for output in outputs:
            if output.staged and os.path.exists(output.staged):  # The file itself is only a hole.
                shutil.copystat(output.path, output.staged)
                os.remove(output.path)
                name = (
                    output.name + SUFFIX
                    if self._is_packed(output)
                    else os.path.basename(output.archive)
                )
                output.path = os.path.join(os.path.dirname(output.path), name)
                os.rename(output.staged, output.path)
            else:
                output.staged = None
        for output in outputs:  # Whatever cannot be compressed now is kept as it is.
            output.folder.unfinished.clear()
        self._workspace.checkpoint()
        if capture:
            capture.keep()
        statuses = [self._pack(*collection) for collection in self._collections.items()]
        return max([self._compress_outputs(alone), *statuses])

    def _is_packed(self, output: PlainFile) -> bool:
        return any(output.folder is files[0].folder for files in self._collections.values())

    def _final_words(self) -> list[str]:
        # In a user's own namespace, the programs that start containers or change users fail.
        may_isolate = os.name == "posix" and not (self._settings.copies and os.geteuid())
        wanted = [(key, file.served_from) for file, key in self._keys.items()]
        folders = self._workspace.stable_paths.publish(wanted, may_isolate) if wanted else []
        paths: dict[object, str] = {}
        first = dict[str, PlainFile]()
        for (file, key), folder in zip(self._keys.items(), folders, strict=True):
            paths[file] = os.path.join(folder or file.served_from, file.name)
            first.setdefault(key, file)
        moved = (f for key, f in first.items() if not paths[f].endswith(f"/{key}/{f.name}"))
        if os.name == "posix" and (one := next(moved, None)):
            cause = "another run has its usual path" if folders[0] else f"{root()} cannot be used"
            self._say(f"{shown(one.archive)}: {cause}, so this time it is {paths[one]}")
        return ["".join(paths.get(part, part) for part in word) for word in self._words]  # type: ignore[arg-type, misc]

    def _add_references_of_crams(self) -> None:
        """A CRAM that an earlier run wrote finds its reference where it says that it is."""
        parts = (part for word in self._words[1:] for part in word)
        names = (p.rpartition("=")[2] if isinstance(p, str) else p.archive for p in parts)
        crams = (n for n in names if plain_path(n).lower().endswith(".cram"))
        for cram in dict.fromkeys(n for n in crams if os.path.isfile(split_inside(n)[0])):
            for path in recorded_references(cram):
                if (found := archive_at(path)) and found[0] not in self._keys.values():
                    key, archive = found
                    is_gz = os.path.basename(path) != name_of_text(archive)
                    with contextlib.suppress(dnacodecs.DnzError):  # It may be given in another way.
                        dnacodecs.Archive(archive, **self._settings.reading).close()
                        file = self._workspace.plain_file(archive, True, is_gz)
                        self._inputs[file], self._keys[file] = file, key

    def _may_replace(self, output: str) -> bool:
        parts = (part for word in self._words[1:] for part in word)
        given = [part if isinstance(part, str) else part.archive for part in parts]
        self._settings.check_output(output, given)
        return self._settings.overwrite

    def _replaced(self, part: str | Named) -> str | PlainFile:
        if isinstance(part, str):
            return part
        files = self._inputs if part.is_input else self._outputs
        key: object = part.archive if is_url(part.archive) else os.path.abspath(part.archive)
        new = None if part.is_input else arguments.in_new_collection(part.archive)
        if not part.is_input:
            key = os.path.realpath(part.archive)
            _check_writable(new[0] if new else part.archive)
        elif self._settings.streams:
            key = len(files)
        if key not in files:
            if part.is_input:
                with naming(part.archive):
                    check_joined(part.archive)
            if new is None:
                file = self._workspace.plain_file(part.archive, part.is_input, self._settings.gz)
            elif new[1].split(os.sep)[0] in (".", ".."):
                raise dnacodecs.OptionError(f"{part.archive}: its name is not that of a file in it")
            else:
                file = self._workspace.file_to_pack(*new, self._settings.gz)
                self._collections.setdefault(os.path.realpath(new[0]), []).append(file)
            files[key] = file
            if not part.is_input:
                file.folder.unfinished.add(file.path)
        return files[key]

    def _capture(self) -> Capture | None:
        output, method = self._settings.output, self._settings.method
        if (name := output or archive_on_stdout()) is None:
            return None
        gunzips = self._settings.gz and suits_gz(name_of_text(name))
        overwrite = output in (None, "-") or self._may_replace(name)
        return Capture(output or "-", overwrite, gunzips, method)

    def _present_files(self) -> list[Service]:
        files, settings = list(self._inputs.values()), self._settings
        for file in files:  # What is not an archive is refused before the command starts.
            with naming(file.archive):
                found = self._tree(file).find(file.name) if split_inside(file.archive)[1] else None
                file.member = found if isinstance(found, Text) else None
                if not (file.member or settings.streams):
                    dnacodecs.Archive(file.archive, **settings.reading).close()
        pipes = None
        if files and settings.streams:
            with contextlib.suppress(dnacodecs.UnsupportedError):
                pipes = Pipes(files, self._workspace.path, settings.reading)
        outputs = {file: self._staging(file) for file in self._outputs.values()}
        if not (pipes or settings.copies) and (files or any(outputs.values())):
            with contextlib.suppress(dnacodecs.UnsupportedError):
                self._view = View(files, outputs, settings.reading)
                return [self._view]
        hidden = {file.folder: set[str]() for file in files}
        for file in files:
            hidden[file.folder] |= {*_own_indexes(file), *self._doubtful_indexes(file)}
        for folder, names in hidden.items():
            folder.link_files(names)
        if pipes:
            return [pipes]
        for file in files:
            with naming(file.archive):
                copies.place_copy(file, self._workspace.path, settings.reading)
                copies.place_neighbours(file, self._tree(file), settings.indexes_reads)
        self._copied = files
        return []

    def _staging(self, output: PlainFile) -> Mapping[str, Any] | None:
        """How an output is compressed as it is written, if it is. Each takes a writer's memory."""
        is_text = "." in output.name and suits_gz(output.name)
        if not is_text or len(self._outputs) > _MOST_STAGED:
            return None
        if not self._is_packed(output):
            return self._settings.method
        # Mates are coded together, so each waits for the others at the quickest level.
        return None if self._is_exact(output.folder) else {"level": 1}

    def _is_exact(self, folder: LinkFolder) -> bool:
        """Whether a new collection has an output whose name says that it is compressed."""
        names = (file.archive for file in self._outputs.values() if file.folder is folder)
        return any(name.lower().endswith(_WRAPPERS) for name in names)

    def _tree(self, file: PlainFile) -> Tree:
        return Tree(layout_of(file), self._archives, "", "")

    def _doubtful_indexes(self, file: PlainFile) -> dict[str, str]:
        """Those that a view would hide, and why."""
        storage, doubts, tree = self._archives.storage, {}, self._tree(file)
        with contextlib.suppress(PermissionError), naming(file.archive):
            for name in storage.names(file.folder.real) if file.folder.real else ():
                is_near = name.startswith(os.path.splitext(name_of_text(file.archive))[0])
                if is_near and name not in _own_indexes(file) and (doubt := tree.doubt_about(name)):
                    doubts[name] = doubt
        return doubts

    def _compress_outputs(self, outputs: list[PlainFile]) -> int:
        """A command may take an output's name as a pattern, and write 0001.x.fq for x.fq."""
        missing = [output for output in outputs if not os.path.isfile(output.path)]
        for output in outputs:
            if output.staged:
                output.folder.move_out(output.path, self._say)
            elif output not in missing:
                self._compress(output.path, output.archive, output.is_gz, overwrite=False)
        stored = set[tuple[object, str]]()
        for output in missing:
            suffix = _suffix(output)
            for path in output.folder.new_files(output.folder.path):
                if suffix and path.endswith(suffix) and os.path.isfile(path):
                    name = os.path.basename(path).removesuffix(bgzf.SUFFIX * output.is_gz) + SUFFIX
                    archive = os.path.join(os.path.dirname(output.archive), name)
                    self._compress(path, archive, output.is_gz, self._may_replace(archive))
                    self._say(f"{archive}: the command chose this name for an output")
                    stored.add((output.folder, suffix))
        status = 0
        for output in missing:
            if (output.folder, _suffix(output)) not in stored:
                made = ", ".join(map(os.path.basename, output.folder.new_files(output.folder.path)))
                instead = f"; what it did write is kept uncompressed: {made}" if made else ""
                self._say(f"{output.archive}: it does not exist, and was not written{instead}")
                status = 1
        for folder in {output.folder for output in outputs}:
            for path in filter(INDEX_SUFFIX.search, folder.new_files(folder.path)):
                os.utime(path)  # One that was closed before its file would pass for stale.
        return status

    def _pack(self, collection: str, outputs: list[PlainFile]) -> int:
        """With all else that the command has put in it, such as an index."""
        folder, status = outputs[0].folder, 0
        for output in outputs:  # A command may take a name as a pattern, or as a prefix.
            inner, stem = os.path.dirname(output.path), output.name.partition(".")[0]
            others = {os.path.basename(other.path) for other in outputs}
            made = set(os.listdir(inner)) - others if os.path.isdir(inner) else ()
            if not os.path.lexists(output.path) and not any(stem in name for name in made):
                self._say(f"{output.archive}: it does not exist, and was not written")
                status = 1
        if any(names for _, _, names in os.walk(folder.path)):
            exact = self._is_exact(folder) or None
            with naming(collection):
                dnacodecs.pack(folder.path, collection, exact=exact, **self._settings.method)
        shutil.rmtree(folder.path)
        return status

    def _compress(self, path: str, archive: str, is_gz: bool, overwrite: bool) -> None:
        with naming(archive):
            method = self._settings.method
            dnacodecs.compress_file(path, archive, raw=not is_gz, overwrite=overwrite, **method)
        os.remove(path)


def _suffix(file: PlainFile) -> str:
    """.fq for x.fq, and .fq.gz for x.fq.gz."""
    return os.path.splitext(name_of_text(file.archive))[1] + bgzf.SUFFIX * file.is_gz


def _own_indexes(file: PlainFile) -> list[str]:
    return [file.name + ending for ending in (".fai", ".gzi")[: 1 + file.is_gz]]


def _check_writable(archive: str) -> None:
    """Better now than after hours of work."""
    parent = os.path.dirname(archive) or "."
    if not os.path.isdir(parent) or not os.access(parent, os.W_OK):
        code = errno.EACCES if os.path.isdir(parent) else errno.ENOENT
        raise OSError(code, os.strerror(code), archive)
