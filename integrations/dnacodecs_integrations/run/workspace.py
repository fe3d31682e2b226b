"""A run's private folder, which is emptied into the real ones and removed, however the run ends."""

from __future__ import annotations

import contextlib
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
from dnacodecs.paths import name_of_text
from dnacodecs_integrations.mount import bgzf
from dnacodecs_integrations.mount.tree import folder_beside, suits_gz
from dnacodecs_integrations.run.link_folder import LinkFolder, Say

FOLDER_PREFIX = "dnz-run-"
# It wakes when its standard input closes, which happens however we end.
_WATCHDOG = f"""
import os, sys
states = sys.stdin.buffer.read()
if os.path.isdir(sys.argv[1]):
    sys.path[:] = sys.argv[2:]
    from {__name__} import finish_killed_run
    finish_killed_run(sys.argv[1], states)
"""


@dataclass
class PlainFile:
    """What the command gets in place of an archive."""

    archive: str
    name: str
    folder: LinkFolder
    path: str
    is_gz: bool

    def pieces(self, reading: Mapping[str, Any]) -> Generator[bytes]:
        with dnacodecs.open(self.archive, **reading) as text:
            yield from bgzf.pieces(text) if self.is_gz else iter(lambda: text.read(1 << 20), b"")


class Workspace:
    def __init__(self) -> None:
        self.path = os.path.abspath(tempfile.mkdtemp(prefix=FOLDER_PREFIX))
        self._folders: dict[tuple[str | None, bool], list[LinkFolder]] = {}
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
        if folder is None:
            group.append(folder := LinkFolder(tempfile.mkdtemp("", "", self.path), real))
        folder.reserved |= {name, os.path.basename(archive)}
        return PlainFile(archive, name, folder, os.path.join(folder.path, name), is_gz)

    def checkpoint(self, command: int | None = None) -> None:
        """Tell the watchdog what is ours, and the command's process if that is running."""
        assert self._watchdog.stdin
        with contextlib.suppress(OSError):
            self._watchdog.stdin.write(pickle.dumps((command, self.folders())))
            self._watchdog.stdin.flush()

    def close(self, say: Say) -> None:
        with self._watchdog:
            _empty(self.path, self.folders(), say)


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

    _empty(path, folders, say)


def _empty(path: str, folders: list[LinkFolder], say: Say) -> None:
    for folder in folders:
        folder.keep_new_files(say)
    shutil.rmtree(path, ignore_errors=True)
