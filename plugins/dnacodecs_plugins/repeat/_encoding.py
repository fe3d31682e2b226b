"""Parses a window in waves of slices, which gives the same bytes on any number of threads.

The slices of a wave are parsed at once. Each sees the waves before it, and itself.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dnacodecs import Job
from dnacodecs.kernels import I64, U8, U32
from dnacodecs.kernels.framed import tables, writing
from dnacodecs.kernels.packing import empty_packed
from dnacodecs_plugins.repeat._matches import Match, Scope
from dnacodecs_plugins.repeat._parsing import Parser, parse_slice
from dnacodecs_plugins.repeat._seeds import CELL_BITS, Sampler, insert_seeds, most_seeds, new_table
from dnacodecs_plugins.repeat._syntax import TOKEN_TABLES, History
from dnacodecs_plugins.repeat._tokens import TOKENS_PER_BASE, Speller


class Effort(NamedTuple):
    #: How much longer a seed is than it takes to be unique in the window.
    seed_margin: int
    sparseness: int
    ways: int
    rivals: int
    indel_reach: int
    depth: int
    context_bits: int


EFFORTS = {
    1: Effort(7, 5, 1, 0, 4, 3, 0),
    2: Effort(6, 4, 1, 2, 8, 4, 4),
    3: Effort(4, 3, 2, 4, 12, 4, 6),
    4: Effort(3, 3, 4, 12, 16, 5, 6),
    5: Effort(2, 2, 4, 32, 24, 6, 6),
}
TUNE = [6 * 256, 20 * 256, 700, 14 * 256, 12 * 256, 56, 0, 8, 1 << 18, 16, 256]


def _waves(count: int, frame_bits: int) -> Iterator[list[tuple[int, int]]]:
    """Slices cannot see each other, so a wave stays small beside all that went before."""
    start = 0
    while start < count:
        size = min(max(start // (TUNE[7] * TUNE[9]), 1 << 16), TUNE[8])
        size = max(size >> frame_bits, 1) << frame_bits
        slices = min(max(start // (TUNE[9] * size), 1), TUNE[7])
        stop = min(start + slices * size, count)
        yield [(at, min(at + size, stop)) for at in range(start, stop, size)]
        start = stop


class _Window:
    """What the parsers of one window share."""

    def __init__(self, packed: U8, count: int, effort: Effort, frame_bits: int) -> None:
        self.packed, self.count, self.effort, self.frame_bits = packed, count, effort, frame_bits
        seed_length = (max(count.bit_length() // 2, 8) + effort.seed_margin + 1) & ~1
        self.sampler = Sampler(packed, seed_length, effort.sparseness)
        self.table = new_table(count >> effort.sparseness, effort.ways, count)
        self.depths = np.zeros((count >> CELL_BITS) + 4, np.uint8)
        self.literals = empty_packed(count)
        frames = -(-count >> frame_bits)
        self.literal_counts = np.zeros(frames, np.int32)
        self.token_counts = np.zeros(frames, np.int64)
        counts = writing.count_literals(
            writing.literal_frames(packed, count, frame_bits), 0, 1 << 17
        )
        self.literal_costs = tables.costs_of(tables.roots_of(counts + 1)) * TUNE[10] >> 8
        self.base_cost = max(int(self.literal_costs @ counts) // max(4 * int(counts.sum()), 1), 256)

    def new_parser(self) -> Parser:
        effort, size = self.effort, max(min(TUNE[8], self.count), 1 << self.frame_bits)
        speller = Speller(
            *(self.packed, self.frame_bits, self.literals, self.literal_counts, self.token_counts),
            tokens=np.empty(TOKENS_PER_BASE * size + 8, np.uint32),
            uses=np.zeros(TOKEN_TABLES * tables.SYMBOLS, np.int64),
            history=History(),
        )
        frames = (size >> self.frame_bits) + 1
        return Parser(
            Scope(
                self.packed,
                self.depths,
                effort.depth,
                self.literal_costs,
                self.base_cost,
                np.array(TUNE),
            ),
            self.sampler,
            speller,
            shared=self.table,
            own=new_table(size >> effort.sparseness, effort.ways, self.count),
            seeds=np.empty(frames * most_seeds(self.sampler, 1 << self.frame_bits), np.int64),
            count=self.count,
            most_rivals=effort.rivals,
            indel_reach=effort.indel_reach,
            held=Match(),
            runner_up=Match(),
        )


def _parse_wave(
    window: _Window, parsers: list[Parser], wave: list[tuple[int, int]], job: Job
) -> list[U32]:
    def parse(number: int) -> tuple[U32, I64]:
        parser = parsers[number]
        parse_slice(parser, wave[0][0], *wave[number])
        tokens = parser.speller.tokens[: parser.speller.token_count]
        return tokens.copy(), parser.seeds[: parser.seed_count]

    tokens, seeds = zip(*job.map(parse, range(len(wave))), strict=True)
    found = np.concatenate(seeds)
    parts = min(job.threads, len(wave))
    job.map(lambda part: insert_seeds(window.table, found, part, parts), range(parts))
    job.advance(wave[-1][1] - wave[0][0])
    return list(tokens)


def encode(packed: U8, count: int, effort: Effort, frame: int, job: Job) -> bytes:
    window = _Window(packed, count, effort, writing.usable_frame_bits(frame, count))
    parsers: list[Parser] = [window.new_parser()]
    tokens = [np.empty(0, np.uint32)]
    for wave in _waves(count, window.frame_bits):
        parsers += [window.new_parser() for _ in range(len(parsers), len(wave))]
        tokens += _parse_wave(window, parsers, wave, job)
    frames = writing.Frames(
        window.frame_bits,
        window.literals,
        window.literal_counts,
        np.concatenate(tokens),
        token_starts=np.concatenate([[0], np.cumsum(window.token_counts)]).astype(np.int64),
    )
    uses = np.sum([parser.speller.uses for parser in parsers], axis=0)
    parts = writing.write_payload(frames, uses, effort.context_bits, job)
    return b"".join([bytes([effort.depth]), *parts])
