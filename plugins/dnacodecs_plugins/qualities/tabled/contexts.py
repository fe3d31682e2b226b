"""What the tabled model knows of a value before it decodes it.

A value's *setting* is what can be told without any qualities: its zone of the read, the read's
parity, and the bases around it. Its *key* adds the class of the previous value, and the trend of
those before that.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dnacodecs.kernels import I64, U8, Struct, kernel, routine, step
from dnacodecs.kernels.primitives import load, splat, store
from dnacodecs.kernels.varint import Cursor
from dnacodecs_plugins.qualities.alphabet import Alphabet

#: Settings are written a vector at a time, so their buffers have this much to spare.
SPARE = 32
MAX_KEYS = 1 << 16
#: A symbol's grade is what it adds to the trend, which is `TREND_BITS` wide.
GRADES, GRADE_SHIFT, TREND_BITS = 8, 8, 11
FIRST_TREND = 1 << TREND_BITS - 1

_MAX_SETTINGS = 256
_MAX_BASES = 4
_MAX_TRENDS = 16
_MAX_INERTIA = 7
_LONG_READ = 600
_VALUES_PER_KEY, _VALUES_PER_CELL = 300, 6
_SAMPLED_READS, _FEWEST_RICH = 256, 4


class Design(NamedTuple):
    """Each field is a byte of the payload."""

    zones: int
    zone_width: int
    parities: int
    #: How many bases count, and how many of them come before the value's own.
    bases: int
    bases_before: int
    trends: int
    inertia: int

    @property
    def settings(self) -> int:
        return self.zones * self.parities << 2 * self.bases

    @property
    def first_settings(self) -> int:
        """Settings under this one start a read, and so forget what came before."""
        return self.settings // self.zones if self.zones > 1 else 0

    @classmethod
    def read(cls, cursor: Cursor) -> Design:
        design = cls(*cursor.take(len(cls._fields)))
        if not (
            0 < design.settings <= _MAX_SETTINGS
            and design.zone_width > 0
            and design.parities <= 2
            and design.bases_before <= design.bases <= _MAX_BASES
            and 0 < design.trends <= _MAX_TRENDS
            and design.inertia <= _MAX_INERTIA
        ):
            raise cursor.error("has impossible contexts")
        return design


def choose_design(
    values: U8, lengths: I64, alphabet: Alphabet, is_thorough: bool
) -> tuple[Design, U8]:
    """A design with about as many keys as the values can train, and each symbol's class."""
    keys = len(values) // _VALUES_PER_KEY
    if are_long(lengths):
        bases = min(max(keys // 16, 1).bit_length() // 2, _MAX_BASES)
        trends = 4 if keys >= 4096 else 1
        design = Design(1, 1, 1, bases, bases // 2, trends, 0)
        return design, _classes(alphabet, 16 if is_thorough else 12)
    classes, parities = _classes(alphabet, 16), 1 + mates_alternate(values, lengths)
    trends = 8 if len(alphabet) > 8 or len(alphabet) <= 4 else 4
    longest = min(int(lengths.max()), _LONG_READ)
    affordable = keys // (trends * (int(classes[-1]) + 1) * parities)
    zones = min(max(affordable, 3), _MAX_SETTINGS // parities - 1)
    width = min(-(-max(longest - 2, 1) // (zones - 2)), 255)
    zones = min(zones, 3 + max(longest - 3, 0) // width)
    return Design(zones, width, parities, 0, 0, trends, 3), classes


def follow_each_other(values: U8, lengths: I64, alphabet: Alphabet) -> bool:
    """Whether a value tends to repeat the one before it, more than its cycle explains.

    Those of instruments do, and those of simulators seldom.
    """
    reads = min(len(lengths), _SAMPLED_READS)
    starts = np.cumsum(lengths[:reads]) - lengths[:reads]
    cycles = np.arange(1, max(np.sort(lengths[:reads]).item(reads // 2), 1))
    rows = values[starts[lengths[:reads] > len(cycles), None] + cycles]
    before = values[starts[lengths[:reads] > len(cycles), None] + cycles - 1]
    changes, by_chance = (np.count_nonzero(rows != x) for x in (before, np.roll(before, 2, 0)))
    return len(alphabet) > _FEWEST_RICH and bool(20 * changes < 19 * by_chance)


def with_own_base(design: Design, values: int, symbols: int, classes: int) -> Design:
    """A design for short reads that gives up some zones for the value's base."""
    cells = 4 * 8 * classes * design.parities * symbols
    zones = min(max(values // (_VALUES_PER_CELL * cells), 3), design.zones, 64 // design.parities)
    width = min(-(-(design.zones - 2) * design.zone_width // max(zones - 2, 1)), 255)
    zones = min(zones, 2 - (2 - design.zones) * design.zone_width // max(width, 1))
    return design._replace(zones=zones, zone_width=max(width, 1), bases=1, trends=8)


def with_bases(design: Design) -> Design:
    """A design for short reads that gives up most of its zones for two bases."""
    zones = min(design.zones, 16 // design.parities)
    width = min(-(-design.zones * design.zone_width // max(zones - 2, 1)), 255)
    return design._replace(zones=zones, zone_width=width, bases=2, bases_before=1)


def are_long(lengths: I64) -> bool:
    """Whether most values are in long reads, where bases say more than positions do."""
    return 2 * int(lengths[lengths > _LONG_READ].sum()) > int(lengths.sum())


def mates_alternate(values: U8, lengths: I64) -> bool:
    """Whether even and odd reads differ in their sums by more than chance explains."""
    ends = np.cumsum(lengths[: min(len(lengths), 1024) & ~1])
    if len(ends) == 0 or ends[-1] == 0:
        return False
    sums = np.diff(np.append(0, np.cumsum(values[: ends[-1]], dtype=np.int64))[ends], prepend=0)
    signs = np.sign(sums[::2] - sums[1::2])
    return int(signs.sum()) ** 2 > 16 * len(signs)


def _classes(alphabet: Alphabet, most: int) -> U8:
    """Neighbouring symbols share a class if there are too many, and rare ones first."""
    if len(alphabet) <= most:
        return np.arange(len(alphabet), dtype=np.uint8)
    weights = alphabet.weights.astype(np.int64)
    middles = (2 * np.cumsum(weights) - weights) * most // (2 * weights.sum())
    return np.unique(middles, return_inverse=True)[1].astype(np.uint8)


def grades(alphabet: Alphabet) -> U8:
    levels = alphabet.levels.astype(np.int64) - alphabet.levels[0]
    return (levels * GRADES // (levels[-1] + 1)).astype(np.uint8)


class Reads(Struct):
    """The reads of a block, ready to give the settings of any of its values."""

    ends: I64
    #: By position, up to where it stays the same: the setting's share that the zone makes.
    zones: U8
    #: What an odd read adds.
    odd: int
    bases: int
    bases_before: int


def prepare(design: Design, lengths: I64) -> Reads:
    positions = np.arange(design.zones * design.zone_width + 2 * SPARE)
    zones = np.minimum(positions, 2 + np.maximum(positions - 2, 0) // design.zone_width)
    shares = np.minimum(zones, design.zones - 1) * (design.settings // design.zones)
    odd = design.parities - 1 << 2 * design.bases
    return Reads(
        np.cumsum(lengths), shares.astype(np.uint8), odd, design.bases, design.bases_before
    )


@step
def _read_holding(ends: I64, at: int) -> int:
    low, high = 0, len(ends) - 1
    while low < high:
        middle = low + high >> 1
        low, high = (middle + 1, high) if ends[middle] <= at else (low, middle)
    return low


@step
def _put_zones(reads: Reads, start: int, stop: int, settings: U8) -> None:
    ends, zones, last = reads.ends, reads.zones, len(reads.zones) - SPARE
    at, read = start, _read_holding(ends, start)
    while at < stop:
        end, odd = min(ends[read], stop), (read & 1) * reads.odd
        first = ends[read - 1] if read else 0
        for place in range(at, end, SPARE):
            store(settings, place - start, load(zones, min(place - first, last), SPARE) + odd)
        at, read = end, read + 1


@step
def _add_bases(reads: Reads, residues: U8, settings: U8) -> None:
    """By vectors, except near the ends, beyond which there are no residues."""
    at, count, bases, before = 0, len(residues), reads.bases, reads.bases_before
    while at < count:
        if before <= at <= count - SPARE - _MAX_BASES:
            words = splat(np.uint8, SPARE, 0)
            for place in range(at - before, at - before + bases):
                words = words << 2 | load(residues, place, SPARE) >> 1 & 3
            store(settings, at, load(settings, at, SPARE) | words)
            at += SPARE
        else:
            word = 0
            for place in range(at - before, at - before + bases):
                word = word << 2 | (residues[place] >> 1 & 3 if 0 <= place < count else 0)
            settings[at] |= word
            at += 1


@routine
def put_settings(
    reads: Reads, start: int, size: int, residues: U8, first: int, settings: U8
) -> None:
    """Those of a part of `size` values from `start`, whose residues begin at `residues[first]`."""
    count = min(size, reads.ends[len(reads.ends) - 1] - start)
    _put_zones(reads, start, start + count, settings)
    if reads.bases:
        _add_bases(reads, residues[first : first + count], settings)
    for at in range(count, size):
        settings[at] = 0


@kernel
def find_settings(reads: Reads, start: int, size: int, residues: U8, settings: U8) -> None:
    put_settings(reads, start, size, residues, start, settings)
