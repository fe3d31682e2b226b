"""Mixes what the most similar earlier proteins have at each place.

As in AC2 (Silva, Pratas and Pinho, 2021), a match outlives its substitutions. Here matches are
found by seeds, also in a reduced alphabet, and ranked by how many late residues they got right.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, I64, U8, Struct, kernel, step
from dnacodecs.kernels.adaptive import Channel, Model, code_symbol, new_model
from dnacodecs.kernels.bytewise import HISTORY, ByteCoder
from dnacodecs.kernels.primitives import (
    lane_bits,
    load,
    popcount,
    prefetch,
    read_as,
    shift_right,
)
from dnacodecs_plugins.protein.mixer import (
    CASES,
    CONTEXT_BITS,
    CONTEXTS,
    DECISIONS,
    Mixer,
    code_mixed,
    new_mixer,
)

_MATCHES, _WAYS = 8, 8
_LEAST_SCORE, _SURE_SCORE, _LONGEST_INDEL = 20, 104, 8
_MULTIPLIER = 0x2545F4914F6CDD1D
#: A residue is one or two digits of four bits, in which like ones share their first bits.
_LETTERS = np.frombuffer(b"LIVFAGSTDENQKRP?MYWHCXUBZ*JO-.x?", np.uint8)
_ESCAPE = 15
_DIGITS = np.full(256, 31, np.uint8)
_DIGITS[_LETTERS] = np.arange(32)
_DIGITS[ord("?")] = 31
#: Amino acids that often replace each other.
_GROUPS = (b"LVIM", b"C", b"A", b"G", b"ST", b"P", b"FYW", b"EDNQ", b"KR", b"H")
_GROUP_OF = np.array(
    [sum(n for n, group in enumerate(_GROUPS, 1) if byte in group) for byte in range(256)], np.uint8
)


class _State(Struct):
    residues: U8
    #: The group of each.
    kin: U8
    mixer: Mixer
    #: For bytes that are no residues.
    others: Model
    #: Buckets of positions, by the seeds that end before them.
    seeds: I32
    shift: int
    #: The matches, the best first. `hits` has a bit for each late residue, the latest highest.
    sources: I64
    hits: I64
    #: As `hits`, for their groups.
    likes: I64
    scores: I64
    #: The groups of the last residues, in four bits each.
    groups: int = 0


@step
def _weight(hits: int) -> int:
    return popcount(hits) + popcount(shift_right(hits, 32)) + popcount(shift_right(hits, 48))


@step
def _score(hits: int, likes: int) -> int:
    """From 0 to 112."""
    return 5 * _weight(hits) + 3 * _weight(likes) >> 3


@step
def _rank(state: _State, place: int, source: int, hits: int, likes: int) -> None:
    """Put a match here, or further up if it is better than those."""
    score = _score(hits, likes)
    while place and state.scores[place - 1] < score:
        state.sources[place], state.hits[place] = state.sources[place - 1], state.hits[place - 1]
        state.scores[place], state.likes[place] = state.scores[place - 1], state.likes[place - 1]
        place -= 1
    state.sources[place], state.hits[place], state.scores[place] = source, hits, score
    state.likes[place] = likes


@step
def _offer(state: _State, at: int, source: int) -> None:
    if not HISTORY <= source < at:
        return
    residues = state.residues
    hits = lane_bits(load(residues, at - HISTORY, 64) == load(residues, source - HISTORY, 64))
    likes = lane_bits(load(state.kin, at - HISTORY, 64) == load(state.kin, source - HISTORY, 64))
    if _score(hits, likes) <= max(state.scores[_MATCHES - 1], _LEAST_SCORE):
        return
    for place in range(_MATCHES):
        if state.sources[place] == source:
            return
    _rank(state, _MATCHES - 1, source, hits, likes)


@step
def _bucket(state: _State, seed: int) -> int:
    return shift_right(seed * _MULTIPLIER, state.shift) * _WAYS


@step
def _search(state: _State, at: int, is_sure: bool) -> None:
    last, seeds = read_as(np.int64, state.residues, at - 8), state.seeds
    buckets = _bucket(state, shift_right(last, 24)), _bucket(state, state.groups & 0xFFF_FFFF)
    if not is_sure:
        for bucket in buckets:
            for way in range(_WAYS):
                prefetch(state.residues, seeds[bucket + way] - HISTORY)
                prefetch(state.residues, seeds[bucket + way] - 1)
                prefetch(state.kin, seeds[bucket + way] - HISTORY)
                prefetch(state.kin, seeds[bucket + way] - 1)
        best = state.sources[0]
        if best and popcount(shift_right(state.hits[0], 56)) <= 2:
            for indel in range(1, _LONGEST_INDEL + 1):
                _offer(state, at, best - indel)
                _offer(state, at, best + indel)
        for bucket in buckets:
            for way in range(_WAYS):
                _offer(state, at, seeds[bucket + way])
    if not is_sure or at & 3 == 0:
        for bucket in buckets:
            for way in range(_WAYS - 1, 0, -1):
                seeds[bucket + way] = seeds[bucket + way - 1]
            seeds[bucket] = at


@step
def _guess(state: _State, place: int) -> int:
    return _DIGITS[state.residues[state.sources[place]]]


@step
def _quality(state: _State, place: int) -> int:
    """From 0 to 14."""
    return state.scores[place] >> 3


@step
def _set_contexts(state: _State, at: int) -> None:
    rows, hits = state.mixer.rows, state.hits[0]
    first, second, third = _guess(state, 0), _guess(state, 1), _guess(state, 2)
    best, next_best, votes = _quality(state, 0), _quality(state, 1), 0
    for place in range(_MATCHES):
        recent = popcount(shift_right(state.hits[place], 57))
        rows[place] = _guess(state, place) << 7 | _quality(state, place) << 3 | recent
        votes += (_guess(state, place) == first) * _quality(state, place)
    one, two = _DIGITS[state.residues[at - 1]], _DIGITS[state.residues[at - 2]]
    rows[_MATCHES] = one << 5 | two
    rows[_MATCHES + 1] = state.groups >> 4 & 0xFFF
    rows[_MATCHES + 2] = (first << 5 | second) << 4 | best >> 2 << 2 | next_best >> 2
    rows[_MATCHES + 3] = (second << 5 | third) << 4 | next_best >> 2 << 2 | _quality(state, 2) >> 2
    rows[_MATCHES + 4] = first << 9 | min(votes - best >> 1, 31) << 4 | best
    rows[_MATCHES + 5] = first << 9 | shift_right(hits, 58) << 3 | best >> 1
    rows[_MATCHES + 6] = (first << 5 | one) << 4 | best >> 1 << 1 | shift_right(hits, 63)
    for place in range(CONTEXTS):
        rows[place] = (place << CONTEXT_BITS | rows[place]) * DECISIONS
        prefetch(state.mixer.counters, rows[place])


@step
def _code_digit(state: _State, channel: Channel, level: int, digit: int, missed: int) -> int:
    """`level` is 0 for a residue's first digit, and 1 for its second."""
    node = 1
    for place in range(3, -1, -1):
        agreeing = 0
        for match in range(3):
            guess = _guess(state, match) if level else 16 + min(_guess(state, match), _ESCAPE)
            agreeing = 2 * agreeing + (guess >> place + 1 == node)
        case = (_quality(state, 0) + missed) << 5 | place << 3 | agreeing
        decision = 16 * level + node
        cases = case * CASES + (decision << 5 | missed << 4 | _quality(state, 1))
        node += node + code_mixed(state.mixer, channel, cases, decision, digit >> place & 1)
    return node - 16


