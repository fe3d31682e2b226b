"""Turns a target's tokens back into phrases, and checks that they are sound."""

from __future__ import annotations

import numpy as np

from dnacodecs.errors import CorruptError
from dnacodecs.kernels import U8, U32, Struct, kernel, step
from dnacodecs.kernels.framed.numbers import decode_numbers
from dnacodecs.kernels.framed.tables import SCALE_BITS, SYMBOLS, compact_tables
from dnacodecs.kernels.primitives import choose, read_as, stack_buffer
from dnacodecs.kernels.varint import Cursor
from dnacodecs.rlz import tokens as token
from dnacodecs.rlz.phrase_table import (
    LITERAL,
    REVERSED,
    VOID,
    Phrases,
    PhraseTable,
    add_phrase,
    add_substitution,
    end_phrases,
    lies_before,
)
from dnacodecs.rlz.tokens import SLOTS, Context, recalled, unzigzag


class TokenTables(Struct):
    symbols: U8
    entries: U32


class _Reader(Struct):
    tables: TokenTables
    data: U8
    #: The position in the dictionary, and in the literals.
    at: int
    literals_at: int
    taken: int = 4
    state: int = 0
    is_sound: bool = True


def read_tables(data: U8) -> TokenTables:
    roots = np.zeros((token.TABLES, SYMBOLS), np.int32)
    stored = decode_numbers(data, token.TABLES * token.NUMBER_SYMBOLS)
    if stored.max() >= 1 << 10:
        raise CorruptError("the tables of its links are not valid")
    roots[:, : token.NUMBER_SYMBOLS] = stored.reshape(token.TABLES, -1)
    return TokenTables(*compact_tables(roots.ravel()))


def declared_sizes(stream: U8) -> tuple[int, int, U8]:
    """The phrases and the substitutions that a stream holds, and the rest of it."""
    cursor = Cursor(stream, "its stream of links")
    phrases, substitutions = cursor.varint(), cursor.varint()
    if phrases + substitutions > token.MOST_PER_BYTE * len(stream) or cursor.remaining() < 4:
        raise cursor.error("is too short for what it declares")
    return phrases, substitutions, stream[cursor.position :]


@step
def _refill(reader: _Reader) -> None:
    """Past the end it reads the last word again, and the count tells afterwards."""
    is_low = reader.state >> token.WORD_BITS == 0
    word = read_as(np.uint16, reader.data, min(reader.taken, len(reader.data) - 2))
    reader.state = choose(is_low, reader.state << token.WORD_BITS | word, reader.state)
    reader.taken += 2 * is_low


@step
def _symbol(reader: _Reader, table: int) -> int:
    slot = reader.state & (1 << SCALE_BITS) - 1
    symbol = reader.tables.symbols[table << SCALE_BITS | slot]
    entry = reader.tables.entries[table << 8 | symbol]
    reader.state = (entry >> 16) * (reader.state >> SCALE_BITS) + slot - (entry & 0xFFFF)
    _refill(reader)
    return symbol


@step
def _number(reader: _Reader, table: int) -> int:
    symbol = _symbol(reader, table)
    left = token.extra_bits(symbol)
    number = symbol - 4 * left
    while True:  # Taking no bits costs less than a branch that is hard to predict.
        bits = min(left, token.WORD_BITS)
        number = number << bits | reader.state & (1 << bits) - 1
        reader.state, left = reader.state >> bits, left - bits
        _refill(reader)
        if not left:
            return number


@step
def _shifted(source: int, kind: int, shift: int) -> int:
    return source - shift if kind == REVERSED else source + shift


