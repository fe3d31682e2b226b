"""A run's private folder, which is emptied into the real ones and removed, however the run ends."""

from __future__ import annotations

import contextlib
import itertools
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Generator, Mapping
from dataclasses import dataclass
from typing import Any

import dnacodecs
from dnacodecs.paths import name_of_text, plain_path
from dnacodecs_integrations.mount import bgzf
from dnacodecs_integrations.mount.files import Original, VirtualFile
from dnacodecs_integrations.mount.tree import folder_beside, suits_gz
from dnacodecs_integrations.run.link_folder import LinkFolder, Say
from dnacodecs_integrations.run.stable_paths import StablePaths

FOLDER_PREFIX = "dnz-run-"
#: A file of this size is worth opening its collection again, to be decoded on all threads.
_LARGE = 1 << 25
# It wakes when its standard input closes, which happens however we end.
_WATCHDOG = f"""
import os, sys
states = sys.stdin.buffer.read()
if os.path.isdir(sys.argv[1]):
    sys.path[:] = sys.argv[2:]
    from {__name__} import finish_killed_run
    finish_killed_run(sys.argv[1], states)
"""


@dataclass(eq=False)
class PlainFile:
    """What the command gets in place of an archive."""

    archive: str
    name: str
    folder: LinkFolder
    path: str
    is_gz: bool
    #: Where the command's path leads: to the file's own folder, or to one in a view.
    served_from: str
    #: Of an input in a collection, which is open once for all of them.
    member: VirtualFile | None = None
    #: Of an output that is compressed as it is written, where that archive is made.
    staged: str | None = None

    def pieces(self, reading: Mapping[str, Any]) -> Generator[bytes]:
        if isinstance(self.member, Original) or (self.member and self.member.size() < _LARGE):
            yield from self.member.pieces()
            return
        with dnacodecs.open(self.archive, **reading) as text:
            yield from bgzf.pieces(text) if self.is_gz else iter(lambda: text.read(1 << 20), b"")


def new_folder(prefix: str) -> str:
    """A private one under $TMPDIR, with the first free name, since a tool may record it."""
    user = os.getuid() if os.name == "posix" else 0
    for number in itertools.count():
        with contextlib.suppress(FileExistsError):
            os.mkdir(path := os.path.join(tempfile.gettempdir(), f"{prefix}{user}-{number}"), 0o700)
            return os.path.realpath(path)
    raise AssertionError


class Workspace:
    def __init__(self) -> None:
        self.path = new_folder(FOLDER_PREFIX)
        self.stable_paths = StablePaths()
        self._folders: dict[tuple[str | None, object], list[LinkFolder]] = {}
        self._watchdog = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _WATCHDOG, self.path, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            start_new_session=True,
        )

    def folders(self) -> list[LinkFolder]:
        return [folder for group in self._folders.values() for folder in group]

    def plain_file(self, archive: str, is_input: bool, gz: bool) -> PlainFile:
        """The inputs of one real folder share a private one, and so do its outputs."""
        name, real = name_of_text(archive), folder_beside(archive)
        is_gz = gz and suits_gz(name)
        name += bgzf.SUFFIX * is_gz
        group = self._folders.setdefault((real, is_input), [])
        folder = next((folder for folder in group if name not in folder.reserved), None)
        folder = folder or self._add_folder(group, real)
        folder.reserved |= {name, os.path.basename(archive)}
        return PlainFile(archive, name, folder, os.path.join(folder.path, name), is_gz, folder.path)

    def file_to_pack(self, collection: str, name: str, gz: bool) -> PlainFile:
        """The files of a new collection have a folder to themselves."""
        real = os.path.realpath(plain_path(collection))
        group = self._folders.setdefault((real, "collection"), [])
        folder = group[0] if group else self._add_folder(group, real)
        os.chmod(folder.path, 0o755)  # Or the collection would be as private as it is.
        is_gz = gz and suits_gz(name)
        inner, base = os.path.split(path := os.path.join(folder.path, name + bgzf.SUFFIX * is_gz))
        os.makedirs(inner, exist_ok=True)
        return PlainFile(f"{collection}/{name}", base, folder, path, is_gz, inner)

    def _add_folder(self, group: list[LinkFolder], real: str | None) -> LinkFolder:
        os.mkdir(top := os.path.join(self.path, str(len(self.folders()))), 0o700)
        group.append(LinkFolder(top, real))
        return group[-1]

    def checkpoint(self, command: int | None = None) -> None:
        """Tell the watchdog what is ours, and the command's process if that is running."""
        assert self._watchdog.stdin
        with contextlib.suppress(OSError):
            self._watchdog.stdin.write(pickle.dumps((command, self.folders())))
            self._watchdog.stdin.flush()

    def close(self, say: Say) -> None:
        with self._watchdog:
            self.stable_paths.withdraw()
            _empty(self.folders(), say)
            self._watchdog.kill()  # The next run may take the folder's name.
            self._watchdog.wait()
            shutil.rmtree(self.path, ignore_errors=True)


def finish_killed_run(path: str, states: bytes) -> None:
    import io

    command, folders, file = None, [], io.BytesIO(states)
    with contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            command, folders = pickle.load(file)
    if command:  # It would take the loss of its inputs for their end.
        with contextlib.suppress(OSError):
            os.kill(command, getattr(signal, "SIGKILL", signal.SIGTERM))

    def say(message: str) -> None:
        with contextlib.suppress(OSError):
            os.write(2, f"dnz: {message!a}\n".encode())

    StablePaths().withdraw()
    _empty(folders, say)
    shutil.rmtree(path, ignore_errors=True)


def _empty(folders: list[LinkFolder], say: Say) -> None:
    for folder in folders:
        folder.keep_new_files(say)
