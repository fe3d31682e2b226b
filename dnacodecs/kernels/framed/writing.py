"""Entropy-codes a window's frames into a payload."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from dnacodecs.kernels import I32, I64, U8, U16, U32, Struct, kernel, routine, step
from dnacodecs.kernels.framed import tables
from dnacodecs.kernels.framed.numbers import encode_numbers
from dnacodecs.kernels.framed.reading import MAX_FRAMES
from dnacodecs.kernels.framed.tables import COST_BITS, SCALE, SYMBOLS
from dnacodecs.kernels.primitives import choose, copy, shift_right
from dnacodecs.kernels.varint import varint

if TYPE_CHECKING:
    from dnacodecs.codec import Job

#: A token is `table << 8 | symbol`, or this flag with `width << 16 | bits` for plain bits.
PLAIN_BITS = 1 << 31
MAX_PLAIN_BITS = 15
_TASK_BYTES = 1 << 19
_SAMPLE_BYTES = 1 << 22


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


def count_literals(frames: Frames, context_bits: int, most_bytes: int = _SAMPLE_BYTES) -> I64:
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
    literal_tables: I64
    context_shift: int
    #: The words in each frame.
    sizes: I32


class _Lane(Struct):
    """One frame's rANS stream. Its literals are coded from `at` down to `first`."""

    state: int = 0
    out: int = 0
    at: int = 0
    first: int = 0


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
def _put_literal(coder: _Coder, lane: _Lane, words: U16, at: int) -> None:
    literals = coder.frames.literals
    context = literals[at - 1] >> coder.context_shift
    _put_symbol(lane, words, coder.literal_tables[context << 8 | literals[at]])


@step
def _pending(lane: _Lane, otherwise: _Lane) -> _Lane:
    return lane if lane.at > lane.first else otherwise


@routine
def _put_literals(coder: _Coder, words: U16, a: _Lane, b: _Lane, c: _Lane, d: _Lane) -> None:
    """All but each frame's first literal. A finished lane repeats another's work, harmlessly."""
    while True:
        some = _pending(a, _pending(b, _pending(c, d)))
        if some.at <= some.first:
            return
        a, b, c, d = _pending(a, some), _pending(b, some), _pending(c, some), _pending(d, some)
        steps = min(a.at - a.first, b.at - b.first, c.at - c.first, d.at - d.first)
        w, x = _Lane(a.state, a.out, a.at), _Lane(b.state, b.out, b.at)
        y, z = _Lane(c.state, c.out, c.at), _Lane(d.state, d.out, d.at)
        for done in range(steps):
            _put_literal(coder, w, words, w.at - done)
            _put_literal(coder, x, words, x.at - done)
            _put_literal(coder, y, words, y.at - done)
            _put_literal(coder, z, words, z.at - done)
        for lane, moved in ((a, w), (b, x), (c, y), (d, z)):
            lane.state, lane.out, lane.at = moved.state, moved.out, moved.at - steps


@routine
def _finish_frame(coder: _Coder, lane: _Lane, words: U16, frame: int) -> None:
    frames = coder.frames
    if frames.literal_counts[frame]:
        _put_symbol(lane, words, coder.literal_tables[frames.literals[lane.first]])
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
def _encode_frames(coder: _Coder, first: int, last: int, scratch: U16, out: U16) -> int:
    frames, room, size = coder.frames, len(scratch) >> 2, 0
    lanes = (_Lane(), _Lane(), _Lane(), _Lane())
    for group in range(first, last, 4):
        for number in range(4):
            lane, frame = lanes[number], group + number
            lane.state, lane.out, lane.first = 0, number * room, frame << (frames.frame_bits - 2)
            lane.at = lane.first + (frames.literal_counts[frame] if frame < last else 0) - 1
        _put_literals(coder, scratch, lanes[0], lanes[1], lanes[2], lanes[3])
        for number in range(min(4, last - group)):
            _finish_frame(coder, lanes[number], scratch, group + number)
            coder.sizes[group + number] = words = lanes[number].out - number * room
            copy(out, size, scratch, number * room, words)
            size += words
    return size


def write_payload(frames: Frames, token_counts: I64, context_bits: int, job: Job) -> list[bytes]:
    """The payload, in parts. `token_counts` has a row for each of the codec's own tables."""
    token_roots = tables.roots_of(token_counts)
    context_bits, literal_roots = _literal_roots(frames, context_bits)
    count = len(frames.literal_counts)
    coder = _Coder(
        frames,
        token_tables=tables.encoding_tables(token_roots),
        literal_tables=tables.encoding_tables(literal_roots),
        context_shift=8 - context_bits,
        sizes=np.zeros(count, np.int32),
    )
    most_words = frames.literal_counts + np.diff(frames.token_starts) + 3
    per_task = max(_TASK_BYTES >> frames.frame_bits - 2, 4)

    def encode(first: int) -> bytes:
        bounds = most_words[first : first + per_task]
        scratch, out = np.empty(4 * bounds.max(), np.uint16), np.empty(bounds.sum(), np.uint16)
        return out[: _encode_frames(coder, first, first + len(bounds), scratch, out)].tobytes()

    coded = job.map(encode, range(0, count, per_task))
    numbers = encode_numbers(np.concatenate([token_roots, literal_roots, coder.sizes]))
    return [bytes([frames.frame_bits, context_bits]), varint(len(numbers)), numbers, *coded]
