"""Prices a file's bases with the model, and averages the costs in bins along each record."""

from __future__ import annotations

import contextlib
import io
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from dnacodecs.api.archive import Archive
from dnacodecs.api.whole import compress_file
from dnacodecs.codecs.calls import WindowJob
from dnacodecs.codecs.levels import choose_method
from dnacodecs.container.chunks import MAGIC
from dnacodecs.errors import OptionError
from dnacodecs.files.compressed import unwrapped
from dnacodecs.files.inputs import open_input
from dnacodecs.files.paths import Place, split_inside
from dnacodecs.kernels import F64, I64, U8
from dnacodecs.kernels.packing import pack
from dnacodecs.threads.run import Progress, Run

LARGEST_BIN = 1 << 24
_PIECE_SIZE = 1 << 20
_NOT_A_BASE = 4


class Bins(NamedTuple):
    """Some of a record's bins, in order. Those with no A, C, G or T are left out."""

    record: int
    starts: I64
    stops: I64
    #: The mean cost of the A, C, G and T in each.
    bits: F64


class _Piece(NamedTuple):
    """A stretch of a record that starts on a bin's edge."""

    record: int
    start: int
    codes: U8


@contextlib.contextmanager
def records_of(place: Place, storage_options: Mapping[str, Any] | None = None) -> Iterator[Archive]:
    """An archive, or FASTA or FASTQ that may be compressed, as a temporary `Archive`."""
    if split_inside(place)[1] is not None:
        with Archive(place, storage_options=storage_options) as archive:
            yield archive
        return
    with tempfile.TemporaryFile() as copy:
        with open_input(place, storage_options) as file:
            content = io.BufferedReader(unwrapped(file))  # type: ignore[arg-type, type-var]
            if content.peek(len(MAGIC)).startswith(MAGIC):
                shutil.copyfileobj(content, copy)
            else:
                compress_file(content, copy, level=1, raw=True)
        copy.seek(0)
        with Archive(copy) as archive:
            yield archive


def profile(
    archive: Archive,
    bin_size: int,
    level: int = 9,
    options: Mapping[str, object] | None = None,
    progress: Progress | None = None,
) -> Iterator[Bins]:
    """The bins of every record. As in compression, a record is priced given those before it."""
    codec: Any = choose_method(level, options=options).codec()
    if not hasattr(codec, "costs"):
        raise OptionError(f"level {level} has no model to take a profile from")
    if not 1 <= bin_size <= LARGEST_BIN:
        raise OptionError(f"a bin must be from 1 to {LARGEST_BIN} bases, not {bin_size}")
    if bin_size > codec.window:
        raise OptionError(f"a bin of {bin_size} bases does not fit in a window of {codec.window}")
    piece_size = max(min(_PIECE_SIZE, codec.window) // bin_size, 1) * bin_size
    with Run(1, progress=progress) as run:
        for pieces in _windows(_pieces(archive, piece_size), codec.window):
            bases = np.concatenate([piece.codes[piece.codes != _NOT_A_BASE] for piece in pieces])
            job = WindowJob(run, len(bases), sum(len(piece.codes) for piece in pieces))
            costs = codec.costs(pack(bases), len(bases), job)
            job.finish()
            for piece in pieces:
                places = np.flatnonzero(piece.codes != _NOT_A_BASE)
                yield _binned(piece, places // bin_size, costs[: len(places)], bin_size)
                costs = costs[len(places) :]


def bedgraph(name: str, bins: Bins) -> bytes:
    rows = zip(bins.starts.tolist(), bins.stops.tolist(), bins.bits.tolist(), strict=True)
    text = "".join(f"{name}\t{start}\t{stop}\t{bits:.4f}\n" for start, stop, bits in rows)
    return text.encode("utf-8", "surrogateescape")


def _pieces(archive: Archive, size: int) -> Iterator[_Piece]:
    for record, length in enumerate(archive.lengths):
        for start in range(0, length, size):
            codes = archive.fetch_array(record, start, start + size, codes=True)
            yield _Piece(record, start, codes)


def _windows(pieces: Iterator[_Piece], window: int) -> Iterator[list[_Piece]]:
    batch: list[_Piece] = []
    size = 0
    for piece in pieces:
        if size + len(piece.codes) > window:
            yield batch
            batch, size = [], 0
        batch.append(piece)
        size += len(piece.codes)
    if batch:
        yield batch


def _binned(piece: _Piece, numbers: I64, costs: Any, bin_size: int) -> Bins:
    """`numbers` says which of the piece's bins each cost belongs to."""
    counts = np.bincount(numbers)
    used = np.flatnonzero(counts)
    starts = piece.start + used * bin_size
    stops = np.minimum(starts + bin_size, piece.start + len(piece.codes))
    return Bins(piece.record, starts, stops, np.bincount(numbers, costs)[used] / counts[used])
