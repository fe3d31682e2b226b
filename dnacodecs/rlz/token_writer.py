"""Spells targets' phrases as tokens, and codes them with rANS under shared tables."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dnacodecs.kernels import I64, U8, U16, Struct, kernel, routine, step
from dnacodecs.kernels.framed.numbers import encode_numbers
from dnacodecs.kernels.framed.tables import SCALE_BITS, SYMBOLS, frequencies_of, roots_of
from dnacodecs.kernels.primitives import bit_length, divide32, stack_buffer, write_as
from dnacodecs.kernels.varint import varint
from dnacodecs.rlz import tokens as token
from dnacodecs.rlz.phrase_table import LITERAL, REVERSED, VOID, Phrases, PhraseTable
from dnacodecs.rlz.tokens import SLOTS, Context, recalled, zigzag


class _Tokens(Struct):
    #: A table's number times 256, plus a symbol.
    symbols: U16
    #: The numbers that the symbols stand for. An operation's is -1.
    numbers: I64
    count: int = 0


class _Encoder(Struct):
    """Writes backwards from `position`."""

    out: U8
    position: int
    state: int = 1 << token.WORD_BITS


def write_targets(table: PhraseTable, targets: Sequence[int]) -> tuple[bytes, list[bytes]]:
    """The shared tables, and each target's stream."""
    counts = np.zeros(token.TABLES * SYMBOLS, np.int64)
    for target in targets:
        _count(_spelled(table, target), counts)
    roots = roots_of(counts)
    frequencies = frequencies_of(roots).astype(np.int64)
    entries = frequencies << 16 | (np.cumsum(frequencies) - frequencies) % (1 << SCALE_BITS)
    stored = roots.reshape(-1, SYMBOLS)[:, : token.NUMBER_SYMBOLS].ravel()
    return encode_numbers(stored), [_stream(table, target, entries) for target in targets]


def _sizes(table: PhraseTable, target: int) -> tuple[int, int]:
    first, stop = table.first_phrases.item(target), table.stop_phrases.item(target)
    substitutions = table.phrases.first_substitutions
    return stop - first, substitutions.item(stop) - substitutions.item(first)


def _spelled(table: PhraseTable, target: int) -> _Tokens:
    phrases, substitutions = _sizes(table, target)
    room = 4 * phrases + 2 * substitutions
    tokens = _Tokens(np.empty(room, np.uint16), np.empty(room, np.int64))
    _spell(table.phrases, table.first_phrases.item(target), table.stop_phrases.item(target), tokens)
    return tokens


