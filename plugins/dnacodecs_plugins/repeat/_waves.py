"""Parses a window in waves of slices, which gives the same bytes on any number of threads.

The slices of a wave are parsed at once. Each sees the waves before it, and itself. Then their
seeds go into the shared table, a part of it at a time, and their tokens are collected.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from dnacodecs import Job
from dnacodecs.kernels import I64, U32, Struct, kernel, routine, step
from dnacodecs.kernels.buffers import spare
from dnacodecs.kernels.calls import bound, keep_alive, struct_address, struct_at
from dnacodecs.kernels.matching.seeds import insert_seeds
from dnacodecs.kernels.primitives import copy, divide
from dnacodecs.kernels.turns import Turns, await_done, end_turn, new_turns, take_turn
from dnacodecs_plugins.repeat._parser import Parser, parse_slice

SLICES = 8
LARGEST_SLICE = 1 << 19
_SMALLEST_SLICE = 1 << 16
#: Slices cannot see each other, so a wave is at most this fraction of all that went before.
_WAVE_SHARE = 8
#: A thread that fills one part of the table still reads all the seeds.
_MOST_TABLE_PARTS = 3
#: Few genomes have more tokens than one for so many bases.
_BASES_PER_TOKEN = 32
#: After so many, progress is reported and the run may stop.
_WAVES_AT_ONCE = 8


def _plan(count: int, frame_bits: int) -> tuple[I64, I64]:
    """Where each wave starts and the last one ends, and the size of each one's slices."""
    edges, sizes = [0], []
    while (start := edges[-1]) < count:
        room = start // _WAVE_SHARE
        size = min(max(room // SLICES, _SMALLEST_SLICE), LARGEST_SLICE) >> frame_bits << frame_bits
        edges.append(min(start + min(max(room // size & ~1, 1), SLICES) * size, count))
        sizes.append(size)
    return np.array(edges, np.int64), np.array(sizes, np.int64)


class _Waves(Struct):
    edges: I64
    sizes: I64
    #: The address of the parser of each slice of a wave.
    parsers: I64
    table_parts: int
    turns: Turns
    tokens: U32
    token_count: int = 0
    #: Waves from this one on are left for a later call.
    end: int = 0
    #: Whether the tokens of the wave before that are still with its parsers, for lack of room.
    is_full: bool = False


@step
def _slices(waves: _Waves, wave: int) -> int:
    size = waves.sizes[wave]
    return divide(waves.edges[wave + 1] - waves.edges[wave] + size - 1, size)


@routine
def _collect_tokens(waves: _Waves, wave: int) -> int:
    """Give how many there are with this wave's, which are left if there is no room for them."""
    total = waves.token_count
    for at in range(_slices(waves, wave)):
        speller = struct_at(Parser, waves.parsers[at]).speller
        if total + speller.token_count <= len(waves.tokens):
            copy(waves.tokens, total, speller.tokens, 0, speller.token_count)
        total += speller.token_count
    waves.is_full = total > len(waves.tokens)
    if waves.is_full:
        waves.end = wave + 1
    else:
        waves.token_count = total
    return total


@kernel
def _collect(waves: _Waves, wave: int) -> int:
    return _collect_tokens(waves, wave)


@step
def _parse(waves: _Waves, wave: int, number: int) -> None:
    start = waves.edges[wave] + number * waves.sizes[wave]
    stop = min(start + waves.sizes[wave], waves.edges[wave + 1])
    parse_slice(struct_at(Parser, waves.parsers[number]), waves.edges[wave], start, stop)


@step
def _reap(waves: _Waves, wave: int, part: int, parts: int) -> None:
    for at in range(_slices(waves, wave)):
        parser = struct_at(Parser, waves.parsers[at])
        insert_seeds(parser.shared, parser.kept[1 : 1 + parser.kept[0]], part, parts)
    if part == 0:
        _collect_tokens(waves, wave)


@kernel
def _work(waves: _Waves, first: int, last: int, thread: int) -> None:
    """A wave's tasks are its slices, and then the parts of the table."""
    turn, before = take_turn(waves.turns), 0
    for wave in range(first, last):
        slices = _slices(waves, wave)
        parts = min(waves.table_parts, slices)
        while turn < before + slices + parts:
            is_slice = turn < before + slices
            await_done(waves.turns, thread, before if is_slice else before + slices)
            if wave < waves.end and is_slice:
                _parse(waves, wave, turn - before)
            elif wave < waves.end:
                _reap(waves, wave, turn - before - slices, parts)
            end_turn(waves.turns)
            turn = take_turn(waves.turns)
        before += slices + parts


def parse_waves(
    count: int, frame_bits: int, new_parser: Callable[[int], Parser], job: Job
) -> tuple[U32, list[Parser]]:
    """The tokens, and the parsers that it took. `new_parser` is told a slice's place in a wave."""
    edges, sizes = _plan(count, frame_bits)
    slices = (-(-np.diff(edges) // sizes)).tolist()
    parsers = [new_parser(number) for number in range(max(slices, default=1))]
    waves = _Waves(
        edges,
        sizes,
        parsers=np.array([struct_address(parser) for parser in parsers], np.int64),
        table_parts=min(job.threads, _MOST_TABLE_PARTS),
        turns=new_turns(min(job.threads, len(parsers))),
        tokens=spare(count // _BASES_PER_TOKEN * 4).view(np.uint32),
    )
    keep_alive(waves, parsers)
    work, first = bound(_work, waves), 0
    while first < len(sizes):
        waves.end = last = min(first + _WAVES_AT_ONCE, len(sizes))
        waves.turns.taken = waves.turns.done = 0
        threads = min(job.threads, max(slices[first:last]))
        job.map(functools.partial(work, first, last), range(threads))
        if waves.is_full:
            _make_room(waves)
        job.advance(edges.item(waves.end) - edges.item(first))
        first = waves.end
    return waves.tokens[: waves.token_count], parsers


def _make_room(waves: _Waves) -> None:
    wave, earlier = waves.end - 1, waves.tokens[: waves.token_count]
    waves.tokens = np.empty(2 * _collect(waves, wave), np.uint32)
    waves.tokens[: len(earlier)] = earlier
    _collect(waves, wave)
