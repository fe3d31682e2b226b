"""`dnacodecs.open`: archives as ordinary file objects."""

from __future__ import annotations

import contextlib
import io
import os
from collections.abc import Generator, Mapping
from typing import IO, TYPE_CHECKING, Any

from dnacodecs.api.guard import Guard
from dnacodecs.codecs.levels import choose_method
from dnacodecs.container.chunks import checksum
from dnacodecs.container.indexed import check_appendable
from dnacodecs.container.retry import share_at
from dnacodecs.decode.reference_search import ReferenceSearch
from dnacodecs.decode.sequential import decode_file
from dnacodecs.encode import open_writer
from dnacodecs.errors import CorruptError, DnzError, OptionError
from dnacodecs.files.inputs import is_seekable, open_input
from dnacodecs.files.notices import listening
from dnacodecs.files.paths import (
    Place,
    is_url,
    path_of,
    split_inside,
)
from dnacodecs.files.readers import RangeReader
from dnacodecs.files.sources import FileSource, Source
from dnacodecs.kernels import U8
from dnacodecs.threads.run import Run

if TYPE_CHECKING:
    from dnacodecs.decode.store import Store

_BUFFER_SIZE = 1 << 16


class ArchiveReader(RangeReader):
    """Decodes ahead on all threads until the first real seek, and goes by the index after it."""

    def __init__(
        self, place: Place, threads: int | None, storage_options: Any, reference: Place | None
    ) -> None:
        self._resources = contextlib.ExitStack()
        self._blocks: Generator[U8] | None = None
        self._run = Run(threads)
        self.name = getattr(place, "name", "") if path_of(place) is None else os.fspath(place)  # type: ignore[arg-type]
        self._url = self.name if is_url(path_of(place) or "") else None
        self._process = os.getpid()
        place, self._inside = split_inside(place)
        self._file = self._resources.enter_context(open_input(place, storage_options))
        self._start = self._file.tell() if self._url is None and is_seekable(self._file) else None
        self._search = ReferenceSearch(place, reference, storage_options, self._run.threads)
        if self._inside is None:
            self._blocks = decode_file(self._file, self._run, self._search)
        else:
            from dnacodecs.decode import reuse

            contents = reuse.opened(self._source(), self._run.threads, self._search)
            self._contents = self._resources.enter_context(contents)
            texts, spans = self._contents.texts, self._contents.spans(self._inside)
            run = self._run
            self._blocks = (text for span in spans for text in texts(*span, run))
        self._store: Store | None = None
        self._failure: BaseException | None = None
        self._block, self._block_start, self._position = memoryview(b""), 0, 0

    def seekable(self) -> bool:
        return self._url is not None or self._start is not None

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:
            offset += self._indexed().size
        elif whence == os.SEEK_CUR:
            offset += self._position
        if offset < 0:
            raise OptionError(f"cannot seek to {offset}, before the start")
        if not 0 <= offset - self._block_start <= len(self._block):
            self._indexed()
        self._position = offset
        return offset

    def check_joined(self) -> None:
        """As `Archive.check_joined`, where there is an index to go by."""
        from dnacodecs.decode.contents import whole_text
        from dnacodecs.decode.diagnosis import check_files_apart

        # Reading will find any damage, after what is sound, and say so.
        with contextlib.suppress(CorruptError), listening(lambda *said: None):
            if self._inside is None and self.seekable():
                store = whole_text(self._source(), self._run.threads, lookup=self._search)
                check_files_apart(store, is_strict=True)

    def close(self) -> None:
        self._stop_decoding()
        self._resources.close()
        self._block, self._store = memoryview(b""), None
        vars(self).pop("_contents", None)
        super().close()

    def fingerprint(self) -> bytes:
        """Tells this archive from another of its name. Its end has a check of every chunk."""
        source = self._source()
        return checksum(source.read_at(max(source.size - 4096, 0), min(source.size, 4096)))

    def _take(self, most: int) -> memoryview:
        if not 0 <= self._position - self._block_start < len(self._block):
            self._block_start, self._block = self._next_block()
        at = self._position - self._block_start
        text = self._block[at : at + min(most, len(self._block))]
        self._position += len(text)
        return text

    def _next_block(self) -> tuple[int, memoryview]:
        if self._blocks is None or os.getpid() != self._process:  # Threads do not survive a fork.
            start, text = self._indexed().text_at(self._position)
            return start, text.data
        if self._failure is not None:  # A failed generator would look like the end of the file.
            raise self._failure
        try:
            return self._position, memoryview(next(self._blocks, b""))  # type: ignore[arg-type]
        except BaseException as error:
            self._failure = error if isinstance(error, Exception) else DnzError("was interrupted")
            raise

    def _indexed(self) -> Store:
        from dnacodecs.decode.contents import whole_text

        if self._store is None:
            if not self.seekable():
                raise io.UnsupportedOperation("the archive is on a pipe, which cannot seek")
            self._stop_decoding()
            if self._inside is None:
                self._store = whole_text(self._source(), self._run.threads, lookup=self._search)
            else:
                self._store = self._contents.store_matching(self._inside)
        return self._store

    def _source(self) -> Source:
        if self._start is None:  # Opening the URL again might find another object there.
            return self._file.source  # type: ignore[attr-defined]
        position = self._file.tell()
        source = FileSource(self._file, self._start, owned=False)
        self._file.seek(position)
        return source

    def _stop_decoding(self) -> None:
        if self._blocks is not None and os.getpid() == self._process:
            self._run.close()
            self._blocks.close()
        self._blocks = None


