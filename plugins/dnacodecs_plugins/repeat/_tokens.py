"""Spells a frame's copies as tokens, and gathers the literals between them."""

from __future__ import annotations

from dnacodecs.kernels import I32, I64, U8, U32, Struct, routine, step
from dnacodecs.kernels.framed.reader import MAX_PLAIN_BITS
from dnacodecs.kernels.framed.writer import PLAIN_BITS
from dnacodecs.kernels.matching.diagonals import Match, differences, mismatch_bits, source_of
from dnacodecs.kernels.primitives import bit_length, trailing_zeros
from dnacodecs.kernels.words import FORWARD, first_bases, xor_range
from dnacodecs_plugins.repeat import _syntax as syntax
from dnacodecs_plugins.repeat._matches import is_near
from dnacodecs_plugins.repeat._syntax import History, gap_table, next_gap_level, remember


def most_tokens(bases: int) -> int:
    """A copy has 8 bases or more, and takes a token for each and 7 besides. A frame takes one."""
    return bases * 15 // 8 + bases // 32 + 8


class Speller(Struct):
    packed: U8
    frame_bits: int
    # The whole window's, which each frame has its own place in.
    literals: U8
    literal_counts: I32
    token_counts: I64
    # One slice's tokens, and the uses of each symbol in all of this speller's slices.
    tokens: U32
    uses: I64
    history: History
    token_count: int = 0
    frame_start: int = 0
    frame_stop: int = 0
    first_token: int = 0
    position: int = 0
    literal_position: int = 0
    copies: int = 0


@step
def _put_symbol(speller: Speller, table: int, symbol: int) -> None:
    speller.tokens[speller.token_count] = table << 8 | symbol
    speller.token_count += 1
    speller.uses[table << 8 | symbol] += 1


@step
def _put_bits(speller: Speller, value: int, width: int) -> None:
    speller.tokens[speller.token_count] = PLAIN_BITS | width << 16 | value & ((1 << width) - 1)
    speller.token_count += width > 0


@routine
def _put_length(speller: Speller, table: int, length: int, tag_bits: int, tag: int) -> None:
    """A class of lengths, with a tag below it in the same symbol, and the place in the class."""
    width, length_class = 0, length
    if length >= syntax.DIRECT_LENGTHS:
        width = bit_length(length) - 3
        length_class = 4 * width + 16 + (length >> width)
    _put_symbol(speller, table, length_class << tag_bits | tag)
    _put_bits(speller, length, width)


@step
def _put_source(speller: Speller, match: Match) -> int:
    """Spell where a copy reads, and give the table of its first gap."""
    history, centre = speller.history, syntax.NEAR + syntax.NEAR_REACH
    shifts_last, table = is_near(history.anchor, history.strand, match), syntax.FIRST_NEAR_GAP
    if shifts_last:
        _put_symbol(speller, syntax.SOURCES, centre + match.anchor - history.anchor)
    elif is_near(history.older_anchor, history.older_strand, match):
        symbol = centre + 2 * syntax.NEAR_REACH + match.anchor - history.older_anchor
        _put_symbol(speller, syntax.SOURCES, symbol)
    else:
        distance, table = match.start - source_of(match, match.start), syntax.FIRST_FAR_GAP
        width = max(bit_length(distance) - 2, 0)
        strand = 0 if match.strand == FORWARD else syntax.FAR_REVERSE
        _put_symbol(speller, syntax.SOURCES, strand + 2 * width + (distance >> width))
        _put_bits(speller, distance, min(width, MAX_PLAIN_BITS))
        _put_bits(speller, distance >> MAX_PLAIN_BITS, max(width - MAX_PLAIN_BITS, 0))
    remember(history, match.anchor, match.strand, shifts_last)
    return table


@step
def _put_gap(speller: Speller, table: int, gap: int, xor: int) -> None:
    while gap >= syntax.LONG_GAP_BASES:
        _put_symbol(speller, table, syntax.LONG_GAP)
        gap -= syntax.LONG_GAP_BASES
    _put_length(speller, table, gap, 2, xor)


@step
def _take_literals(speller: Speller, stop: int) -> None:
    start, speller.literal_position = (
        speller.literal_position,
        speller.literal_position + stop - speller.position,
    )
    xor_range(
        speller.literals, start, speller.literal_position, speller.packed, speller.position, FORWARD
    )


@step
def start_frame(speller: Speller, start: int, stop: int) -> None:
    speller.frame_start = speller.position = speller.literal_position = start
    speller.frame_stop, speller.first_token, speller.copies = stop, speller.token_count, 0
    speller.history.strand = speller.history.older_strand = 0


@routine
def spell_copy(speller: Speller, match: Match) -> None:
    _put_length(speller, syntax.RUNS, match.start - speller.position, 0, 0)
    _take_literals(speller, match.start)
    table, level, agreed_from = _put_source(speller, match), -1, match.start
    for at in range(match.start, match.stop, 32):
        difference = first_bases(differences(speller.packed, match, at), min(match.stop - at, 32))
        mismatches = mismatch_bits(difference)
        while mismatches:
            bit = trailing_zeros(mismatches)
            gap = at + (bit >> 1) - agreed_from
            _put_gap(speller, table, gap, difference >> bit & 3)
            level, agreed_from = next_gap_level(level, gap), agreed_from + gap + 1
            table, mismatches = gap_table(level), mismatches & (mismatches - 1)
    if match.stop == speller.frame_stop:
        _put_symbol(speller, table, syntax.TO_FRAME_END)
    else:
        _put_gap(speller, table, match.stop - agreed_from, 0)
    speller.position = match.stop
    speller.copies += 1


@step
def end_frame(speller: Speller) -> None:
    if speller.position < speller.frame_stop:
        _put_symbol(speller, syntax.RUNS, syntax.ALL_LITERALS)
        _take_literals(speller, speller.frame_stop)
    frame = speller.frame_start >> speller.frame_bits
    speller.literal_counts[frame] = (speller.literal_position - speller.frame_start + 3) >> 2
    speller.token_counts[frame] = speller.token_count - speller.first_token
