"""Predicts each token as a preset's compressor would choose it, and codes where that is wrong."""

from __future__ import annotations

from dnacodecs.deflate import corrections as c
from dnacodecs.deflate import presets
from dnacodecs.deflate.blocks import (
    LITERAL,
    LONG_SPELLING,
    MAX_MATCH,
    WINDOW,
    distance_of,
    length_of,
)
from dnacodecs.deflate.corrections import Coder, code_bool, code_count, code_near
from dnacodecs.deflate.index import Index, hop, search, search_triple
from dnacodecs.kernels import Struct, routine, step
from dnacodecs.kernels.adaptive import code_plain
from dnacodecs.kernels.primitives import bit_length

#: The most that libdeflate asks of a match's length.
_MAX_SHORTEST = 9
#: igzip's level 3 compares so many bytes at each position, and extends only some matches.
_LONG = 8


class Predictor(Struct):
    index: Index
    coder: Coder
    #: Matches lie between these positions.
    floor: int = 0
    limit: int = 0
    #: A match that was found by looking ahead, and its position.
    pending: int = 0
    pending_at: int = 0
    #: The match that was found for the current token, whether or not it is predicted.
    found: int = 0
    #: The last long match that a scan of every position met, and where the scan goes on.
    cover: int = 0
    scanned: int = 0
    shortest: int = 3
    missed: int = 0


@step
def _first_match(predictor: Predictor, position: int) -> int:
    index, preset = predictor.index, predictor.index.preset
    if predictor.pending_at == position:
        return predictor.pending
    match = search(index, position, predictor.limit, predictor.shortest, preset.depth)
    if not match and preset.adapts and predictor.shortest == 3 and predictor.limit - position > 4:
        match = search_triple(index, position)
    return 0 if length_of(match) == 3 and distance_of(match) > preset.near else match


@step
def _gives_way(predictor: Predictor, position: int, match: int) -> bool:
    """Whether a better match starts at one of the next bytes. If so, it is pending."""
    index, preset, length = predictor.index, predictor.index.preset, length_of(match)
    if preset.lookahead == presets.LONGER:
        depth = preset.depth >> 2 if length >= preset.good else preset.depth
        later = search(index, position + 1, predictor.limit, length + 1, depth)
        if later:
            predictor.pending, predictor.pending_at = later, position + 1
        return later != 0
    for ahead in range(1, 3 if preset.lookahead == presets.SCORED_TWICE else 2):
        later = search(index, position + ahead, predictor.limit, length, preset.depth >> ahead)
        nearer = bit_length(distance_of(match)) - bit_length(distance_of(later))
        if later and 4 * (length_of(later) - length) + nearer > 4 * ahead - 2:
            predictor.pending, predictor.pending_at = later, position + ahead
            return True
    return False


@step
def _overtaken(predictor: Predictor, position: int, match: int) -> int:
    """The match, unless the one after it reaches back to its first or second byte."""
    index, text = predictor.index, predictor.index.text
    start = stop = position + length_of(match)
    later = search(index, stop, predictor.limit, 4, index.preset.depth)
    predictor.pending, predictor.pending_at, distance = later, stop, distance_of(later)
    earliest = max(position, stop + length_of(later) - 256, predictor.floor + distance)
    while later and start > earliest and text[start - 1] == text[start - 1 - distance]:
        start -= 1
    if start > position + 1:
        return match
    predictor.pending, predictor.pending_at = later + ((stop - start) << 16), start
    return predictor.pending if start == position else 0


@step
def _covered(predictor: Predictor, position: int, match: int) -> int:
    """The rest of a long match that covers this position, if it beats a lazy, short look here."""
    predictor.scanned = max(predictor.scanned, position - MAX_MATCH, predictor.floor)
    while predictor.scanned <= position:
        predictor.cover = search(predictor.index, predictor.scanned, predictor.limit, _LONG, 1)
        predictor.scanned += max(length_of(predictor.cover), 1)
    own, rest = min(length_of(match), _LONG), predictor.scanned - position
    if 0 < own < _LONG and search(predictor.index, position + 1, predictor.limit, own + 1, 1):
        own = 0
    if rest > max(own, 2):
        return rest << 16 | distance_of(predictor.cover)
    return own << 16 | distance_of(match) if own else 0


@step
def _predict(predictor: Predictor, position: int) -> int:
    """A match, or 0 for a literal."""
    preset = predictor.index.preset
    if predictor.pending_at > position:
        return 0
    predictor.found = match = _first_match(predictor, position)
    if preset.lookahead == presets.COVERED:
        return _covered(predictor, position, match)
    if not match or preset.lookahead == presets.GREEDY:
        return match
    if preset.lookahead == presets.BACKWARD:
        return _overtaken(predictor, position, match)
    return 0 if length_of(match) < preset.lazy and _gives_way(predictor, position, match) else match


@routine
def _correct(predictor: Predictor, position: int, guess: int, token: int) -> int:
    """Code a token that was mispredicted. Gives 0 if a decoder reads an impossible one."""
    index, coder, found = predictor.index, predictor.coder, length_of(predictor.found)
    context = min(found, 15) + (16 if guess else 0)
    if guess and code_bool(coder, c.TOKEN_LITERAL + context, length_of(token) == 1):
        if index.preset.adapts and predictor.shortest <= found < _MAX_SHORTEST:
            predictor.shortest += 1
        return LITERAL | index.text[position]
    length = code_near(coder, c.TOKEN_LENGTH + context, length_of(token), found)
    if not 3 <= length <= min(MAX_MATCH, predictor.limit - position):
        return 0
    if index.preset.adapts:
        predictor.shortest = min(predictor.shortest, length)

    place = 0 if coder.channel.decoding else hop(index, position, length, distance_of(token), -1)
    context = min(length, 15) + (0 if length < found else 16 if length == found else 32)
    hops = code_count(coder, c.TOKEN_HOPS + context, (place >> 16) + 1 if place else 0)
    if hops == 0:
        return length << 16 | 1 + code_plain(coder.channel, distance_of(token) - 1, 15)
    if coder.channel.decoding:
        place = hop(index, position, length, WINDOW + 1, hops - 1)
    return length << 16 | distance_of(place) if place else 0


@step
def code_token(predictor: Predictor, position: int, token: int) -> int:
    """The token at a position, or 0 if a decoder reads an impossible one."""
    coder, spelling = predictor.coder, token & LONG_SPELLING
    guess = _predict(predictor, position)
    expected = guess if guess else LITERAL | predictor.index.text[position]
    context = min(length_of(guess), 10) if guess else 1 if predictor.found else 0
    context += 16 * predictor.missed
    predictor.missed = code_bool(coder, c.TOKEN_MISSED + context, token - spelling != expected)
    if predictor.missed:
        expected, predictor.pending_at = _correct(predictor, position, guess, token), 0
    if length_of(expected) == MAX_MATCH and code_bool(coder, c.TOKEN_SPELLING, spelling):
        return expected | LONG_SPELLING
    return expected
