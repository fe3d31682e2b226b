"""Reads a regular file in the workers, since one thread alone could not feed many."""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Generator
from itertools import pairwise, starmap
from typing import IO

from dnacodecs.container.block import SLACK
from dnacodecs.container.chunks import Chunk
from dnacodecs.files.sources import regular_file
from dnacodecs.kernels import U8
from dnacodecs.kernels.buffers import spare
from dnacodecs.threads.pool import Task
from dnacodecs.threads.run import Run

#: With fewer threads, the one that hands out the work has time to read.
LEAST_THREADS = 4
_LEAST_BODY, _PART_BITS = 1 << 20, 23


def _read(file: IO[bytes], offset: int, buffer: U8) -> int:
    """Fill the buffer as far as the file goes."""
    done, view = 0, buffer.data
    while done < len(view) and (count := os.preadv(file.fileno(), [view[done:]], offset + done)):
        done += count
    return done


def _abandon(tasks: list[Task[int]]) -> None:
    """The file may be closed next, so no read may be left under way."""
    for task in [task for task in tasks if not task.cancel()]:
        task.wait()


def read_body(file: IO[bytes], run: Run, chunk: Chunk) -> U8 | None:
    """The body at the file's position, checked. None if it must be read in the ordinary way."""
    plain, size = regular_file(file), chunk.body_size
    if plain is None or size < _LEAST_BODY:
        return None
    offset = plain.tell()
    if offset + size > os.fstat(plain.fileno()).st_size:
        return None
    body, step = spare(size), 1 << max(_PART_BITS, chunk.page_bits)
    parts = list(pairwise([*range(0, max(size - step, 0) + 1, step), size]))

    def read_part(start: int, stop: int) -> int:
        part = body[start:stop]
        count = _read(plain, offset + start, part)
        if count == len(part):
            chunk.check_part(body, start, start + count)
        return count

    if run.threads < LEAST_THREADS:
        count = sum(starmap(read_part, parts))
    else:
        tasks = [run.submit(read_part, *part) for part in parts]
        try:
            count = sum(task.result() for task in tasks)
        finally:
            _abandon(tasks)
    if count < size:
        return None
    plain.seek(offset + size)
    return body


def read_ahead(file: IO[bytes], run: Run, size: int, margin: int) -> Generator[U8]:
    """Buffers with `size` bytes of the file between a margin and `SLACK`.

    It stops before the first that the file does not fill, and leaves the file at that place.
    """
    offset = ahead = file.tell()
    end = os.fstat(file.fileno()).st_size
    reads: deque[tuple[U8, Task[int]]] = deque()
    try:
        while True:
            while len(reads) < run.threads // 2 and ahead + size <= end:
                buffer = spare(margin + size + SLACK)
                reads.append((buffer, run.submit(_read, file, ahead, buffer[margin:-SLACK])))
                ahead += size
            if not reads or reads[0][1].result() < size:
                break
            offset += size
            yield reads.popleft()[0]
    finally:
        _abandon([task for _, task in reads])
    file.seek(offset)
