"""The `open` that Biopython's modules see, and the files that it gives them for archives."""

from __future__ import annotations

import builtins
import io
import sys
from typing import IO, Any, Self

import dnacodecs
from dnacodecs_integrations.paths import is_archive

#: How text is decoded when no format is named: as `Archive` does, so that any header will do.
TOLERANT: dict[str, Any] = {"encoding": "utf-8-sig", "errors": "surrogateescape"}


class Request(str):
    """A path that carries what is known about a call down to where Biopython opens it."""

    format = ""  # type: ignore[assignment]
    is_detected = False

    def open(self, mode: str) -> Any:
        path = str(self)
        if "b" in mode:
            return dnacodecs.open(path, "rb")
        file = dnacodecs.open(path, "rt", **(TOLERANT if self.is_detected else {}))
        if self.format == "fasta":
            from dnacodecs_integrations.biopython.fasta_lines import FastaLines

            return FastaLines(file, self.is_detected)
        if self.format == "fastq" and self.is_detected:
            _skip_blank_start(file.buffer)  # type: ignore[attr-defined]
        return file


def _skip_blank_start(file: io.BufferedReader) -> None:
    while blank := len(front := file.peek()) - len(front.lstrip(b" \t\r\n\xef\xbb\xbf")):
        file.read(blank)


def open_path(file: Any, mode: str = "r", *args: Any, **kwargs: Any) -> Any:
    if isinstance(file, Request):
        return file.open(mode)
    if not is_archive(file):
        return builtins.open(file, mode, *args, **kwargs)
    kwargs |= dict(zip(("buffering", "encoding", "errors", "newline"), args, strict=False))
    kwargs.pop("buffering", None)
    if "b" in mode:
        return dnacodecs.open(file, mode) if "r" in mode else _BinaryOutput(file, mode)
    text = dnacodecs.open(file, mode.replace("t", "") + "t", **kwargs)
    return text if "r" in mode else _TextOutput(text)


class _Output:
    """Biopython closes its output in a `finally`, which must not complete a partial archive."""

    def __init__(self, file: Any) -> None:
        self._file, self.write = file, file.write

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_file"), name)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._finish(is_complete=kind is None)

    def __del__(self) -> None:
        if "_file" in vars(self) and not self._file.closed:
            self._forgotten()

    def close(self) -> None:
        # An error that some outer frame is handling has nothing to do with this file.
        traceback = sys.exc_info()[2]
        self._finish(is_complete=traceback is None or traceback.tb_frame is not sys._getframe(1))

    def _finish(self, is_complete: bool) -> None:
        raise NotImplementedError

    def _forgotten(self) -> None:
        self._finish(is_complete=False)


class _TextOutput(_Output):
    def _finish(self, is_complete: bool) -> None:
        self._file.close() if is_complete else self._file.abort()

    def _forgotten(self) -> None:
        if not self._file.tell():  # The writer refused its arguments after it opened the file.
            self._file.abort()


class _BinaryOutput(_Output):
    """SFF and bigBed writers go back to fill in their headers, so they get a temporary file."""

    def __init__(self, path: Any, mode: str) -> None:
        import tempfile

        spool = tempfile.TemporaryFile()  # noqa: SIM115
        try:
            self._archive: IO[bytes] = dnacodecs.open(path, mode)
        except BaseException:
            spool.close()
            raise
        super().__init__(spool)

    def _finish(self, is_complete: bool) -> None:
        import shutil

        if self._file.closed:
            return
        with self._file, self._archive:
            if is_complete:
                self._file.seek(0)
                shutil.copyfileobj(self._file, self._archive)
            else:
                self._archive.abort()  # type: ignore[attr-defined]


io.TextIOBase.register(_TextOutput)
