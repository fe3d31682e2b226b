"""The form of names that is stepped and then spelled (docs/format-mixing.md)."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, U8, Struct, kernel, mixing, step
from dnacodecs.kernels.adaptive import Channel
from dnacodecs.kernels.arithmetic import ran_dry
from dnacodecs.kernels.mixing import (
    Mixer,
    code_counted,
    code_mixed,
    combine,
    new_counters,
    new_mixer,
)
from dnacodecs.kernels.primitives import bit_length, choose, read_as, shift_right
from dnacodecs.kernels.varint import Cursor, varint
from dnacodecs_plugins.names import deltas
from dnacodecs_plugins.names.lines import NEWLINE, whole_lines

#: The text starts after this many newlines.
MARGIN = 32
_CONTEXTS = 9
_GUESS, _AFTER_GUESS, _PLAIN = range(3)
_SHORT_MATCH, _LONG_MATCH = 4, 12
_MATCH_BITS = 18
_FARTHEST_SEPARATOR = 256
_TRUSTED_STREAK, _SURE_STREAK, _MOST_STREAK = 4, 32, 255
_TRUSTED_MATCH = 16

_IS_WORDY = np.array([bytes([byte]).isalnum() or byte > 127 for byte in range(256)], np.uint8)


class Speller(Struct):
    mixer: Mixer
    text: U8
    #: For each byte: in how many names in a row it has been the one above.
    streaks: U8
    latest: I32
    counters: I32
    at: int = MARGIN
    above: int = MARGIN - 1
    line_start: int = MARGIN
    #: Bit i is set if the byte i + 1 back was the one above it.
    agreed: int = 0
    match: int = 0
    match_size: int = 0
    # Hashes: of the word so far, of the one before it, of the name's first long word, and of its
    # separators so far.
    word: int = 0
    last_word: int = 0
    key_word: int = 0
    shape: int = 0
    word_size: int = 0
    letters: int = 0


def new_speller(size: int) -> Speller:
    text = np.full(MARGIN + size, NEWLINE, np.uint8)
    latest = np.zeros(2 << _MATCH_BITS, np.int32)
    return Speller(new_mixer(_CONTEXTS, size), text, np.zeros_like(text), latest, new_counters(16))


@step
def _set_contexts(speller: Speller, above: int, matched: int) -> None:
    contexts, word = speller.mixer.contexts, speller.word
    past = read_as(np.int64, speller.text, speller.at - 8)
    last, sureness = shift_right(past, 56), bit_length(speller.match_size)
    streak = bit_length(speller.streaks[speller.above])
    contexts[0] = last
    contexts[1] = shift_right(past, 48)
    contexts[2] = shift_right(past, 40)
    contexts[3] = shift_right(past, 32)
    contexts[4] = combine(word, speller.last_word)
    contexts[5] = combine(combine(word, speller.key_word), speller.shape & 0xFF)
    contexts[6] = combine(speller.shape, speller.word_size)
    contexts[7] = (above << 8 | speller.agreed) << 8 | streak
    contexts[8] = (matched << 8 | sureness) << 1 | (matched == above)


@step
def _code_byte(speller: Speller, channel: Channel, byte: int) -> int:
    above, matched = speller.text[speller.above], speller.text[speller.match]
    streak, mixer, group = speller.streaks[speller.above], speller.mixer, _PLAIN
    guess = above if streak >= _TRUSTED_STREAK or speller.match_size < _TRUSTED_MATCH else matched
    if streak >= _SURE_STREAK:
        if code_counted(channel, speller.counters, streak >> 4, byte == guess):
            return guess
        group = _AFTER_GUESS
    _set_contexts(speller, above, matched)
    sureness = min(bit_length(speller.match_size), 7)
    if group == _PLAIN and (streak >= _TRUSTED_STREAK or speller.match_size >= _TRUSTED_MATCH):
        case = 128 + (sureness * 2 + (above == matched)) * 2 + (streak >= _TRUSTED_STREAK)
        if code_mixed(mixer, channel, _GUESS, case, guess, byte == guess):
            return guess
        group = _AFTER_GUESS
    node = 1
    for place in range(7, -1, -1):
        is_matched, is_above = (
            (256 | matched) >> place + 1 == node,
            (256 | above) >> place + 1 == node,
        )
        case = (
            (group - 1) * 64 + (choose(is_matched, sureness, 0) * 2 + is_above) * 4 + (place >> 1)
        )
        node = node << 1 | code_mixed(mixer, channel, group, case, node, byte >> place & 1)
    return node & 255


@step
def _follow_above(speller: Speller, byte: int) -> None:
    """Keep to the same field of the last name."""
    text, above, at = speller.text, speller.above, speller.at
    agrees = text[above] == byte
    speller.streaks[at] = choose(agrees, min(speller.streaks[above] + 1, _MOST_STREAK), 0)
    speller.agreed = (speller.agreed << 1 | agrees) & 7
    if byte == NEWLINE:
        speller.above, speller.line_start = speller.line_start, at + 1
    elif _IS_WORDY[byte]:
        speller.above += _IS_WORDY[text[above]]
    else:
        stop = min(above + _FARTHEST_SEPARATOR, speller.line_start - 1)
        while above < stop and text[above] != byte:
            above += 1
        if above < stop:
            speller.above = above + 1


@step
def _try_match(speller: Speller, slot: int) -> None:
    text, at, candidate, size = speller.text, speller.at, speller.latest[slot], 0
    speller.latest[slot] = at
    if candidate and candidate != speller.match and speller.match_size < MARGIN:
        while size < MARGIN and text[candidate - 1 - size] == text[at - 1 - size]:
            size += 1
        if size > speller.match_size:
            speller.match, speller.match_size = candidate, size


@step
def _follow_match(speller: Speller, byte: int) -> None:
    """`speller.at` is past the byte."""
    is_right = speller.text[speller.match] == byte
    speller.match_size = choose(is_right, min(speller.match_size + 1, 127), 0)
    speller.match += 1
    near = read_as(np.uint32, speller.text, speller.at - _SHORT_MATCH)
    far = read_as(np.int64, speller.text, speller.at - _LONG_MATCH)
    _try_match(speller, combine(far, near) >> 32 - _MATCH_BITS << 1)
    _try_match(speller, combine(near, 0) >> 32 - _MATCH_BITS << 1 | 1)


@step
def _follow_words(speller: Speller, byte: int) -> None:
    if _IS_WORDY[byte]:
        speller.word, speller.word_size = combine(speller.word, byte), speller.word_size + 1
        speller.letters += 64 < byte < 128
        return
    if speller.word_size:
        if not speller.key_word and speller.letters == speller.word_size > 2:
            speller.key_word = speller.word
        speller.last_word = speller.word
    speller.word, speller.word_size, speller.letters = byte, 0, 0
    speller.shape = combine(speller.shape, byte) & ~255 | byte
    if byte == NEWLINE:
        speller.key_word = speller.shape = 0


@kernel
def spell(speller: Speller, channel: Channel, stop: int) -> bool:
    """Code the text up to here. False if the code ran out."""
    while speller.at < stop:
        if ran_dry(channel.coder):
            return False
        byte = _code_byte(speller, channel, speller.text[speller.at])
        speller.text[speller.at] = byte
        _follow_above(speller, byte)
        speller.at += 1
        _follow_match(speller, byte)
        _follow_words(speller, byte)
    return True


MAX_SIZE = 1 << 23
_PRIMER = 1 << 14
_SLICE = 1 << 16


def _spell_rest(speller: Speller, channel: Channel) -> bool:
    """A slice at a time, so that a thread that is abandoned ends soon."""
    end = len(speller.text)
    starts = range(speller.at, end, _SLICE)
    return all(spell(speller, channel, min(start + _SLICE, end)) for start in starts)


def _primed(like: U8 | None, columns: int, size: int) -> Speller:
    """Ready for `size` bytes, having learned from the first of the names that they are like."""
    if like is None:
        return new_speller(size)
    primer = deltas.stepped(whole_lines(like, _PRIMER), columns)
    speller = new_speller(len(primer) + size)
    speller.text[MARGIN:][: len(primer)] = primer
    # No byte takes 32 to write, so this cannot run out of room.
    mixing.write(32 * len(primer), lambda channel: spell(speller, channel, MARGIN + len(primer)))
    return speller


def encode(names: U8, like: U8 | None, most: int) -> bytes | None:
    """None unless it takes at most `most` bytes."""
    columns = deltas.creeping_columns(names)
    text = deltas.stepped(names, columns)
    speller = _primed(like, columns, len(text))
    speller.text[speller.at :] = text
    header = varint(columns) + varint(len(names) - len(text)) * bool(columns)
    code = mixing.write(most - len(header), lambda channel: _spell_rest(speller, channel))
    return code and header + code


def decode(cursor: Cursor, like: U8 | None, size: int) -> U8:
    """From the rest of the cursor."""
    columns = cursor.varint()
    text_size = size - (cursor.varint() if columns else 0)
    if size <= MAX_SIZE and text_size > 0 and columns < 1 << deltas.COLUMNS:
        speller = _primed(like, columns, text_size)
        text = speller.text[speller.at :]
        if mixing.read(cursor.rest(), lambda channel: _spell_rest(speller, channel)):
            names = deltas.restored(text, size) if columns else text
            if names is not None:
                return names
    raise cursor.error(f"does not hold the {size} bytes that it should")
