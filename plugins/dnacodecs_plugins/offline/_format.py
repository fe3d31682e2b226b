"""The three encodings.

The decoder rebuilds a *body*: the dictionary's words in full, the last made first, and then the
text. A word can hold only words made after it, so every substitution copies from earlier in the
body. Scheme 2 has no dictionary.

Bitstream: a byte for the scheme; varints for the number of words d and for their total length,
which is at most that of the text; then one arithmetic-coded stream, in the terms of
`dnacodecs.kernels.adaptive`. Each kind of field has a model of its own.

1. For each word, its length as a number. In scheme 1 there follow, as numbers, how often it occurs
   and the distance to each occurrence in the body from the last, or from position -1.
2. The tokens of the body. A literal is coded by `code_base`, in the context of the body.
   - Scheme 1: literals alone. Where a listed occurrence starts, its word is copied.
   - Scheme 2: a flag, then a literal (0) or a pointer (1): its length as a number, and the position
     of its source in as many plain bits as the pointer's own position has.
   - Scheme 3: a flag, then a literal (0) or a word's index (1), a symbol of as many bits as d - 1.
   A flag has one cell after a literal or at the start, and another after any other token.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dnacodecs import CorruptError, Job
from dnacodecs.kernels import I32, U8, Struct, adaptive, kernel, step
from dnacodecs.kernels.adaptive import (
    NUMBER_CELLS,
    Channel,
    Model,
    code_base,
    code_flag,
    code_number,
    code_plain,
    code_symbol,
)
from dnacodecs.kernels.primitives import bit_length, copy
from dnacodecs.kernels.slices import slices
from dnacodecs.kernels.varint import Cursor, varint
from dnacodecs_plugins.offline._gain import DICTIONARY, POINTERS, POSITIONS

_WHAT = "the offline payload"


class Word(NamedTuple):
    """A substitution: where in the input it was made, and whose the bases then were."""

    length: int
    positions: I32
    owners: I32


class _Body(Struct):
    bases: U8
    #: At the start of each occurrence, one more than its word's index. Elsewhere 0.
    marks: I32
    #: Where each word's source starts in the body, and its length.
    starts: I32
    lengths: I32


class _Coder(Struct):
    channel: Channel
    scheme: int
    literals: Model
    flags: Model
    indexes: Model
    lengths: Model
    counts: Model
    gaps: Model
    at: int = 0
    after_word: int = 0


def write(bases: U8, words: list[Word], scheme: int, job: Job) -> bytes:
    body = _with_pointers(bases, words) if scheme == POINTERS else _with_dictionary(bases, words)
    size = 0 if scheme == POINTERS else len(words)
    coder = _new_coder(adaptive.encoder(len(body.bases)), scheme, size)
    listed = np.flatnonzero(body.marks).astype(np.int32)
    listed = listed[np.argsort(body.marks[listed], kind="stable")]
    _code(coder, body, size, listed, len(bases), job)
    header = bytes([scheme]) + varint(size) + varint(len(body.bases) - len(bases))
    return header + adaptive.encoded(coder.channel)


def read(payload: U8, count: int, job: Job) -> U8:
    cursor = Cursor(payload, _WHAT)
    scheme, size, total = cursor.byte(), cursor.varint(), cursor.varint()
    most = 0 if scheme == POINTERS else count
    if scheme not in (POSITIONS, POINTERS, DICTIONARY) or not 2 * size <= total <= most:
        raise cursor.error("has a header that makes no sense")
    starts, lengths = np.zeros((2, size), np.int32)
    bases, marks = np.zeros(total + count, np.uint8), np.zeros(total + count, np.int32)
    coder = _new_coder(adaptive.decoder(cursor.rest()), scheme, size)
    _code(coder, _Body(bases, marks, starts, lengths), size, np.empty(0, np.int32), count, job)
    adaptive.check_consumed(coder.channel, _WHAT)
    return bases[total:]


def _with_pointers(bases: U8, words: list[Word]) -> _Body:
    marks = np.zeros(len(bases), np.int32)
    for index, word in enumerate(words):
        marks[word.positions[1:]] = index + 1
    starts = np.array([word.positions[0] for word in words], np.int32)
    return _Body(bases, marks, starts, np.array([word.length for word in words], np.int32))


def _with_dictionary(bases: U8, words: list[Word]) -> _Body:
    words = words[::-1]
    entries = [bases[word.positions[0] :][: word.length] for word in words]
    starts = np.cumsum([0, *map(len, entries)], dtype=np.int32)
    # For each owner, how far its bases move from the input to the body.
    moves = (starts - [*(word.positions[0] for word in words), 0])[::-1]
    marks = np.zeros(starts[-1] + len(bases), np.int32)
    for index, word in enumerate(words):
        marks[word.positions + moves[word.owners]] = index + 1
    return _Body(np.concatenate([*entries, bases]), marks, starts[:-1], np.diff(starts))


def _new_coder(channel: Channel, scheme: int, size: int) -> _Coder:
    lengths, counts, gaps = (adaptive.new_model(NUMBER_CELLS) for _ in range(3))
    flags, indexes = adaptive.new_model(2), adaptive.new_model(2 * size + 1)
    return _Coder(channel, scheme, adaptive.order2_model(), flags, indexes, lengths, counts, gaps)


def _code(coder: _Coder, body: _Body, size: int, listed: I32, count: int, job: Job) -> None:
    """`listed` has the marked positions, word by word, when encoding."""
    total = len(body.bases) - count
    if _code_dictionary(coder, body, size, listed) != total:
        raise CorruptError(f"{_WHAT} has a dictionary that makes no sense")
    for offset, length, reported in (0, total, False), (total, count, True):
        for _, stop in slices(length, job, reported=reported):
            if not _code_tokens(coder, body, offset + stop):
                raise CorruptError(f"{_WHAT} has a token that makes no sense")
            adaptive.check_not_dry(coder.channel, _WHAT)


@kernel
def _code_dictionary(coder: _Coder, body: _Body, size: int, listed: I32) -> int:
    """The total length of the words, or -1."""
    total = done = 0
    for word in range(size):
        length = code_number(coder.channel, coder.lengths, body.lengths[word])
        if total + length > len(body.bases):
            return -1
        body.starts[word], body.lengths[word] = total, length
        total += length
        if coder.scheme == POSITIONS:
            count = _code_positions(coder, body, word, listed[done:])
            if count < 0:
                return -1
            done = min(done + count, len(listed))
    return total


@step
def _code_positions(coder: _Coder, body: _Body, word: int, listed: I32) -> int:
    """How many occurrences the word has, or -1."""
    count = 0
    while count < len(listed) and body.marks[listed[count]] == word + 1:
        count += 1
    count, at = code_number(coder.channel, coder.counts, count), -1
    for index in range(count):
        gap = listed[index] - at if index < len(listed) else 0
        at += code_number(coder.channel, coder.gaps, gap)
        if at >= len(body.marks) or (coder.channel.decoding and body.marks[at] != 0):
            return -1
        body.marks[at] = word + 1
    return count


@kernel
def _code_tokens(coder: _Coder, body: _Body, stop: int) -> bool:
    while coder.at < stop:
        at, word = coder.at, body.marks[coder.at] - 1
        is_word = 1 if word >= 0 else 0
        if coder.scheme != POSITIONS:
            is_word = code_flag(coder.channel, coder.flags, coder.after_word, is_word)
            coder.after_word = is_word
        if is_word:
            start, length = _code_reference(coder, body, word)
            if length == 0 or start + length > at or at + length > len(body.bases):
                return False
            copy(body.bases, at, body.bases, start, length)
            coder.at += length
        else:
            code_base(coder.channel, coder.literals, body.bases, at)
            coder.at += 1
    return True


@step
def _code_reference(coder: _Coder, body: _Body, word: int) -> tuple[int, int]:
    """The start and length of what a token copies. The length is 0 if there is no such word."""
    if coder.scheme == DICTIONARY and len(body.starts) > 0:
        word = code_symbol(coder.channel, coder.indexes, 0, word, bit_length(len(body.starts) - 1))
    start = length = 0
    if 0 <= word < len(body.starts):
        start, length = body.starts[word], body.lengths[word]
    if coder.scheme == POINTERS:
        length = code_number(coder.channel, coder.lengths, length)
        start = code_plain(coder.channel, start, bit_length(coder.at))
    return start, length
