"""`FastxFile`: pysam's stream of FASTA or FASTQ records, from an archive."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator, Mapping
from typing import Any, Self

from dnacodecs.api.archive_file import ArchiveReader
from dnacodecs.api.lookalike import Lookalike
from dnacodecs.errors import DnzError, NoRecordsError, UnsupportedError
from dnacodecs.files.paths import shown
from dnacodecs.formats.sniff import LOST_HEADER, sequence_in_title

_CHUNK_SIZE = 1 << 18


class FastxFile(Lookalike):
    """As `pysam.FastxFile`, for an archive's path or URL. It yields `pysam.FastxRecord`s.

    Threads may share it, and each record goes to one of them. After a fork or a pickle, each copy
    goes on from the same record.
    """

    def __init__(
        self,
        filename: str | bytes | os.PathLike[str],
        persist: bool = True,
        *,
        threads: int | None = None,
        storage_options: Mapping[str, Any] | None = None,
        reference: str | os.PathLike[str] | None = None,
    ) -> None:
        try:
            from pysam import FastxRecord
        except ImportError as error:
            raise UnsupportedError(f"FastxFile needs pysam: {error}") from None
        super().__init__(filename, reference, threads=threads, storage_options=storage_options)
        self._record_type, path = FastxRecord, os.fsdecode(filename)
        self._opened: ArchiveReader | None = ArchiveReader(path, **self._settings)
        self._locks: dict[int, threading.Lock] = {}
        self._process = os.getpid()
        # Records are made in batches. `_rest` is the text that has been read beyond the batch.
        self._batch: Iterator[Any] = iter(())
        self._offset, self._rest, self._is_read = 0, b"", False

    def __iter__(self) -> Self:
        self._while_open()
        return self

    def __next__(self) -> Any:
        for record in self._batch:
            return record
        with self._lock():
            while (record := next(self._batch, None)) is None:
                self._read_batch()
            return record

    def __getstate__(self) -> dict[str, Any]:
        with self._lock():
            waiting = list(self._batch)
            self._batch = iter(waiting)
            return vars(self) | {
                "_opened": self._opened and self._opened.fingerprint(),
                "_locks": {},
                "_batch": waiting,
            }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _opened=None, _batch=iter(state["_batch"]))
        if state["_opened"]:
            file = ArchiveReader(self._path, **self._settings)
            if file.fingerprint() != state["_opened"]:
                file.close()
                raise DnzError(f"{shown(self._path)} has changed since it was pickled")
            self._opened = file
            self._go_on(file)

    def close(self) -> None:
        with self._lock():
            file, self._opened, self._batch, self._rest = self._opened, None, iter(()), b""
            if file is not None:
                file.close()

    def _lock(self) -> threading.Lock:
        """One for each process, since a thread may have held the parent's when it forked."""
        return self._locks.setdefault(os.getpid(), threading.Lock())

    def _go_on(self, file: ArchiveReader) -> None:
        file.seek(self._offset)
        self._process, self._rest, self._is_read = os.getpid(), b"", False

    def _read_batch(self) -> None:
        from dnacodecs.formats import kseq

        file = self._while_open()
        if self._process != os.getpid():
            self._go_on(file)
        if not self._is_read:  # Doubling keeps the work on a long record linear.
            is_first = not (self._offset or self._rest)
            if is_first:
                file.check_joined()
            more = file.take(max(_CHUNK_SIZE, len(self._rest)))
            if is_first and sequence_in_title(more) is not None:
                raise NoRecordsError(f"{shown(self._path)}: {LOST_HEADER}")
            self._rest, self._is_read = self._rest + more, not more
        try:
            fields, size = kseq.parse(self._rest, self._is_read)
        except kseq.BadQualityError as name:
            path = shown(self._path)
            raise ValueError(f"truncated quality string in {path}, at {name.args[0]!r}") from None
        if self._is_read and not size:
            raise StopIteration
        # Each record is made when it is asked for, in the memory that the last one left.
        self._batch, self._offset, self._rest = (
            map(self._record_type, *fields),
            self._offset + size,
            self._rest[size:],
        )
