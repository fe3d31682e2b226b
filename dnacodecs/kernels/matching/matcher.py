"""Seeds, their table and extension behind one struct, for kernels that need no more control.

`find_repeats` makes one quick pass with it: at each free seed, the longest that the table offers.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from dnacodecs.errors import OptionError
from dnacodecs.kernels import I64, U8, Struct, kernel, routine, step
from dnacodecs.kernels.matching import seeds
from dnacodecs.kernels.matching.diagonals import Match, align, differences, source_of
from dnacodecs.kernels.matching.extension import BIT, CELL_BITS, MARGIN, Text, reach
from dnacodecs.kernels.matching.repeats import Repeats, checked_bases, repeats_of
from dnacodecs.kernels.matching.seeds import Sampler, SeedTable, position_of
from dnacodecs.kernels.packing import pack
from dnacodecs.kernels.slices import slices
from dnacodecs.kernels.words import FORWARD, REVERSE, first_bases

#: The most positions that one call of `sample` looks at.
STRETCH = 4096


class Matcher(Struct):
    """A sequence and the seeds remembered in it. `new_matcher` makes one."""

    #: What the last call of `sample` found.
    seeds: I64
    _text: Text
    _count: int
    _sampler: Sampler
    _table: SeedTable


def new_matcher(bases: U8, seed_length: int = 20, spacing: int = 8, ways: int = 4) -> Matcher:
    if seed_length not in range(8, 33, 2):
        raise OptionError(f"seed_length must be even and from 8 to 32, not {seed_length}")
    if spacing not in (1 << bits for bits in range(1, 9)):
        raise OptionError(f"spacing must be a power of two from 2 to 256, not {spacing}")
    if ways not in range(1, 65):
        raise OptionError(f"ways must be from 1 to 64, not {ways}")
    packed, count = pack(checked_bases(bases)), len(bases)
    # Every depth stays 0, so no source is too deep.
    text = Text(packed, np.zeros((count >> CELL_BITS) + 4, np.uint8), 1, 2 * BIT)
    sampler = Sampler(packed, seed_length, int(spacing).bit_length() - 1)
    found = np.empty(seeds.most_seeds(sampler, STRETCH), np.int64)
    return Matcher(found, text, count, sampler, seeds.new_table(count // spacing, ways, count))


@step
def sample(matcher: Matcher, start: int, stop: int) -> int:
    """Put the seeds that start in a range into `matcher.seeds`, in order, and count them."""
    stop = min(stop, start + STRETCH, matcher._count - matcher._sampler.length + 1)
    return seeds.find_seeds(matcher._sampler, max(start, 0), stop, matcher._table, matcher.seeds)


@step
def remember(matcher: Matcher, seed: int) -> None:
    if seeds.position_of(seed) >= MARGIN:
        seeds.insert(matcher._table, seeds.bucket_of(matcher._table, seed), seed)


@routine
def recall(matcher: Matcher, seed: int, way: int) -> int:
    """The diagonal to an earlier seed with the same bases on either strand, or 0."""
    table, length, position = matcher._table, matcher._sampler.length, seeds.position_of(seed)
    entry = table.entries[seeds.bucket_of(table, seed) + way] if 0 <= way < table.ways else 0
    if entry == 0 or not seeds.is_hit(table, entry, seeds.entry_of(table, seed)):
        return 0
    match = Match()
    align(match, seed, seeds.place_of(table, entry), length)
    if source_of(match, position) >= position:
        return 0
    is_other = first_bases(differences(matcher._text.packed, match, position), length)
    return 0 if is_other else match.anchor


@routine
def extend(matcher: Matcher, diagonal: int, position: int, floor: int) -> tuple[int, int]:
    """The start and stop of the best repeat around a position, from `floor` on."""
    match = Match(diagonal, FORWARD if diagonal < 0 else REVERSE)
    source = source_of(match, position)
    if not (MARGIN <= source < position < matcher._count and floor <= position):
        return position, position
    room_before, room_after = position - floor, matcher._count - position
    if diagonal < 0:
        room_before = min(room_before, source - MARGIN)
    else:  # The source comes up to meet the start, and runs down as the copy goes on.
        room_before = min(room_before, (position - source - 1) >> 1)
        room_after = min(room_after, source - MARGIN + 1)
    before = reach(matcher._text, match, position, -1, room_before)
    return position - before, position + reach(matcher._text, match, position, 1, room_after)


if TYPE_CHECKING:
    from dnacodecs.codecs.contract import Job

#: A shorter repeat saves about what it costs to describe.
_SHORTEST = 32
_WAYS = 4


class _Search(Struct):
    matcher: Matcher
    found: Repeats
    count: int = 0
    #: Where the last repeat stops.
    floor: int = 0


def find_repeats(bases: U8, job: Job | None = None) -> Repeats:
    """Approximate repeats on both strands, in order and apart."""
    matcher = new_matcher(bases, ways=_WAYS)
    columns = np.empty((3, len(bases) // _SHORTEST), np.int32)
    search = _Search(matcher, Repeats(*columns))
    for start, stop in slices(len(bases), job, reported=False):
        _search_slice(search, start, stop)
    return repeats_of(*columns[:, : search.count])


@kernel
def _search_slice(search: _Search, start: int, stop: int) -> None:
    matcher = search.matcher
    for first in range(start, stop, STRETCH):
        for at in range(sample(matcher, first, stop)):
            seed = matcher.seeds[at]
            if position_of(seed) >= search.floor:
                _take_longest(search, seed)
            remember(matcher, seed)


@step
def _take_longest(search: _Search, seed: int) -> None:
    found, longest = search.found, _SHORTEST - 1
    for way in range(_WAYS):
        diagonal = recall(search.matcher, seed, way)
        start, stop = extend(search.matcher, diagonal, position_of(seed), search.floor)
        if stop - start > longest:
            found.start[search.count], found.stop[search.count] = start, stop
            found.diagonal[search.count], longest = diagonal, stop - start
    if longest >= _SHORTEST:
        search.floor = found.stop[search.count]
        search.count += 1