@step
def _source(reader: _Reader, context: Context, operation: int) -> tuple[int, int]:
    """Where a copy starts, and its kind."""
    slot, kind, at = 0, context.slots[0] & 1, reader.at
    if operation == token.RESUME:
        source = recalled(context, 0, at)
    elif operation == token.SHIFT:
        shift = unzigzag(_number(reader, token.shift_table(context, at)))
        source = _shifted(recalled(context, 0, context.copy_end), kind, shift)
    elif operation <= token.TURN:
        is_turned = operation == token.TURN
        slot = _number(reader, token.SLOT_NUMBERS) & SLOTS - 1
        kind = context.slots[slot] & 1 ^ is_turned
        shift = unzigzag(_number(reader, token.TURN_SHIFTS if is_turned else token.RECALL_SHIFTS))
        source = _shifted(recalled(context, slot, at), kind, shift)
    else:
        is_near = operation == token.FROM_HERE
        number = _number(reader, token.DISTANCES if is_near else token.PLACES)
        slot, kind = SLOTS - 1, number & 1
        source = at - 1 - (number >> 1) if is_near else number >> 1
    token.remember(context, slot, source, kind, at)
    return source, kind


@step
def _read_gap(reader: _Reader, context: Context, phrases: Phrases, operation: int) -> None:
    is_literal = operation == token.ADD_LITERAL
    length = _number(reader, token.LITERAL_LENGTHS if is_literal else token.VOID_LENGTHS) + 1
    add_phrase(phrases, reader.at, reader.literals_at * is_literal, LITERAL if is_literal else VOID)
    reader.at, reader.literals_at = reader.at + length, reader.literals_at + length * is_literal
    token.see_gap(context)


@step
def _read_run(reader: _Reader, context: Context, phrases: Phrases, operation: int) -> None:
    length = _number(reader, token.run_table(context, operation))
    reader.at += length
    token.see_run(context, operation, length, reader.at)
    source, start = phrases.sources[phrases.count - 1], phrases.starts[phrases.count - 1]
    is_copy = source & 3 < LITERAL and reader.at > start
    if not (is_copy and lies_before(source >> 2, source & 3, reader.at - start, start)):
        reader.is_sound = False


@step
def _read_phrases(
    reader: _Reader, phrases: Phrases, stop: int, count: int, substitutions: int
) -> None:
    context, start = Context(stack_buffer(np.int64, SLOTS)), reader.at
    token.clear_slots(context, start)
    last_phrase, last_substitution = (
        phrases.count + count,
        phrases.substitution_count + substitutions,
    )
    while reader.at < stop and reader.is_sound:
        operation = _symbol(reader, context.table)
        if token.ADD_LITERAL < operation < token.ADD_VOID:
            if phrases.substitution_count == last_substitution or reader.at == start:
                break
            add_substitution(phrases, reader.at, operation)
            reader.at += 1
        elif phrases.count == last_phrase or operation >= token.OPERATIONS:
            break
        elif operation <= token.ADD_VOID:
            _read_gap(reader, context, phrases, operation)
            continue
        else:
            source, kind = _source(reader, context, operation)
            add_phrase(phrases, reader.at, source, kind)
        _read_run(reader, context, phrases, operation)
    is_whole = phrases.count == last_phrase and phrases.substitution_count == last_substitution
    reader.is_sound = reader.is_sound and is_whole and reader.at == stop


@kernel
def read_target(
    table: PhraseTable,
    target: int,
    tables: TokenTables,
    data: U8,
    count: int,
    substitutions: int,
    literals_start: int,
    literals_stop: int,
) -> bool:
    """Add a target's phrases to a table that has room for them, or say that they are not sound."""
    phrases, stop = table.phrases, table.target_starts[target + 1]
    first, first_substitution = phrases.count, phrases.substitution_count
    reader = _Reader(tables, data, table.target_starts[target], literals_start)
    reader.state = read_as(np.uint32, data, 0)
    _read_phrases(reader, phrases, stop, count, substitutions)
    is_spent = reader.state == 1 << token.WORD_BITS and reader.literals_at == literals_stop
    if not (reader.is_sound and is_spent and reader.taken <= len(data)):
        phrases.count, phrases.substitution_count = first, first_substitution
        return False
    end_phrases(phrases, stop)
    table.first_phrases[target], table.stop_phrases[target] = first, phrases.count
    phrases.count += 1
    return True
