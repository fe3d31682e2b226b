"""Runs a command on plain stand-ins for the archives among its arguments."""

from __future__ import annotations

import contextlib
import errno
import os
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import dnacodecs
from dnacodecs_integrations.paths import is_url, naming, split_member
from dnacodecs_integrations.run import arguments, copies
from dnacodecs_integrations.run.arguments import Named, Word
from dnacodecs_integrations.run.link_folder import Home
from dnacodecs_integrations.run.pipes import Feeder
from dnacodecs_integrations.run.process import (
    WRITTEN_INPUT,
    Helper,
    NotStarted,
    private_folder,
    run_child,
)
from dnacodecs_integrations.run.stdout import Capture, misnamed_output
from dnacodecs_integrations.run.view import View

Say = Callable[[str], None]


class Settings(NamedTuple):
    """The options of `dnz run`. `reading` and `method` are keywords for inputs and for outputs."""

    streams: bool
    copies: bool
    indexes_reads: bool
    output: str | None
    overwrite: bool
    reading: Mapping[str, Any]
    method: Mapping[str, Any]


def run_command(command: list[str], settings: Settings, say: Say) -> int:
    """The command's exit status, as a shell would give it."""
    if settings.streams and not hasattr(os, "mkfifo"):
        raise dnacodecs.UnsupportedError("this system has no named pipes for --stream")
    words, buried = arguments.parse(command)
    if buried:
        _explain_buried(buried[0], words, say)
    if settings.output not in (None, "-"):
        _refuse_input_as_output(str(settings.output), words[1:])
    with private_folder() as folder, contextlib.ExitStack() as cleanup:
        run = _Run(folder, words, settings, say)
        try:
            status = run.run(cleanup)
        except NotStarted as error:
            say(f"{command[0]}: {error}")
            return error.status
    if settings.output is None and (path := misnamed_output()):
        say(f"warning: {path} is not an archive: in place of > FILE, use dnz run -o FILE")
    return status


def _explain_buried(archive: str, words: list[Word], say: Say) -> None:
    problem = (
        f"{archive} is named inside a script, where it is not replaced: make it an argument, "
        f"as in sh -c '... \"$1\"' sh {archive}"
    )
    if not any(isinstance(part, Named) for word in words for part in word):
        raise dnacodecs.OptionError(problem)
    say(f"warning: {problem}")


def _refuse_input_as_output(output: str, words: list[Word]) -> None:
    for part in (part for word in words for part in word):
        path = part if isinstance(part, str) else split_member(part.archive)[0]
        if os.path.exists(path) and os.path.exists(output) and os.path.samefile(path, output):
            raise dnacodecs.OptionError(f"-o would replace {path}, which the command is given")


class _Run:
    def __init__(self, folder: str, words: list[Word], settings: Settings, say: Say) -> None:
        self._folder, self._settings, self._say = folder, settings, say
        self._inputs: dict[object, Home] = {}
        self._outputs: dict[object, Home] = {}
        self._words = [[self._housed(part) for part in word] for word in words]
        self._copied: list[Home] = []
        self._unfinished = set(self._outputs.values())

    def run(self, cleanup: contextlib.ExitStack) -> int:
        settings, capture = self._settings, None
        for home in [*self._inputs.values(), *self._outputs.values()]:
            cleanup.callback(home.keep_new_files, self._say)
        for home in self._outputs.values():
            home.link_neighbours()
            cleanup.callback(self._drop_unfinished, home)
        if settings.output is not None:
            capture = Capture(settings.output, settings.overwrite, settings.method)
            cleanup.callback(capture.discard)
        helpers = [*self._present_inputs(), *filter(None, [capture])]
        words = [
            "".join(p if isinstance(p, str) else p.plain for p in word) for word in self._words
        ]
        status = run_child(words, helpers, capture.descriptor if capture else None)
        for failure in (helper.failure for helper in helpers):
            if failure is not None:
                with naming(failure.archive):
                    raise failure.error
        for home in self._copied:
            if home.is_changed(home.name):
                raise dnacodecs.OptionError(f"{home.archive}: {WRITTEN_INPUT}")
        if not status:
            self._unfinished.clear()  # Whatever cannot be compressed now is kept as it is.
            if capture:
                capture.keep()
            for home in self._outputs.values():
                self._pack(home)
        return status

    def _housed(self, part: str | Named) -> str | Home:
        if isinstance(part, str):
            return part
        homes = self._inputs if part.is_input else self._outputs
        number = len(self._inputs) + len(self._outputs)
        key: object = part.archive if is_url(part.archive) else os.path.abspath(part.archive)
        if not part.is_input:
            key = os.path.realpath(part.archive)
            _check_writable(part.archive)
        elif self._settings.streams:
            key = number
        if key not in homes:
            homes[key] = Home(os.path.join(self._folder, str(number)), part.archive)
        return homes[key]

    def _present_inputs(self) -> list[Helper]:
        homes, settings = list(self._inputs.values()), self._settings
        if homes and not settings.streams:
            for home in homes:  # What is not an archive is refused before the command starts.
                with naming(home.archive):
                    dnacodecs.Archive(home.archive, **settings.reading).close()
            with contextlib.suppress(dnacodecs.UnsupportedError):
                if not settings.copies:
                    return [View(homes, settings.reading)]
        for home in homes:
            home.link_neighbours()
        if settings.streams:
            return [Feeder(home.archive, home.plain, home.path, settings.reading) for home in homes]
        for home in homes:
            with naming(home.archive):
                copies.place_copy(home, settings.reading)
                copies.place_index(home, settings.indexes_reads, settings.reading)
        self._copied = homes
        return []

    def _pack(self, home: Home) -> None:
        if not os.path.isfile(home.plain):
            self._say(f"{home.archive}: there is no such file, and the command did not write one")
            return
        with naming(home.archive):
            dnacodecs.compress_file(home.plain, home.archive, raw=True, **self._settings.method)
        os.remove(home.plain)

    def _drop_unfinished(self, home: Home) -> None:
        if home in self._unfinished and os.path.isfile(home.plain):
            os.remove(home.plain)


def _check_writable(archive: str) -> None:
    """Better now than after hours of work."""
    parent = os.path.dirname(archive) or "."
    if not os.path.isdir(parent) or not os.access(parent, os.W_OK):
        code = errno.EACCES if os.path.isdir(parent) else errno.ENOENT
        raise OSError(code, os.strerror(code), archive)
