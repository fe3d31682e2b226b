"""Runs a command on plain stand-ins for the archives among its arguments."""

from __future__ import annotations

import contextlib
import errno
import os
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import dnacodecs
from dnacodecs_integrations.paths import is_archive, is_url, plain_name
from dnacodecs_integrations.pipelines.feeding import Feeder
from dnacodecs_integrations.pipelines.processes import private_folder, run_child

_NOT_RUNNABLE, _NOT_FOUND = 126, 127


class _StandIn(NamedTuple):
    archive: str
    plain: str
    is_input: bool


def run_command(
    command: list[str],
    streams: bool,
    threads: int | None,
    method: Mapping[str, Any],
    say: Callable[[str], None],
) -> int:
    """The command's exit status, as a shell would give it. `method` is for `compress_file`."""
    if streams and not hasattr(os, "mkfifo"):
        raise dnacodecs.UnsupportedError("this system has no named pipes for --stream")
    with private_folder() as folder:
        words, stand_ins = _substitute(command, folder, shares_inputs=not streams)
        inputs = [each for each in stand_ins if each.is_input]
        feeders = [Feeder(each.archive, each.plain, threads) for each in inputs if streams]
        stamps = {each: _unpack(each, threads) for each in inputs if not streams}
        try:
            status = run_child(words, feeders)
        except OSError as error:
            say(f"{command[0]}: {error.strerror}")
            return _NOT_FOUND if isinstance(error, FileNotFoundError) else _NOT_RUNNABLE
        for feeder in feeders:
            if feeder.failure is not None:
                with _naming(feeder.archive):
                    raise feeder.failure
        if status:
            return status
        for each, stamp in stamps.items():
            if os.path.exists(each.plain) and _stamp(each.plain) != stamp:
                raise dnacodecs.DnzError(
                    f"{each.archive}: it exists, so it was taken as an input, and what the command "
                    "wrote to it was not kept: remove it first"
                )
        for each in stand_ins:
            if not each.is_input:
                _pack(each, threads, method, say)
    return 0


def _substitute(
    command: list[str], folder: str, shares_inputs: bool
) -> tuple[list[str], list[_StandIn]]:
    words, stand_ins = command[:1], dict[object, _StandIn]()
    for position, word in enumerate(command[1:]):
        option = re.match(r"-{0,2}[\w.-]+=", word)
        prefix = option[0] if option and not os.path.lexists(word) else ""
        archive = word[len(prefix) :]
        if not is_archive(archive) or not plain_name(archive) or os.path.isdir(archive):
            words.append(word)
            continue
        is_input = is_url(archive) or os.path.lexists(archive)
        key = position if is_input and not shares_inputs else os.path.realpath(archive)
        if key not in stand_ins:
            if not is_input:
                _check_writable(archive)
            # Programs go by suffixes and put files beside their own, so each has a folder.
            home = os.path.join(folder, str(position))
            os.mkdir(home)
            stand_ins[key] = _StandIn(archive, os.path.join(home, plain_name(archive)), is_input)
        words.append(prefix + stand_ins[key].plain)
    return words, list(stand_ins.values())


def _check_writable(archive: str) -> None:
    """Better now than after hours of work."""
    parent = os.path.dirname(archive) or "."
    if not os.path.isdir(parent) or not os.access(parent, os.W_OK):
        code = errno.EACCES if os.path.isdir(parent) else errno.ENOENT
        raise OSError(code, os.strerror(code), archive)


def _unpack(stand_in: _StandIn, threads: int | None) -> tuple[int, ...]:
    with _naming(stand_in.archive):
        dnacodecs.decompress_file(stand_in.archive, stand_in.plain, threads)
        with (
            contextlib.suppress(dnacodecs.NoRecordsError),
            dnacodecs.Archive(stand_in.archive, threads=threads) as archive,
        ):
            pieces = archive.fai()
            with open(stand_in.plain + ".fai", "wb") as index:
                index.writelines(pieces)
    return _stamp(stand_in.plain)


def _stamp(path: str) -> tuple[int, ...]:
    status = os.stat(path)
    return status.st_ino, status.st_size, status.st_mtime_ns


def _pack(
    stand_in: _StandIn, threads: int | None, method: Mapping[str, Any], say: Callable[[str], None]
) -> None:
    if not os.path.isfile(stand_in.plain):
        say(f"{stand_in.archive}: there is no such file, and the command did not write one")
        return
    with _naming(stand_in.archive):
        dnacodecs.compress_file(
            stand_in.plain, stand_in.archive, threads=threads, raw=True, **method
        )


@contextlib.contextmanager
def _naming(archive: str) -> Iterator[None]:
    try:
        yield
    except dnacodecs.DnzError as error:
        if isinstance(error, OSError):
            raise
        raise type(error)(f"{archive}: {error}") from error
