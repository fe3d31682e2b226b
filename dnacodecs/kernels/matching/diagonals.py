"""Matches on packed bases, compared with their sources 32 at a time."""

from __future__ import annotations

from dnacodecs.kernels import U8, Struct, step
from dnacodecs.kernels.matching.seeds import position_of
from dnacodecs.kernels.packing import LOW_BITS, reverse_complement
from dnacodecs.kernels.words import FORWARD, REVERSE, word_at


class Match(Struct):
    """Positions `start` to `stop`, where position p reads `anchor + strand * p`."""

    anchor: int = 0
    strand: int = 0
    start: int = 0
    stop: int = 0
    gain: int = 0


@step
def align(match: Match, seed: int, place: int, seed_length: int) -> None:
    """Put a match on the diagonal that pairs a seed with an earlier place of the same bases."""
    position = position_of(seed)
    match.anchor, match.strand = (place >> 1) - position, FORWARD
    if (place ^ seed) & 1:
        match.anchor, match.strand = (place >> 1) + seed_length - 1 + position, REVERSE


@step
def assign(target: Match, match: Match) -> None:
    target.anchor, target.strand, target.gain = match.anchor, match.strand, match.gain
    target.start, target.stop = match.start, match.stop


@step
def source_of(match: Match, position: int) -> int:
    return match.anchor + match.strand * position


@step
def differences(packed: U8, match: Match, position: int) -> int:
    """The XOR of 32 bases with their sources."""
    source = source_of(match, position)
    if match.strand == FORWARD:
        return word_at(packed, position) ^ word_at(packed, source)
    return word_at(packed, position) ^ reverse_complement(word_at(packed, source - 31), 32)


@step
def mismatch_bits(difference: int) -> int:
    return (difference | difference >> 1) & LOW_BITS
