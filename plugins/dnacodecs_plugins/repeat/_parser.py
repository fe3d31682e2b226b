"""Chooses each frame's copies.

Seeds are taken in order. The best match so far is held back while later seeds inside it offer
rivals. Once it is settled, nearby diagonals are tried on both sides, so an indel costs few bits.
"""

from __future__ import annotations

from dnacodecs.kernels import I64, Struct, routine, step
from dnacodecs.kernels.matching.diagonals import (
    Match,
    align,
    assign,
    differences,
    mismatch_bits,
    source_of,
)
from dnacodecs.kernels.matching.extension import CELL_BITS, Text, depth_of
from dnacodecs.kernels.matching.seeds import (
    Sampler,
    SeedTable,
    bucket_of,
    entry_of,
    find_seeds,
    insert,
    is_hit,
    place_of,
    position_of,
)
from dnacodecs.kernels.primitives import choose, popcount, prefetch
from dnacodecs.kernels.words import FORWARD, first_bases
from dnacodecs_plugins.repeat._matches import (
    NEAR_COST,
    Scope,
    extend,
    is_usable,
    saving,
    source_cost,
)
from dnacodecs_plugins.repeat._syntax import most_copies
from dnacodecs_plugins.repeat._tokens import Speller, end_frame, spell_copy, start_frame

_PROBE_BASES = 20
_MOST_PROBE_MISMATCHES = 9
_SHORTEST = 8
_AHEAD = 16


class Parser(Struct):
    """Parses one slice of a wave at a time."""

    scope: Scope
    sampler: Sampler
    speller: Speller
    #: The seeds of earlier waves, and those of this slice.
    shared: SeedTable
    own: SeedTable
    #: How many of this slice's seeds are worth keeping; those; and then the current frame's.
    kept: I64
    count: int
    most_rivals: int
    indel_reach: int
    held: Match
    #: The rival that lost to `held` but reaches furthest past it.
    runner_up: Match
    rivals: int = 0


@step
def _appraise(parser: Parser, match: Match, position: int) -> None:
    scope = parser.scope
    match.gain = 0
    if scope.floor <= position < scope.ceiling and is_usable(
        scope, source_of(match, position), position
    ):
        extend(scope, match, position)
        if match.stop - match.start >= _SHORTEST:
            match.gain = saving(scope, match, match.start, match.stop)
            match.gain -= source_cost(parser.speller.history, match)


@routine
def _try_diagonal(parser: Parser, best: Match, anchor: int, strand: int, position: int) -> None:
    match = Match(anchor, strand)
    _appraise(parser, match, position)
    if match.gain > best.gain:
        assign(best, match)