@step
def _code_residue(state: _State, channel: Channel, at: int, byte: int) -> int:
    _search(state, at, state.hits[0] == -1)
    _set_contexts(state, at)
    missed = int(state.scores[0] >= _SURE_SCORE)
    if missed:
        guess = state.residues[state.sources[0]]
        case = 512 + 2 * (state.scores[0] - _SURE_SCORE) + (_guess(state, 1) == _DIGITS[guess])
        if code_mixed(state.mixer, channel, case * CASES + _quality(state, 1), 0, byte == guess):
            return guess
    digit = _code_digit(state, channel, 0, min(_DIGITS[byte], _ESCAPE), missed)
    if digit < _ESCAPE:
        return _LETTERS[digit]
    digit = _code_digit(state, channel, 1, _DIGITS[byte] & 15, missed)
    if digit < _ESCAPE:
        return _LETTERS[16 + digit]
    return code_symbol(channel, state.others, 0, byte, 8)


@kernel
def _code_slice(state: _State, channel: Channel, given: U8, start: int, stop: int) -> None:
    residues = state.residues
    for at in range(start, stop):
        byte = residues[at] = _code_residue(state, channel, at, given[at - HISTORY])
        group = state.kin[at] = _GROUP_OF[byte]
        state.groups = (state.groups << 4 | group) & 0xFFFF_FFFF
        for place in range(_MATCHES):
            source = state.sources[place]
            if source:
                hits = shift_right(state.hits[place], 1) | (residues[source] == byte) << 63
                likes = shift_right(state.likes[place], 1) | (state.kin[source] == group) << 63
                _rank(state, place, source + 1, hits, likes)


def _new_state(residues: U8) -> _State:
    bits = min((len(residues) - HISTORY).bit_length(), 22)
    seeds, matches = np.zeros(_WAYS << bits, np.int32), np.zeros((4, _MATCHES), np.int64)
    return _State(
        residues, np.zeros_like(residues), new_mixer(), new_model(256), seeds, 64 - bits, *matches
    )


CODER = ByteCoder(_new_state, _code_slice)
