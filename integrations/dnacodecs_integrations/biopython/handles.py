"""The `open` that Biopython's modules see, and the files that it gives them for archives."""

from __future__ import annotations

import builtins
import io
import os
import shutil
import sys
import tempfile
from types import ModuleType
from typing import IO, Any, Self

import dnacodecs
from dnacodecs.paths import holds_text, plain_path
from dnacodecs_integrations.checks import check_joined

#: How text is decoded when no format is named: as `Archive` does, so that any header will do.
TOLERANT: dict[str, Any] = {"encoding": "utf-8-sig", "errors": "surrogateescape"}


class Request(str):
    """A path that carries what is known about a call down to where Biopython opens it."""

    format = ""  # type: ignore[assignment]
    is_detected = False

    def open(self, mode: str) -> Any:
        path = str(self)
        if not self.is_detected:
            check_joined(path)
        if "b" in mode:
            return _BinaryInput(path)
        file: IO[str]
        if self.is_detected and self.format in ("fasta", "fastq"):
            file = io.TextIOWrapper(dnacodecs.tidy(dnacodecs.open(path, "rb")), **TOLERANT)
            file._CHUNK_SIZE = 1 << 16  # type: ignore[attr-defined]
        else:
            file = dnacodecs.open(path, "rt", **(TOLERANT if self.is_detected else {}))
        if self.format == "fasta":
            from dnacodecs_integrations.biopython.fasta_lines import FastaLines

            return FastaLines(file)
        return file


class Destination(str):
    """A path that is written only if the whole `with` block succeeds, whoever closes it or not."""

    def __enter__(self) -> Self:
        self._outputs: list[_Output] = []
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        for output in self._outputs:
            output.finish(is_complete=kind is None)

    def open(self, mode: str) -> Any:
        output = open_path(str(self), mode)
        output.is_held = True
        self._outputs.append(output)
        return output


def adapt(module: ModuleType) -> None:
    vars(module)["open"] = open_path


def open_path(file: Any, mode: str = "r", *args: Any, **kwargs: Any) -> Any:
    if isinstance(file, Request | Destination):
        return file.open(mode)
    if not holds_text(file):
        return builtins.open(file, mode, *args, **kwargs)
    if "r" in mode:
        check_joined(os.fsdecode(file))
    kwargs |= dict(zip(("buffering", "encoding", "errors", "newline"), args, strict=False))
    kwargs.pop("buffering", None)
    if "b" in mode:
        return _BinaryInput(file) if "r" in mode else _BinaryOutput(file, mode)
    text = dnacodecs.open(file, mode.replace("t", "") + "t", **kwargs)
    return text if "r" in mode else _TextOutput(text)


class _BinaryInput(io.BufferedReader):
    """An archive's content, with the name and the descriptor that the plain file would have."""

    #: An ABI record is named after its file.
    name: str = ""
    _copy: IO[bytes] | None = None

    def __init__(self, path: Any) -> None:
        super().__init__(dnacodecs.open(path, "rb").detach(), 1 << 16)  # type: ignore[attr-defined]
        self.name = plain_path(os.fsdecode(path))

    def fileno(self) -> int:
        """That of a plain copy. `numpy.fromfile` reads .2bit from it, at this file's position."""
        if self._copy is None:
            copy, position = tempfile.TemporaryFile(), self.tell()  # noqa: SIM115
            self.seek(0)
            shutil.copyfileobj(self, copy)
            self.seek(position)
            copy.flush()
            self._copy = copy
        return self._copy.fileno()

    def close(self) -> None:
        if self._copy is not None:
            self._copy.close()
        super().close()


class _Output:
    """Biopython closes its output in a `finally`, which must not complete a partial archive."""

    #: Whether a `Destination` decides how it ends.
    is_held = False

    def __init__(self, file: Any) -> None:
        self._file, self.write = file, file.write

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_file"), name)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if not self.is_held:
            self.finish(is_complete=kind is None)

    def close(self) -> None:
        # An error that some outer frame is handling has nothing to do with this file.
        traceback = sys.exc_info()[2]
        if not self.is_held:
            self.finish(is_complete=traceback is None or traceback.tb_frame is not sys._getframe(1))

    def finish(self, is_complete: bool) -> None:
        raise NotImplementedError


class _TextOutput(_Output):
    def __del__(self) -> None:
        # The writer refused its arguments after it had opened the file.
        if not self._file.closed and not self._file.tell():
            self._file.abort()

    def finish(self, is_complete: bool) -> None:
        self._file.close() if is_complete else self._file.abort()


class _BinaryOutput(_Output):
    """SFF and bigBed writers go back to fill in their headers, so they get a temporary file."""

    def __init__(self, path: Any, mode: str) -> None:
        super().__init__(tempfile.TemporaryFile())  # noqa: SIM115
        self._path, self._mode = path, mode

    def finish(self, is_complete: bool) -> None:
        if self._file.closed:
            return
        with self._file:
            if is_complete:
                self._file.seek(0)
                with dnacodecs.open(self._path, self._mode) as archive:
                    shutil.copyfileobj(self._file, archive)


io.TextIOBase.register(_TextOutput)
