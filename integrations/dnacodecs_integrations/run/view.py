"""A view of a command's files through FUSE, which lasts as long as the run."""

from __future__ import annotations

import os
import threading
from collections.abc import Mapping, Sequence
from typing import Any

from dnacodecs import DnzError, UnsupportedError
from dnacodecs.paths import SUFFIX, is_url, name_of_text
from dnacodecs_integrations.mount.server import Mount, Server
from dnacodecs_integrations.mount.tree import Layout
from dnacodecs_integrations.run.process import WRITTEN_INPUT, Service
from dnacodecs_integrations.run.workspace import PlainFile, new_folder


class View(Service):
    """Raises `UnsupportedError` where FUSE does not work."""

    #: Whether the command has succeeded.
    keeps_outputs = False

    def __init__(
        self,
        inputs: Sequence[PlainFile],
        outputs: Mapping[PlainFile, Mapping[str, Any] | None],
        reading: Mapping[str, Any],
    ) -> None:
        """An output that has keywords is compressed with them, as it is written."""
        layouts = {str(number): layout_of(file) for number, file in enumerate(inputs)}
        places = {file: str(number) for number, file in enumerate(inputs)}
        for folder in dict.fromkeys(file.folder for file, method in outputs.items() if method):
            top, staged = str(len(layouts)), dict[str, Any]()
            for file in (file for file in outputs if file.folder is folder):
                inner = os.path.relpath(file.path, folder.top)
                places[file] = os.path.join(top, os.path.dirname(inner))
                if method := outputs[file]:
                    file.staged = f"{folder.top}.{len(staged)}{SUFFIX}"
                    staged[inner] = file.staged, method
            layouts[top] = Layout(folder.top, "", "", folder.top, is_for_run=True, staged=staged)
        self._files = {f"/{place}/{file.name}": file for file, place in places.items()}
        # Never in the run's own folder: clearing that away would reach the user's files.
        point = new_folder("dnz-view-")
        try:
            self._server = Server(Mount(point, layouts, reading))
        except UnsupportedError:
            os.rmdir(point)
            raise
        for file, place in places.items():
            file.served_from = os.path.join(point, place)
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def finish(self) -> None:
        self._server.let_go(self.keeps_outputs)
        self._listener.join()
        self._server.close()

    def _listen(self) -> None:
        try:
            for path, problem in self._server.reports():
                near = (
                    f for at, f in self._files.items() if at.split("/")[1] == path.split("/")[1]
                )
                file = self._files.get(path) or next(near, None)
                self._fail(file.archive if file else path, DnzError(problem or WRITTEN_INPUT))
        except EOFError:
            self._fail(
                next(iter(self._files.values())).archive,
                DnzError("the process that served it died"),
            )


def layout_of(file: PlainFile) -> Layout:
    archive = file.archive if is_url(file.archive) else os.path.join(os.getcwd(), file.archive)
    nearest = beside = file.folder.real
    while nearest and not os.path.exists(nearest):
        nearest = os.path.dirname(nearest)
    is_writable = nearest and os.access(nearest, os.W_OK)
    new_files = beside if is_writable else file.folder.path
    name = name_of_text(file.archive)
    return Layout(beside, archive, name, new_files, is_for_run=True, gz=file.is_gz)