@routine
def _nearby(parser: Parser, match: Match, direction: int) -> tuple[int, int]:
    """The likeliest anchor past an indel at one end of a match, and a position on it, or -1."""
    scope, probe = parser.scope, Match(0, match.strand)
    best_anchor, best_position, fewest = 0, -1, 8 * _MOST_PROBE_MISMATCHES
    for shift in range(-parser.indel_reach, parser.indel_reach + 1):
        # A positive shift skips bases of the source, and a negative one bases of the text.
        probe.anchor = match.anchor + direction * match.strand * shift
        skipped = max(-shift, 0)
        at = match.stop + skipped if direction > 0 else match.start - skipped - _PROBE_BASES
        if shift and at >= 0 and is_usable(scope, source_of(probe, at), at):
            found = mismatch_bits(differences(scope.text.packed, probe, at))
            score = 8 * popcount(first_bases(found, _PROBE_BASES)) + min(abs(shift), 7)
            if score < fewest:
                best_anchor, best_position, fewest = probe.anchor, at, score
    return best_anchor, choose(best_position < 0, -1, best_position + _PROBE_BASES // 2)


@step
def _mark_depths(scope: Scope, match: Match) -> None:
    """Record a copy's depths, cutting it short where its sources are too deep."""
    at = match.start
    while at < match.stop:
        cell = at >> CELL_BITS
        stop = min((cell + 1) << CELL_BITS, match.stop)
        depth = depth_of(scope.text, match, at, stop)
        if depth > scope.text.max_depth:
            match.stop = at
        else:
            scope.text.depths[cell], at = max(scope.text.depths[cell], depth), stop


@routine
def _write(parser: Parser, match: Match) -> None:
    speller = parser.speller
    if speller.copies < most_copies(speller.frame_bits):
        kept = Match(match.anchor, match.strand, match.start, match.stop)
        _mark_depths(parser.scope, kept)
        if kept.stop - kept.start >= _SHORTEST:
            spell_copy(speller, kept)
            parser.scope.floor = kept.stop


@routine
def _write_with_lead(parser: Parser, match: Match) -> None:
    """Write a match, after up to two that lead to it across indels."""
    scope = parser.scope
    chain, length, ceiling = (match, Match(), Match()), 1, scope.ceiling
    while length < 3 and chain[length - 1].start - scope.floor >= _PROBE_BASES:
        lead, scope.ceiling = chain[length], chain[length - 1].start
        lead.anchor, position = _nearby(parser, chain[length - 1], -1)
        lead.strand = match.strand
        _appraise(parser, lead, position)
        # It takes over the cost of the source, and the match after it then pays for a shift.
        refund = source_cost(parser.speller.history, lead) - NEAR_COST
        if lead.gain == 0 or lead.gain + refund <= 0:
            break
        length += 1
    scope.ceiling = ceiling
    for at in range(length - 1, -1, -1):
        _write(parser, chain[at])


@step
def _try_tandem(parser: Parser, done: Match) -> None:
    """In a tandem repeat, a copy that ran out of source can go on from whole periods back."""
    history, length = parser.speller.history, done.stop - done.start
    periods = -done.anchor if length == -done.anchor else history.older_anchor - done.anchor
    if length == -done.anchor or (history.older_strand == FORWARD and 0 < periods <= 2 * length):
        for times in (1, 2):
            _try_diagonal(parser, parser.held, done.anchor - times * periods, FORWARD, done.stop)


@routine
def _settle(parser: Parser) -> None:
    """Write the held match, and hold whatever best goes on from its end."""
    held, runner_up = parser.held, parser.runner_up
    done = Match(held.anchor, held.strand, held.start, held.stop)
    _write_with_lead(parser, done)
    held.gain = parser.rivals = 0
    if parser.scope.floor < done.stop:  # It was cut short, and trying again would not end.
        runner_up.stop = 0
        return
    anchor, position = _nearby(parser, done, 1)
    _try_diagonal(parser, held, anchor, done.strand, position)
    if runner_up.stop > done.stop:
        position = max(done.stop, runner_up.start)
        _try_diagonal(parser, held, runner_up.anchor, runner_up.strand, position)
    if done.strand == FORWARD:
        _try_tandem(parser, done)
    runner_up.stop = 0


@routine
def _challenge(parser: Parser, rival: Match, position: int) -> None:
    """Let a rival take over from the held match, at its own start or at its seed, if that pays."""
    scope, held, history = parser.scope, parser.held, parser.speller.history
    held_cost, rival_cost = source_cost(history, held), source_cost(history, rival)
    rival_tail = saving(scope, rival, max(held.stop, rival.start), rival.stop) - rival_cost
    held_tail = saving(scope, held, max(rival.stop, held.start), held.stop) - NEAR_COST
    best, best_cut, best_head = held.gain + max(rival_tail, 0) - max(held_tail, 0), -1, 0
    for cut in (rival.start, position):
        head = max(saving(scope, held, held.start, min(cut, held.stop)) - held_cost, 0)
        rest = (
            rival.gain if cut == rival.start else saving(scope, rival, cut, rival.stop) - rival_cost
        )
        if head + rest > best and rest > 0:
            best, best_cut, best_head = head + rest, cut, head
    loser = held if best_cut >= 0 else rival
    if loser.stop > parser.runner_up.stop:
        assign(parser.runner_up, loser)
    if best_cut >= 0:
        if best_head:
            held.stop = min(best_cut, held.stop)
            _write_with_lead(parser, held)
        rival.start, rival.gain = best_cut, best - best_head
        assign(held, rival)


@routine
def _consider(parser: Parser, seed: int, place: int) -> None:
    """Weigh the match between a seed and an earlier place with the same hash."""
    held, match = parser.held, Match()
    align(match, seed, place, parser.sampler.length)
    position = max(position_of(seed), parser.scope.floor)
    if held.gain and held.anchor == match.anchor and held.strand == match.strand:
        return
    if not is_usable(parser.scope, source_of(match, position), position):
        return
    if first_bases(differences(parser.scope.text.packed, match, position), _SHORTEST):
        return
    parser.rivals += held.gain > 0
    _appraise(parser, match, position)
    if match.gain > 0 and held.gain:
        _challenge(parser, match, position)
    elif match.gain > 0:
        assign(held, match)


@step
def _look_up(parser: Parser, table: SeedTable, seed: int) -> None:
    bucket, wanted = bucket_of(table, seed), entry_of(table, seed)
    for way in range(table.ways):
        entry = table.entries[bucket + way]
        if entry and is_hit(table, entry, wanted):
            _consider(parser, seed, place_of(table, entry))


@step
def _prefetch_sources(text: Text, own: SeedTable, shared: SeedTable, seed: int) -> None:
    prefetch(own.entries, bucket_of(own, seed))
    bucket, wanted = bucket_of(shared, seed), entry_of(shared, seed)
    for way in range(shared.ways):
        entry = shared.entries[bucket + way]
        source = choose(is_hit(shared, entry, wanted), place_of(shared, entry) >> 1, 0)
        prefetch(text.packed, source >> 2)
        prefetch(text.depths, source >> CELL_BITS)


@routine
def _pass_strangers(parser: Parser, seeds: I64, at: int) -> int:
    """With no match held and one way, insert seeds up to the next that either table knows."""
    bits, text = parser.own.place_bits, parser.scope.text
    # Local copies stay in registers, and their loops over ways go.
    own = SeedTable(parser.own.entries, parser.own.bucket_bits, 1, bits)
    shared = SeedTable(parser.shared.entries, parser.shared.bucket_bits, 1, bits)
    while at < len(seeds) - 1:
        seed = seeds[at]
        bucket, wanted = bucket_of(own, seed), entry_of(own, seed)
        earlier = shared.entries[bucket_of(shared, seed)]
        if is_hit(own, own.entries[bucket], wanted) or is_hit(shared, earlier, wanted):
            break
        _prefetch_sources(text, own, shared, seeds[min(at + _AHEAD, len(seeds) - 1)])
        insert(own, bucket, seed)
        at += 1
    return at


@step
def _is_open(parser: Parser, position: int) -> bool:
    """Whether a seed here could lead to something better than the held match."""
    held, length = parser.held, parser.sampler.length
    if not held.gain or position + length > held.stop:
        return position + length > parser.scope.floor + _SHORTEST
    if parser.rivals >= parser.most_rivals or position < held.start:
        return False
    return first_bases(differences(parser.scope.text.packed, held, position), length) != 0


@step
def _parse_frame(parser: Parser, start: int, stop: int) -> None:
    scope, held, history = parser.scope, parser.held, parser.speller.history
    anchor, strand = history.anchor, history.strand
    scope.floor, scope.ceiling = start, stop
    start_frame(parser.speller, start, stop)
    held.gain = parser.rivals = parser.runner_up.stop = 0
    if strand:
        _try_diagonal(parser, held, anchor, strand, start)
    seeds = parser.kept[1 + parser.kept[0] :]
    last = min(stop, parser.count - parser.sampler.length + 1)
    count = find_seeds(parser.sampler, start, last, parser.shared, seeds)
    at = 0
    while at < count:
        if not held.gain and parser.own.ways == 1:
            at = _pass_strangers(parser, seeds[:count], at)
        _prefetch_sources(scope.text, parser.own, parser.shared, seeds[min(at + _AHEAD, count - 1)])
        seed, position, at = seeds[at], position_of(seeds[at]), at + 1
        while held.gain and position >= held.stop:
            _settle(parser)
        if _is_open(parser, position):
            _look_up(parser, parser.own, seed)
            _look_up(parser, parser.shared, seed)
        if not held.gain or position < held.start or _is_shallow(scope, held, position):
            insert(parser.own, bucket_of(parser.own, seed), seed)
    while held.gain:
        _settle(parser)
    end_frame(parser.speller)
    kept, text = 0, scope.text
    for at in range(count):
        seeds[kept] = seed = seeds[at]
        kept += text.depths[position_of(seed) >> CELL_BITS] < text.max_depth
    parser.kept[0] += kept


@step
def _is_shallow(scope: Scope, match: Match, position: int) -> bool:
    """Whether a position of a match could be a source in its turn."""
    source = source_of(match, min(position, match.stop - 1))
    return scope.text.depths[source >> CELL_BITS] + 1 < scope.text.max_depth


@routine
def parse_slice(parser: Parser, wave_start: int, start: int, stop: int) -> None:
    parser.scope.hidden_start, parser.scope.hidden_stop = wave_start, start
    parser.kept[0] = parser.speller.token_count = parser.speller.history.strand = 0
    for at in range(len(parser.own.entries)):
        parser.own.entries[at] = 0
    size = 1 << parser.speller.frame_bits
    for frame_start in range(start, stop, size):
        _parse_frame(parser, frame_start, min(frame_start + size, stop))
