"""Entropy-codes a window's frames into a payload."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from dnacodecs.kernels import I32, I64, U8, U16, U32, Struct, kernel, step
from dnacodecs.kernels.framed import tables
from dnacodecs.kernels.framed.batch_writer import (
    LANES,
    SPARE_WORDS,
    Batch,
    by_literal,
    encode_batch,
    new_batch,
)
from dnacodecs.kernels.framed.numbers import encode_numbers
from dnacodecs.kernels.framed.reader import MAX_FRAMES
from dnacodecs.kernels.framed.tables import COST_BITS, SCALE, SYMBOLS
from dnacodecs.kernels.primitives import choose, copy, shift_right
from dnacodecs.kernels.varint import varint

if TYPE_CHECKING:
    from dnacodecs.codecs.contract import Job

#: A token is `table << 8 | symbol`, or this flag with `width << 16 | bits` for plain bits.
PLAIN_BITS = 1 << 31
#: A window is coded in about so many tasks, of no fewer bytes than this.
_TASKS, _LEAST_TASK = 16, 1 << 19


class Frames(Struct):
    """What a codec made of a window. Frame f's literals start at `f << (frame_bits - 2)`."""

    frame_bits: int
    literals: U8
    literal_counts: I32
    tokens: U32
    #: Where each frame's tokens start, and where the last one's end.
    token_starts: I64


def usable_frame_bits(frame: int, count: int) -> int:
    """The logarithm of the frame size: as asked, unless that would make too many frames."""
    return max(frame.bit_length() - 1, ((count - 1) // MAX_FRAMES).bit_length())


def literal_frames(packed: U8, count: int, frame_bits: int) -> Frames:
    """A window as nothing but literals."""
    size, stride = (count + 3) // 4, 1 << frame_bits - 2
    counts = np.minimum(size - np.arange(0, size, stride), stride).astype(np.int32)
    no_tokens = np.zeros(len(counts) + 1, np.int64)
    return Frames(frame_bits, packed, counts, np.empty(0, np.uint32), no_tokens)


@kernel
def _count_literals(frames: Frames, stride: int, context_bits: int, counts: I64) -> None:
    literals, shift = frames.literals, 8 - context_bits
    for frame in range(0, len(frames.literal_counts), stride):
        first, previous = frame << (frames.frame_bits - 2), 0
        for at in range(first, first + frames.literal_counts[frame]):
            counts[(previous >> shift) << 8 | literals[at]] += 1
            previous = literals[at]


def count_literals(frames: Frames, context_bits: int, most_bytes: int) -> I64:
    """How often each byte follows each context, estimated from a sample in a large window."""
    stride = int(frames.literal_counts.sum()) // most_bytes | 1
    counts = np.zeros(SYMBOLS << context_bits, np.int64)
    _count_literals(frames, stride, context_bits, counts)
    return counts * stride + (stride > 1)  # What the sample missed must stay possible.


def _literal_roots(frames: Frames, most_context_bits: int) -> tuple[int, I32]:
    """The number of context bits that pays best, and its tables."""
    counts = count_literals(frames, most_context_bits, 1 << 18 + most_context_bits * 2 // 3)
    uniform = np.ones(SYMBOLS, np.int32)
    best = int(counts.sum()) * 8, 0, uniform
    for bits in range(0, most_context_bits + 1, 2):
        merged = counts.reshape(1 << bits, -1, SYMBOLS).sum(axis=1).ravel()
        roots = tables.roots_of(merged)
        cost = (int(tables.costs_of(roots) @ merged) >> COST_BITS) + 8 * len(encode_numbers(roots))
        if cost >= best[0]:
            break
        best = cost, bits, roots
    return best[1:]


class _Coder(Struct):
    frames: Frames
    token_tables: I64
    #: The words in each frame.
    sizes: I32


class _Lane(Struct):
    """One frame's rANS stream, and where its next word goes."""

    state: int
    out: int


@step
def _make_room(lane: _Lane, words: U16, limit: int) -> int:
    words[lane.out] = lane.state
    is_full = lane.state >= limit
    lane.out += is_full
    return choose(is_full, lane.state >> 16, lane.state)


@step
def _put_symbol(lane: _Lane, words: U16, entry: int) -> None:
    limit = entry & 0xFFF8_0000
    state = _make_room(lane, words, limit)
    quotient = (state * shift_right(entry, 32)) >> (entry & 63)
    lane.state = state + (entry >> 6 & 0x1FFF) + quotient * (SCALE - (limit >> 19))


@step
def _finish_frame(coder: _Coder, lane: _Lane, words: U16, frame: int) -> None:
    frames = coder.frames
    for at in range(frames.token_starts[frame + 1] - 1, frames.token_starts[frame] - 1, -1):
        token = frames.tokens[at]
        if token & PLAIN_BITS:
            width = token >> 16 & 15
            lane.state = _make_room(lane, words, 1 << (31 - width)) << width | token & 0xFFFF
        else:
            _put_symbol(lane, words, coder.token_tables[token])
    while lane.state:
        lane.state = _make_room(lane, words, 0)


@kernel
def _encode_frames(
    coder: _Coder, batch: Batch, first: int, last: int, scratch: U16, out: U16
) -> int:
    frames, room, size = coder.frames, len(scratch) // LANES, 0
    for group in range(first, last, LANES):
        for number in range(LANES):
            frame = group + number
            batch.firsts[number], batch.outs[number] = frame << frames.frame_bits - 2, number * room
            batch.counts[number] = frames.literal_counts[frame] if frame < last else 0
        encode_batch(batch, scratch)
        for number in range(min(LANES, last - group)):
            lane = _Lane(batch.states[number], batch.outs[number])
            _finish_frame(coder, lane, scratch, group + number)
            coder.sizes[group + number] = words = lane.out - number * room
            copy(out, size, scratch, number * room, words)
            size += words
    return size


def write_payload(frames: Frames, token_counts: I64, context_bits: int, job: Job) -> list[Any]:
    """The payload, in parts. `token_counts` has a row for each of the codec's own tables."""
    token_roots = tables.roots_of(token_counts)
    context_bits, literal_roots = _literal_roots(frames, context_bits)
    count = len(frames.literal_counts)
    coder = _Coder(frames, tables.encoding_tables(token_roots), np.zeros(count, np.int32))
    literal_table = by_literal(tables.encoding_tables(literal_roots))
    most_words = frames.literal_counts + np.diff(frames.token_starts) + 3
    per_task = max(_LEAST_TASK >> frames.frame_bits - 2, -(-count // (_TASKS * LANES)) * LANES)

    def encode(first: int) -> U16:
        bounds = most_words[first : first + per_task]
        scratch = np.empty(LANES * (bounds.max() + SPARE_WORDS), np.uint16)
        batch = new_batch(frames.literals, literal_table, context_bits)
        out = np.empty(bounds.sum(), np.uint16)
        return out[: _encode_frames(coder, batch, first, first + len(bounds), scratch, out)]

    coded = job.map(encode, range(0, count, per_task))
    numbers = encode_numbers(np.concatenate([token_roots, literal_roots, coder.sizes]))
    return [bytes([frames.frame_bits, context_bits]), varint(len(numbers)), numbers, *coded]
