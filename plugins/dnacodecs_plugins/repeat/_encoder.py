"""Encodes a window: sets up its parsers by the effort, and codes what they find."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dnacodecs import Job
from dnacodecs.kernels import I64, U8
from dnacodecs.kernels.buffers import joined, mapped, zeroed
from dnacodecs.kernels.framed import tables, writer
from dnacodecs.kernels.framed.writer import Frames
from dnacodecs.kernels.matching.diagonals import Match
from dnacodecs.kernels.matching.extension import CELL_BITS, Text
from dnacodecs.kernels.matching.seeds import Sampler, most_seeds, new_table
from dnacodecs.kernels.packing import PADDING
from dnacodecs_plugins.repeat._matches import Scope
from dnacodecs_plugins.repeat._parser import Parser
from dnacodecs_plugins.repeat._syntax import MAX_DEPTH, TOKEN_TABLES, History
from dnacodecs_plugins.repeat._tokens import Speller, most_tokens
from dnacodecs_plugins.repeat._waves import LARGEST_SLICE, SLICES, parse_waves


class Effort(NamedTuple):
    #: How much longer a seed is than it takes to be unique in the window.
    seed_margin: int
    sparseness: int
    ways: int
    rivals: int
    indel_reach: int
    depth: int
    context_bits: int


_EFFORTS = {
    1: Effort(7, 5, 1, 0, 2, 3, 0),
    2: Effort(6, 5, 1, 2, 4, 4, 2),
    3: Effort(6, 4, 2, 4, 8, 4, 4),
    4: Effort(4, 3, 2, 8, 12, 5, 6),
    5: Effort(4, 3, 4, 16, 16, 6, 6),
}


def choose_effort(effort: int, reads: bool, depth: int) -> Effort:
    chosen = _EFFORTS[effort]
    if reads:
        # A read overlaps many others, and the one that covers most of it is seldom the latest.
        sparseness = max(chosen.sparseness - 1, 3)
        chosen = chosen._replace(seed_margin=9, sparseness=sparseness, ways=4, depth=MAX_DEPTH)
        chosen = chosen._replace(rivals=16, context_bits=max(chosen.context_bits, 4))
    return chosen._replace(depth=depth or chosen.depth)


class _Window:
    """What the parsers of one window share."""

    def __init__(self, packed: U8, count: int, effort: Effort, frame_bits: int) -> None:
        self.packed, self.count, self.effort, self.frame_bits = packed, count, effort, frame_bits
        seed_length = (max(count.bit_length() // 2, 8) + effort.seed_margin + 1) & ~1
        self.sampler = Sampler(packed, seed_length, effort.sparseness)
        self.table = new_table(count >> effort.sparseness, effort.ways, count)
        self.depths = zeroed((count >> CELL_BITS) + 4)
        self.literals = zeroed((count + 3) // 4 + PADDING)
        frames = -(-count >> frame_bits)
        self.literal_counts = np.zeros(frames, np.int32)
        self.token_counts = np.zeros(frames, np.int64)
        counts = writer.count_literals(writer.literal_frames(packed, count, frame_bits), 0, 1 << 17)
        self.literal_costs = tables.costs_of(tables.roots_of(counts + 1))
        self.base_cost = max(int(self.literal_costs @ counts) // max(4 * int(counts.sum()), 1), 256)
        self._slice_size = size = max(min(LARGEST_SLICE, count), 1 << frame_bits)
        room = ((size >> frame_bits) + 1) * most_seeds(self.sampler, 1 << frame_bits)
        #: For each slice of a wave: how many seeds it keeps, and then those.
        self.seeds = np.empty((SLICES, 1 + room), np.int64)
        self.tokens = mapped(4 * SLICES * most_tokens(size)).view(np.uint32).reshape(SLICES, -1)

    def new_parser(self, number: int) -> Parser:
        effort, size = self.effort, self._slice_size
        speller = Speller(
            *(self.packed, self.frame_bits, self.literals, self.literal_counts, self.token_counts),
            tokens=self.tokens[number],
            uses=np.zeros(TOKEN_TABLES * tables.SYMBOLS, np.int64),
            history=History(),
        )
        return Parser(
            Scope(Text(self.packed, self.depths, effort.depth, self.base_cost), self.literal_costs),
            self.sampler,
            speller,
            shared=self.table,
            own=new_table(size >> effort.sparseness, effort.ways, self.count),
            kept=self.seeds[number],
            count=self.count,
            most_rivals=effort.rivals,
            indel_reach=effort.indel_reach,
            held=Match(),
            runner_up=Match(),
        )


def _parse(packed: U8, count: int, effort: Effort, frame: int, job: Job) -> tuple[Frames, I64]:
    """The window's frames, and the uses of each symbol. The tables of seeds go when it returns."""
    window = _Window(packed, count, effort, writer.usable_frame_bits(frame, count))
    tokens, parsers = parse_waves(count, window.frame_bits, window.new_parser, job)
    frames = Frames(
        window.frame_bits,
        window.literals,
        window.literal_counts,
        tokens,
        token_starts=np.concatenate([[0], np.cumsum(window.token_counts)]).astype(np.int64),
    )
    return frames, np.sum([parser.speller.uses for parser in parsers], axis=0)


def encode(packed: U8, count: int, effort: Effort, frame: int, job: Job) -> bytes:
    frames, uses = _parse(packed, count, effort, frame, job)
    parts = writer.write_payload(frames, uses, effort.context_bits, job)
    return joined([bytes([effort.depth]), *parts])
