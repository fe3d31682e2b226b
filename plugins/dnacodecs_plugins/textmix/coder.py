"""Context mixing with two matches. Within a long match a byte costs one decision, and not eight."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, U8, Struct, kernel, step
from dnacodecs.kernels.adaptive import Channel
from dnacodecs.kernels.bytewise import HISTORY, ByteCoder
from dnacodecs.kernels.mixing import Mixer, code_mixed, combine, new_mixer
from dnacodecs.kernels.primitives import (
    bit_length,
    lane_bits,
    load,
    popcount,
    read_as,
    shift_right,
)

_SURE_RUN, _CONTEXTS = 16, 10
_FLAG, _AFTER_MISS, _GUESSED, _UNGUESSED = range(4)
_MULTIPLIER = 0x2545F4914F6CDD1D


class _Match(Struct):
    source: int = 0
    #: A bit for each of the last bytes that it got wrong, the latest highest.
    misses: int = -1


class _State(Struct):
    text: U8
    mixer: Mixer
    #: By a hash of the bytes before it: the latest position.
    latest: I32
    shift: int
    #: The same, by the two bytes before it.
    pairs: I32
    best: _Match
    other: _Match
    word: int = 0
    last_word: int = 0
    #: The latest bytes that were no part of a word.
    marks: int = 0


@step
def _run(misses: int) -> int:
    return HISTORY - bit_length(misses)


@step
def _score(misses: int) -> int:
    return 2 * _run(misses) + HISTORY - popcount(misses)


@step
def _offer(state: _State, at: int, hashed: int) -> None:
    slot, best, other = shift_right(hashed * _MULTIPLIER, state.shift), state.best, state.other
    source, state.latest[slot] = state.latest[slot], at
    if not 0 < source < at or source == best.source or source == other.source:
        return
    text = state.text
    misses = lane_bits(load(text, at - HISTORY, 64) != load(text, source - HISTORY, 64))
    if _run(misses) < 4:
        return
    if _score(misses) > _score(best.misses):
        other.source, other.misses = best.source, best.misses
        best.source, best.misses = source, misses
    elif _score(misses) >= _score(other.misses):
        other.source, other.misses = source, misses


@step
def _advance(match: _Match, text: U8, byte: int) -> None:
    if match.source:
        match.misses = shift_right(match.misses, 1) | (text[match.source] != byte) << 63
        match.source += 1


@step
def _hash(hashed: int, word: int) -> int:
    hashed = (hashed ^ word) * _MULTIPLIER
    return hashed ^ shift_right(hashed, 29)


@step
def _nearest(state: _State, at: int, last: int) -> int:
    """What followed the last two bytes the last time, and for how many bytes that place agrees."""
    pair = shift_right(last, 48)
    source, state.pairs[pair] = max(state.pairs[pair], HISTORY), at
    return state.text[source] << 4 | _run(read_as(np.int64, state.text, source - 8) ^ last) >> 3


@step
def _code_byte(state: _State, channel: Channel, at: int, byte: int) -> int:
    text, mixer, best, other = state.text, state.mixer, state.best, state.other
    last = read_as(np.int64, text, at - 8)
    of_twelve = _hash(_hash(1, last), read_as(np.uint32, text, at - 12))
    of_many = _hash(
        _hash(of_twelve, read_as(np.int64, text, at - 20)), read_as(np.int64, text, at - 28)
    )
    _offer(state, at, of_many)
    _offer(state, at, of_twelve)
    _offer(state, at, _hash(2, shift_right(last, 24)))
    guess, second, run = text[best.source], text[other.source], _run(best.misses)
    length, wrong = bit_length(run), min(bit_length(popcount(best.misses)), 7)
    contexts = mixer.contexts
    for order in range(4):
        contexts[order] = shift_right(last, 56 - 8 * order)
    contexts[4] = _nearest(state, at, last)
    contexts[5] = shift_right(of_many if run >= _SURE_RUN else of_twelve, 32)
    contexts[6] = combine(state.word, state.last_word)
    contexts[7] = combine(state.word, state.marks)
    contexts[8] = guess << 8 | length << 3 | wrong
    contexts[9] = guess << 16 | second << 8 | (length >> 1) << 3 | bit_length(_run(other.misses))
    group = _GUESSED
    if run >= _SURE_RUN:
        case = (length - 5) * 16 + wrong * 2 + (guess == second)
        if code_mixed(mixer, channel, _FLAG, case, 256 + guess, byte == guess):
            return guess
        group = _AFTER_MISS
    node = 1
    for place in range(7, -1, -1):
        agrees, seconds = (256 + guess) >> place + 1 == node, (256 + second) >> place + 1 == node
        case = 64 + 2 * (8 * agrees * (1 + length) + place) + seconds
        chosen = _UNGUESSED if group == _GUESSED and not agrees else group
        node += node + code_mixed(mixer, channel, chosen, case, node, byte >> place & 1)
    return node & 255


@kernel
def _code_slice(state: _State, channel: Channel, given: U8, start: int, stop: int) -> None:
    text, best, other = state.text, state.best, state.other
    for at in range(start, stop):
        byte = text[at] = _code_byte(state, channel, at, given[at - HISTORY])
        _advance(best, text, byte)
        _advance(other, text, byte)
        if _score(other.misses) > _score(best.misses):
            best.source, other.source = other.source, best.source
            best.misses, other.misses = other.misses, best.misses
        if 0 <= (byte | 32) - 97 < 26 or 0 <= byte - 48 < 10:
            state.word = combine(state.word, byte)
        else:
            state.last_word = state.word or state.last_word
            state.word, state.marks = 0, (state.marks << 8 | byte) & 0xFFFFFF


def _new_state(text: U8) -> _State:
    size = len(text) - HISTORY
    bits = min(size.bit_length() + 2, 24)
    latest, pairs = np.zeros(1 << bits, np.int32), np.zeros(1 << 16, np.int32)
    return _State(text, new_mixer(_CONTEXTS, size), latest, 64 - bits, pairs, _Match(), _Match())


CODER = ByteCoder(_new_state, _code_slice)
