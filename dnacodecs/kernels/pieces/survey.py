"""Tells, for next to nothing, how much of a block repeats earlier records."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, I64, U8, Struct, kernel, step
from dnacodecs.kernels.packing import reverse_complement
from dnacodecs.kernels.pieces.anchors import anchor_bits, pair_differences, scramble
from dnacodecs.kernels.primitives import prefetch, read_as, shift_right, trailing_zeros
from dnacodecs.kernels.words import word_at

#: About how many bases a sample stands for.
SPACING = 1024
_BITS = 25
#: Among the samples, it marks the start of a record.
_RECORD = -1


class _Seen(Struct):
    bits: U8
    set_bits: int = 0


def take_samples(packed: U8, count: int, record_starts: I32) -> I64:
    """Hashes of 64-mers that their own bases pick, the same on either strand."""
    samples = np.empty(8 * count // SPACING + 16, np.int64)
    return samples[: _sample(packed, count, record_starts, samples)]


class Survey:
    """A record's own repeats do not count: a satellite is no sign of a second genome."""

    def __init__(self) -> None:
        self._seen = _Seen(np.zeros(1 << _BITS - 3, np.uint8))
        self._open_record: list[I64] = []

    def repeated_share(self, samples: I64) -> float:
        marks = np.flatnonzero(samples == _RECORD)
        first, last = (marks.item(0), marks.item(-1)) if len(marks) else (len(samples),) * 2
        by_chance = self._seen.set_bits / (1 << _BITS)
        found = _count(self._seen, samples[:first])
        self._open_record.append(samples[:first])
        if len(marks):
            _add(self._seen, np.concatenate(self._open_record))
            found += _count_and_add(self._seen, samples[first : last + 1])
            found += _count(self._seen, samples[last + 1 :])
            self._open_record = [samples[last + 1 :]]
        share = found / max(len(samples) - len(marks), 1)
        return max(share - by_chance, 0) / max(1 - by_chance, 1 / 8)


@step
def _hash(packed: U8, position: int) -> int:
    word = word_at(packed, position)
    return shift_right(scramble(min(word, reverse_complement(word, 32))), 64 - _BITS)


@kernel
def _sample(packed: U8, count: int, record_starts: I32, samples: I64) -> int:
    taken = record = 0
    for start in range(32, count - 96, 32):
        low, high = (
            read_as(np.int64, packed, start >> 2),
            read_as(np.int64, packed, (start >> 2) + 8),
        )
        third, fourth = pair_differences(low, high, 9), pair_differences(low, high, 6)
        fifth = pair_differences(low, high, 2)
        bits = anchor_bits(low, high) & third >> 1 & ~third & fourth >> 1 & ~fourth
        bits &= ~(fifth >> 1 | fifth)
        if bits and taken + 3 < len(samples):
            position, before = start + (trailing_zeros(bits) >> 1), record
            while record < len(record_starts) and record_starts[record] <= position:
                record += 1
            samples[taken] = _RECORD
            taken += record > before
            samples[taken] = _hash(packed, position - 16) ^ _hash(packed, position + 16)
            taken += 1
    samples[taken] = _RECORD
    return taken + (record < len(record_starts))


@step
def _count_seen(seen: _Seen, samples: I64) -> int:
    found = 0
    for at in range(len(samples)):
        prefetch(seen.bits, samples[min(at + 16, len(samples) - 1)] >> 3)
        found += seen.bits[samples[at] >> 3] >> (samples[at] & 7) & 1
    return found


@step
def _see(seen: _Seen, samples: I64) -> None:
    for at in range(len(samples)):
        seen.set_bits += ~seen.bits[samples[at] >> 3] >> (samples[at] & 7) & 1
        seen.bits[samples[at] >> 3] |= 1 << (samples[at] & 7)


@kernel
def _count(seen: _Seen, samples: I64) -> int:
    return _count_seen(seen, samples)


@kernel
def _add(seen: _Seen, samples: I64) -> None:
    _see(seen, samples)


@kernel
def _count_and_add(seen: _Seen, samples: I64) -> int:
    """For whole records: the samples start and end with a mark."""
    found = first = 0
    for at in range(1, len(samples)):
        if samples[at] == _RECORD:
            found += _count_seen(seen, samples[first + 1 : at])
            _see(seen, samples[first + 1 : at])
            first = at
    return found