def open(
    file: Place,
    mode: str = "rb",
    level: int = 3,
    encoding: str | None = None,
    errors: str | None = None,
    newline: str | None = None,
    *,
    codec: str | None = None,
    options: Mapping[str, object] | None = None,
    threads: int | None = None,
    models: Mapping[str, str] | None = None,
    parity: float | str | None = None,
    verify: bool | None = None,
    memory: int | None = None,
    storage_options: Mapping[str, Any] | None = None,
    reference: Place | None = None,
) -> IO[Any]:
    """Open an archive, as `gzip.open` does: `mode` is r, w, x or a, and b (the default) or t.

    A file open for reading can seek. A path open for writing gets its content when it is closed;
    after `abort()`, or an exception in its `with` block, it is left as it was.
    """
    action, is_text = mode.replace("b", "", 1).replace("t", "", 1), "t" in mode
    if action not in ("r", "w", "x", "a") or (is_text and "b" in mode):
        raise OptionError(f"mode must be r, w, x or a, and then b or t, not {mode!r}")
    if not is_text and (encoding, errors, newline) != (None, None, None):
        raise OptionError("encoding, errors and newline are for text mode only")
    if is_text:  # Bad arguments are refused before a file is made.
        encoding = io.TextIOWrapper(
            io.BytesIO(), io.text_encoding(encoding), errors, newline
        ).encoding
    if action == "r":
        binary = io.BufferedReader(
            ArchiveReader(file, threads, storage_options, reference), _BUFFER_SIZE
        )
        if not is_text:
            return binary
        text = io.TextIOWrapper(binary, encoding, errors, newline)
        text._CHUNK_SIZE = _BUFFER_SIZE  # type: ignore[attr-defined]
        return text
    from dnacodecs.api.written_file import ArchiveWriter, TextWriter, unclosed

    method, run = choose_method(level, codec, options, verify, models, parity), Run(threads, memory)
    name = getattr(file, "name", "") if path_of(file) is None else os.fspath(file)  # type: ignore[arg-type]
    if action == "a" and (share := share_at(file)):
        method = method.protected(share)
    append = check_appendable if action == "a" else None
    output = Guard((), reference, storage_options).open(file, action != "x", append=append)
    writing: Any = ArchiveWriter(
        output, name, run, lambda: open_writer(output, method, run, reference, storage_options)
    )
    if is_text:
        writing = TextWriter(writing, encoding, errors, newline)
    unclosed.add(writing)
    return writing
