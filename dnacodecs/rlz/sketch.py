"""Tells, for next to nothing, how much of a block repeats earlier records."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, I64, U8, Struct, kernel, step
from dnacodecs.kernels.packing import LOW_BITS, reverse_complement
from dnacodecs.kernels.primitives import (
    Vector,
    lane_bits,
    load,
    prefetch,
    reinterpret,
    shift_right,
    stack_buffer,
    store,
    trailing_zeros,
)
from dnacodecs.kernels.words import word_at
from dnacodecs.rlz.anchors import WIDTH, scramble

#: About how many bases a sample stands for.
SPACING = 1024
_BITS = 25
# Words of 32 bases: in a vector, and looked at before their samples are taken.
_WORDS, _BATCH = 4, 64
_BYTES = 8 * _WORDS
#: Among the samples, it marks the start of a record.
_RECORD = -1
_WHOLE = 1 << 32


class _Seen(Struct):
    bits: U8
    #: The samples of the record that has not ended yet.
    waiting: I64
    waiting_count: int = 0
    set_bits: int = 0


def take_samples(packed: U8, count: int, record_starts: I32) -> I64:
    """Hashes of 64-mers that their own bases pick, the same on either strand."""
    samples = np.empty(8 * count // SPACING + 16, np.int64)
    return samples[: _sample(packed, count, record_starts, samples)]


class RepeatSketch:
    """A record's own repeats do not count: a satellite is no sign of a second genome."""

    def __init__(self) -> None:
        self._seen = _Seen(np.zeros(1 << _BITS - 3, np.uint8), np.empty(0, np.int64))

    def repeated_share(self, samples: I64) -> float:
        seen = self._seen
        if seen.waiting_count + len(samples) > len(seen.waiting):
            seen.waiting = np.resize(seen.waiting, 2 * (seen.waiting_count + len(samples)))
        by_chance, share = seen.set_bits / (1 << _BITS), _repeated_share(seen, samples) / _WHOLE
        return max(share - by_chance, 0) / max(1 - by_chance, 1 / 8)


@step
def _hash(packed: U8, position: int) -> int:
    word = word_at(packed, position)
    return shift_right(scramble(min(word, reverse_complement(word, 32))), 64 - _BITS)


@step
def _pair(packed: U8, at: int, first: int) -> Vector:
    """As `pair_differences`, for `_WORDS` words from this byte on."""
    return _words_at(packed, at, first) ^ _words_at(packed, at, WIDTH - 1 - first)


@step
def _words_at(packed: U8, at: int, base: int) -> Vector:
    at, shift = at + (base >> 2), (base & 3) << 1
    low, high = load(packed, at, _BYTES), load(packed, at + 1, _BYTES)
    return reinterpret(np.uint64, low) >> shift | reinterpret(np.uint64, high) << 8 - shift


@step
def _picked(packed: U8, at: int) -> Vector:
    """As `anchor_bits`, and then by three more pairs."""
    first, second, third = _pair(packed, at, 12), _pair(packed, at, 14), _pair(packed, at, 9)
    fourth, fifth = _pair(packed, at, 6), _pair(packed, at, 2)
    low_set, high_set = first & second, first & third & fourth
    low_clear, high_clear = third | fourth | fifth, second | fifth
    return low_set & high_set >> 1 & ((low_clear | high_clear >> 1) ^ -1) & LOW_BITS


@kernel
def _sample(packed: U8, count: int, record_starts: I32, samples: I64) -> int:
    taken, record, words = 0, 0, stack_buffer(np.int64, _BATCH)
    for first in range(32, count - 96, 32 * _BATCH):
        size, found = min((count - 96 - first + 31) >> 5, _BATCH), 0
        for word in range(0, size, _WORDS):
            picked = _picked(packed, (first >> 2) + 8 * word)
            store(words, word, picked)
            found |= lane_bits(picked != 0) << word
        found &= shift_right(-1, _BATCH - size)
        while found and taken + 3 < len(samples):
            word, before, found = trailing_zeros(found), record, found & found - 1
            position = first + 32 * word + (trailing_zeros(words[word]) >> 1)
            while record < len(record_starts) and record_starts[record] <= position:
                record += 1
            samples[taken] = _RECORD
            taken += record > before
            samples[taken] = _hash(packed, position - 16) ^ _hash(packed, position + 16)
            taken += 1
    samples[taken] = _RECORD
    return taken + (record < len(record_starts))


@step
def _see(seen: _Seen, samples: I64) -> None:
    for at in range(len(samples)):
        seen.set_bits += ~seen.bits[samples[at] >> 3] >> (samples[at] & 7) & 1
        seen.bits[samples[at] >> 3] |= 1 << (samples[at] & 7)


@kernel
def _repeated_share(seen: _Seen, samples: I64) -> int:
    """The share of the samples that earlier records had, out of `_WHOLE`."""
    found = count = 0
    for at in range(len(samples)):
        prefetch(seen.bits, samples[min(at + 16, len(samples) - 1)] >> 3)
        sample = samples[at]
        if sample == _RECORD:
            _see(seen, seen.waiting[: seen.waiting_count])
            seen.waiting_count = 0
        else:
            found, count = found + (seen.bits[sample >> 3] >> (sample & 7) & 1), count + 1
            seen.waiting[seen.waiting_count] = sample
            seen.waiting_count += 1
    return found * _WHOLE // max(count, 1)
