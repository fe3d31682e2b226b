"""A view of a command's inputs through FUSE, which lasts as long as the run."""

from __future__ import annotations

import os
import tempfile
import threading
from collections.abc import Mapping, Sequence
from typing import Any

from dnacodecs import DnzError, UnsupportedError
from dnacodecs.paths import is_url, name_of_text
from dnacodecs_integrations.mount.server import Mount, Server
from dnacodecs_integrations.mount.tree import Layout
from dnacodecs_integrations.run.process import WRITTEN_INPUT, Service
from dnacodecs_integrations.run.workspace import PlainFile


class View(Service):
    """Raises `UnsupportedError` where FUSE does not work."""

    def __init__(self, files: Sequence[PlainFile], reading: Mapping[str, Any]) -> None:
        self._files = {str(number): file for number, file in enumerate(files)}
        layouts = {number: layout_of(file) for number, file in self._files.items()}
        # Never in the run's own folder: clearing that away would reach the user's files.
        point = os.path.realpath(tempfile.mkdtemp(prefix="dnz-view-"))
        try:
            self._server = Server(Mount(point, layouts, reading))
        except UnsupportedError:
            os.rmdir(point)
            raise
        for number, file in self._files.items():
            file.path = os.path.join(point, number, file.name)
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def finish(self) -> None:
        self._server.let_go()
        self._listener.join()
        self._server.close()

    def _listen(self) -> None:
        try:
            for path, problem in self._server.reports():
                file = self._files.get(path.split("/")[1])
                self._fail(file.archive if file else path, DnzError(problem or WRITTEN_INPUT))
        except EOFError:
            self._fail(self._files["0"].archive, DnzError("the process that served it died"))


def layout_of(file: PlainFile) -> Layout:
    archive = file.archive if is_url(file.archive) else os.path.join(os.getcwd(), file.archive)
    nearest = beside = file.folder.real
    while nearest and not os.path.exists(nearest):
        nearest = os.path.dirname(nearest)
    is_writable = nearest and os.access(nearest, os.W_OK)
    new_files = beside if is_writable else file.folder.path
    name = name_of_text(file.archive)
    return Layout(beside, archive, name, new_files, is_for_run=True, gz=file.is_gz)
