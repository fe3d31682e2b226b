"""Stores the like streams of a window's blocks as one, so that each can match those before it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dnacodecs.codecs.levels import MIXING_LEVEL, Models
from dnacodecs.container.block import (
    MODEL_OF,
    MODELLED,
    NOTES,
    PLAIN,
    RESIDUES,
    TEXT,
    ZSTD,
    Block,
    Stream,
)
from dnacodecs.container.window import MAX_BLOCKS
from dnacodecs.formats.split import Split
from dnacodecs.formats.streams import store_solid
from dnacodecs.kernels import I64, U8, kernel, step
from dnacodecs.kernels.primitives import read_as, shift_right

#: By level, from 1: the mebibytes of text that are joined whether or not they repeat each other.
_TEXT_MEBIBYTES = (4, 4, 8, 8, 16, 16, 32, 32, 128)
_MEBIBYTES, _MIXED_MEBIBYTES = 4, 32
#: Reading a file of proteins or notes costs no more than so many like it. Notes can afford few,
#: as the bases are most of the saving. Text must keep up with general tools, so it has no limit.
_MOST_BLOCKS = {TEXT: MAX_BLOCKS, NOTES: 24}
_USUAL_MOST_BLOCKS = 64
#: Beyond that, streams are joined if more than one in so many of their samples are repeats.
_REPEATED_SHARE = 64
_SAMPLE_SIZE, _SAMPLE_BITS = 64, 10
_MULTIPLIER = 0x2545F4914F6CDD1D


class SolidRun(NamedTuple):
    """One kind of stream, of the blocks with these numbers."""

    kind: int
    numbers: list[int]
    streams: list[U8]

    def store(self, blocks: list[Block], models: Models) -> tuple[int, bytes] | None:
        """Its method and its bytes, unless the streams are smaller as they are."""
        data = self.streams[0] if len(self.streams) == 1 else np.concatenate(self.streams)
        method, stored, _ = store_solid(self.kind, data, models)
        apart = sum(blocks[number].streams[self.kind].stored_size for number in self.numbers)
        return (method, stored) if method != PLAIN and len(stored) < apart else None

    def put(
        self, blocks: list[Block], streams: list[dict[int, bytes]], method: int, data: bytes
    ) -> None:
        """The first block lists the bytes, and each of the others a frame of none."""
        for number, own in zip(self.numbers, self.streams, strict=True):
            listed = blocks[number].streams | {self.kind: Stream(method, len(data), len(own))}
            blocks[number] = blocks[number]._replace(streams=listed)
            streams[number] = streams[number] | {self.kind: data}
            method, data = ZSTD, b""


def solid_runs(
    blocks: list[Block], streams: list[dict[int, bytes]], models: Models
) -> Iterator[SolidRun]:
    latest: dict[tuple[object, int], SolidRun] = {}
    for number, block in enumerate(blocks):
        stored = Split(block, streams[number], np.empty(0, np.uint8)).as_stored()
        for kind, stream in block.streams.items():
            is_aligned = kind == RESIDUES and stream.method == MODELLED
            if block.may_be_solid(kind) and not is_aligned and MODEL_OF[kind] not in models.names:
                run = latest.setdefault((block.format, kind), SolidRun(kind, [], []))
                run.numbers.append(number)
                run.streams.append(stored.stream(kind))
            elif (block.format, kind) in latest:
                yield from _cut(latest.pop((block.format, kind)), models.level)
    for run in latest.values():
        yield from _cut(run, models.level)


def _cut(run: SolidRun, level: int) -> Iterator[SolidRun]:
    """A region costs its whole run, so none is longer than pays."""
    least = _MIXED_MEBIBYTES if level >= MIXING_LEVEL else _MEBIBYTES
    least = _TEXT_MEBIBYTES[level - 1] if run.kind == TEXT else least
    starts, size = [0], 0
    for at, stream in enumerate(run.streams):
        if size + len(stream) > least << 20 and size > least << 18:
            starts, size = [*starts, at], 0
        size += len(stream)
    if len(starts) > 1:
        starts = _without_crossed(run, starts)
    for start, stop in zip(starts, [*starts[1:], None], strict=True):
        yield SolidRun(run.kind, run.numbers[start:stop], run.streams[start:stop])


def _without_crossed(run: SolidRun, starts: list[int]) -> list[int]:
    """Those of the cuts that few repeats cross."""
    kept, seen_in = list[int](), dict[int, int]()
    most = _MOST_BLOCKS.get(run.kind, _USUAL_MOST_BLOCKS)
    for start, stop in zip(starts, [*starts[1:], len(run.streams)], strict=True):
        samples = {sample for stream in run.streams[start:stop] for sample in _samples(stream)}
        sources = sorted(seen_in[sample] for sample in samples & seen_in.keys())
        source = (sources[len(samples) // _REPEATED_SHARE :] or [start])[0]
        kept.append(start)
        while kept[-1] > source and stop - kept[-2] <= most:
            kept.pop()
        seen_in |= dict.fromkeys(samples, start)
    return kept


def _samples(stream: U8) -> list[int]:
    samples = np.empty(len(stream) // _SAMPLE_SIZE + 1, np.int64)
    return samples[: _sample(stream, samples)].tolist()


@step
def _start_hash(data: U8, at: int) -> int:
    """Of 24 bytes, since text of few letters has few different starts of 8."""
    hashed = read_as(np.int64, data, at) * _MULTIPLIER ^ read_as(np.int64, data, at + 8)
    return (hashed * _MULTIPLIER ^ read_as(np.int64, data, at + 16) ^ 1) * _MULTIPLIER


@kernel
def _sample(data: U8, samples: I64) -> int:
    """Hashes of stretches that are chosen by their first bytes, so that a repeat has the same."""
    at = count = 0
    while at + _SAMPLE_SIZE <= len(data):
        if shift_right(_start_hash(data, at), 64 - _SAMPLE_BITS):
            at += 1
            continue
        hashed = 0
        for word in range(at, at + _SAMPLE_SIZE, 8):
            hashed = (
                hashed ^ shift_right(hashed, 32) ^ read_as(np.int64, data, word)
            ) * _MULTIPLIER
        samples[count], count, at = hashed, count + 1, at + _SAMPLE_SIZE
    return count