def _stream(table: PhraseTable, target: int, entries: I64) -> bytes:
    tokens, (phrases, substitutions) = _spelled(table, target), _sizes(table, target)
    out = np.empty(8 * tokens.count + 4, np.uint8)
    stream = (
        varint(phrases) + varint(substitutions) + out[_encode(tokens, entries, out) :].tobytes()
    )
    return stream.ljust(-(-(phrases + substitutions) // token.MOST_PER_BYTE), b"\0")


@step
def _put_operation(tokens: _Tokens, context: Context, operation: int) -> None:
    tokens.symbols[tokens.count], tokens.numbers[tokens.count] = context.table << 8 | operation, -1
    tokens.count += 1


@routine
def _put_number(tokens: _Tokens, table: int, number: int) -> None:
    extra = max(bit_length(number) - 3, 0)
    tokens.symbols[tokens.count] = table << 8 | 4 * extra + (number >> extra)
    tokens.numbers[tokens.count] = number
    tokens.count += 1


@step
def _shift_from(context: Context, slot: int, source: int, kind: int, position: int) -> int:
    """How far a source is ahead of a recent copy's, in its own direction."""
    shift = source - recalled(context, slot, position)
    return -shift if kind == REVERSED else shift


@step
def _nearest_slot(context: Context, source: int, position: int) -> tuple[int, int]:
    """The recent copy that is cheapest to name a source by, and about how many bits that takes."""
    best, least = 0, 99
    for slot in range(SLOTS):
        bits = bit_length(abs(source - recalled(context, slot, position))) + bit_length(slot)
        if bits < least:
            best, least = slot, bits
    return best, least + 3


@routine
def _put_copy(tokens: _Tokens, context: Context, source: int, kind: int, position: int) -> int:
    """Say where a copy starts, and give the operation that did so."""
    slot, bits = _nearest_slot(context, source, position)
    shift, is_turned = (
        _shift_from(context, slot, source, kind, position),
        context.slots[slot] & 1 != kind,
    )
    distance = position - 1 - source
    if bits > min(bit_length(source), bit_length(distance)) + 2:
        operation = token.FROM_HERE if 4 * distance < source else token.FROM_START
        _put_operation(tokens, context, operation)
        if operation == token.FROM_HERE:
            _put_number(tokens, token.DISTANCES, distance << 1 | kind)
        else:
            _put_number(tokens, token.PLACES, source << 1 | kind)
        slot = SLOTS - 1
    elif slot or is_turned:
        operation = token.TURN if is_turned else token.RECALL
        _put_operation(tokens, context, operation)
        _put_number(tokens, token.SLOT_NUMBERS, slot)
        _put_number(tokens, token.TURN_SHIFTS if is_turned else token.RECALL_SHIFTS, zigzag(shift))
    else:
        operation = token.SHIFT if shift else token.RESUME
        _put_operation(tokens, context, operation)
        if shift:
            shift += position - context.copy_end
            _put_number(tokens, token.shift_table(context, position), zigzag(shift))
    token.remember(context, slot, source, kind, position)
    return operation


@step
def _put_run(tokens: _Tokens, context: Context, operation: int, start: int, stop: int) -> None:
    _put_number(tokens, token.run_table(context, operation), stop - start)
    token.see_run(context, operation, stop - start, stop)


@kernel
def _spell(phrases: Phrases, first: int, stop: int, tokens: _Tokens) -> None:
    context = Context(stack_buffer(np.int64, SLOTS))
    token.clear_slots(context, phrases.starts[first])
    for phrase in range(first, stop):
        at, end, kind = (
            phrases.starts[phrase],
            phrases.starts[phrase + 1],
            phrases.sources[phrase] & 3,
        )
        if kind >= LITERAL:
            _put_operation(tokens, context, token.ADD_VOID if kind == VOID else token.ADD_LITERAL)
            table = token.VOID_LENGTHS if kind == VOID else token.LITERAL_LENGTHS
            _put_number(tokens, table, end - at - 1)
            token.see_gap(context)
            continue
        operation = _put_copy(tokens, context, phrases.sources[phrase] >> 2, kind, at)
        for substitution in range(
            phrases.first_substitutions[phrase], phrases.first_substitutions[phrase + 1]
        ):
            _put_run(tokens, context, operation, at, phrases.substitutions[substitution] >> 2)
            operation, at = (
                phrases.substitutions[substitution] & 3,
                (phrases.substitutions[substitution] >> 2) + 1,
            )
            _put_operation(tokens, context, operation)
        _put_run(tokens, context, operation, at, end)


@kernel
def _count(tokens: _Tokens, counts: I64) -> None:
    for at in range(tokens.count):
        counts[tokens.symbols[at]] += 1


@step
def _push(encoder: _Encoder, first: int, frequency: int, bits: int) -> None:
    if encoder.state >= frequency << token.STATE_BITS - bits:
        encoder.position -= 2
        write_as(np.uint16, encoder.out, encoder.position, encoder.state)
        encoder.state >>= token.WORD_BITS
    quotient = divide32(encoder.state, frequency)
    encoder.state += (quotient << bits) - quotient * frequency + first


@kernel
def _encode(tokens: _Tokens, entries: I64, out: U8) -> int:
    """Give where the stream starts. It ends with the buffer."""
    encoder = _Encoder(out, len(out))
    for at in range(tokens.count - 1, -1, -1):
        number, symbol = tokens.numbers[at], tokens.symbols[at]
        left = token.extra_bits(symbol & 0xFF) if number >= 0 else 0
        while left:  # The reader takes the high bits first, so they are pushed last.
            bits = (left - 1) % token.WORD_BITS + 1
            _push(encoder, number & (1 << bits) - 1, 1, bits)
            number, left = number >> bits, left - bits
        _push(encoder, entries[symbol] & 0xFFFF, entries[symbol] >> 16, SCALE_BITS)
    write_as(np.uint32, out, encoder.position - 4, encoder.state)
    return encoder.position - 4
