"""Parses a deflate stream into blocks, tokens and text, and keeps every choice that it shows."""

from __future__ import annotations

import numpy as np

from dnacodecs.deflate import blocks as b
from dnacodecs.deflate.blocks import SYMBOLS, Blocks, code_lengths, header_of, row_of
from dnacodecs.deflate.huffman import MAX_BITS, assign_codes
from dnacodecs.kernels import U8, U16, U32, Struct, kernel, routine, step
from dnacodecs.kernels.primitives import load, read_as, stack_buffer, store

#: How far past `Inflater.limit` the kernel may read: a stored block, and a word.
LOOKAHEAD = (1 << 16) + 64

#: Why `inflate` stopped. It goes on after the first three.
BLOCK_ENDED, NEEDS_INPUT, FULL, ENDED = range(4)
_BAD_KIND, _BAD_SIZE, _BAD_HEADER, _BAD_SYMBOL, _BAD_DISTANCE = range(4, 9)
PROBLEMS = {
    _BAD_KIND: "a block is of no known type",
    _BAD_SIZE: "a stored block's two sizes disagree",
    _BAD_HEADER: "a block's Huffman tables are not valid",
    _BAD_SYMBOL: "a code stands for no symbol",
    _BAD_DISTANCE: "a match starts before the text does",
}

#: A table is indexed by this many bits. Longer codes go on to a subtable of the bits left.
_ROOT_BITS = 10
_ROOT, _SUBTABLE = 1 << _ROOT_BITS, 1 << (MAX_BITS - _ROOT_BITS)
_TABLE_SIZE = _ROOT + b.DISTANCES * _SUBTABLE
#: An entry is `value << 16 | kind | code length << 8 | code length + extra bits`, or 0 for no code.
_BYTE, _COPY, _END, _LINK = 1 << 12, 1 << 13, 1 << 14, 1 << 15
_ENTRIES = np.where(b.BASE, b.BASE << 16 | _COPY | b.EXTRA_BITS, 0)
_ENTRIES[:256], _ENTRIES[b.END_OF_BLOCK] = np.arange(256) << 16 | _BYTE, _END


class Inflater(Struct):
    literals: U32
    distances: U32
    data: U8
    #: Where it is in `data`, and where it must stop for more, in bits.
    bit: int = 0
    limit: int = 0
    #: Where the member starts in the text. It is negative once that is long ago.
    floor: int = 0
    in_block: bool = False


def new_inflater() -> Inflater:
    tables = np.empty((2, _TABLE_SIZE), np.uint32)
    return Inflater(tables[0], tables[1], np.empty(0, np.uint8))


@step
def _peek(data: U8, bit: int) -> int:
    """At least 56 bits."""
    return read_as(np.int64, data, bit >> 3) >> (bit & 7)


@routine
def _take(inflater: Inflater, count: int) -> int:
    inflater.bit += count
    return _peek(inflater.data, inflater.bit - count) & ((1 << count) - 1)


@routine
def _build_table(lengths: U16, first_symbol: int, table: U32) -> bool:
    codes = stack_buffer(np.uint16, SYMBOLS)
    if not assign_codes(lengths, codes):
        return False
    for at in range(_ROOT):
        table[at] = 0
    free = _ROOT
    for symbol in range(len(lengths)):
        bits, code = lengths[symbol], codes[symbol]
        start, size, entry = 0, _ROOT, _ENTRIES[first_symbol + symbol] + (bits << 8 | bits)
        if bits > _ROOT_BITS:
            if table[code % _ROOT] == 0:
                table[code % _ROOT] = free << 16 | _LINK
                for at in range(free, free + _SUBTABLE):
                    table[at] = 0
                free += _SUBTABLE
            start, size = table[code % _ROOT] >> 16, _SUBTABLE
            bits, code = bits - _ROOT_BITS, code >> _ROOT_BITS
        while bits and code < size:
            table[start + code] = entry
            code += 1 << bits
    return True


@step
def _look_up(table: U32, bits: int) -> int:
    entry = table[bits & (_ROOT - 1)]
    if entry & _LINK:
        return table[(entry >> 16) + (bits >> _ROOT_BITS & (_SUBTABLE - 1))]
    return entry


@step
def _value(entry: int, bits: int) -> int:
    return (entry >> 16) + ((bits & ((1 << (entry & 63)) - 1)) >> (entry >> 8 & 15))


@step
def _read_header(inflater: Inflater, header: U16) -> bool:
    header[b.LITERAL_COUNT] = 257 + _take(inflater, 5)
    header[b.DISTANCE_COUNT] = 1 + _take(inflater, 5)
    header[b.PRECODE_COUNT] = 4 + _take(inflater, 4)
    for at in range(b.PRECODE_SYMBOLS):
        bits = 3 if at < header[b.PRECODE_COUNT] else 0
        header[b.PRECODE + b.PRECODE_ORDER[at]] = _take(inflater, bits)
    if not _build_table(header[b.PRECODE : b.LENGTHS], 0, inflater.literals):
        return False
    at, count = 0, header[b.LITERAL_COUNT] + header[b.DISTANCE_COUNT]
    while at < count:
        entry = _look_up(inflater.literals, _peek(inflater.data, inflater.bit))
        inflater.bit += entry & 63
        symbol = entry >> 16
        run = b.RUN_BASE[symbol] + _take(inflater, b.RUN_BITS[symbol])
        if entry == 0 or at + run > count or (symbol == 16 and at == 0):
            return False
        header[b.RUNS + at] = symbol | run << 5
        length = symbol if symbol < 16 else header[b.LENGTHS + at - 1] if symbol == 16 else 0
        for _ in range(run):
            header[b.LENGTHS + at] = length
            at += 1
    return True


@step
def _read_tables(inflater: Inflater, flags: int, header: U16) -> bool:
    if flags & b.KIND == b.DYNAMIC and not _read_header(inflater, header):
        return False
    lengths = stack_buffer(np.uint16, SYMBOLS)
    code_lengths(flags, header, lengths)
    return _build_table(lengths[0 : b.DISTANCES], 0, inflater.literals) and _build_table(
        lengths[b.DISTANCES : SYMBOLS], b.DISTANCES, inflater.distances
    )


@step
def _read_stored(inflater: Inflater, blocks: Blocks) -> int:
    size = _take(inflater, 16)
    if _take(inflater, 16) != size ^ 0xFFFF:
        return _BAD_SIZE
    text, tokens = blocks.text[blocks.position :], blocks.tokens[blocks.token :]
    data = inflater.data[inflater.bit >> 3 :]
    for at in range(size):
        text[at], tokens[at] = data[at], b.LITERAL | data[at]
    inflater.bit += 8 * size
    blocks.position += size
    blocks.token += size
    return BLOCK_ENDED


@step
def _copy_match(text: U8, position: int, length: int, distance: int) -> None:
    if distance >= min(length, 16):
        for at in range(position, position + length, 16):
            store(text, at, load(text, at - distance, 16))
    else:
        for at in range(position, position + length):
            text[at] = text[at - distance]


@step
def _read_tokens(inflater: Inflater, blocks: Blocks) -> int:
    data, bit, limit, floor = inflater.data, inflater.bit, inflater.limit, inflater.floor
    literals, distances = inflater.literals, inflater.distances
    text, position, tokens, token = blocks.text, blocks.position, blocks.tokens, blocks.token
    status = FULL
    while position <= b.WINDOW + b.MAX_TEXT - b.MAX_MATCH:
        if bit > limit:
            status = NEEDS_INPUT
            break
        bits = _peek(data, bit)
        entry = _look_up(literals, bits)
        bit += entry & 63
        if entry & _BYTE:
            text[position], tokens[token] = entry >> 16, b.LITERAL | entry >> 16
            position, token = position + 1, token + 1
            continue
        if not entry & _COPY:
            status = BLOCK_ENDED if entry & _END else _BAD_SYMBOL
            break
        length = _value(entry, bits)
        spelling = b.LONG_SPELLING if length == b.MAX_MATCH and entry >> 16 != length else 0
        bits >>= entry & 63
        entry = _look_up(distances, bits)
        bit += entry & 63
        distance = _value(entry, bits)
        if not entry & _COPY or position - distance < floor:
            status = _BAD_DISTANCE if entry & _COPY else _BAD_SYMBOL
            break
        _copy_match(text, position, length, distance)
        tokens[token] = spelling | length << 16 | distance
        position, token = position + length, token + 1
    inflater.bit, blocks.position, blocks.token = bit, position, token
    return status


@step
def _read_block(inflater: Inflater, blocks: Blocks) -> int:
    row = row_of(blocks, blocks.block)
    if not inflater.in_block:
        row[b.FLAGS] = flags = _take(inflater, 3)
        if flags & b.KIND == b.KIND:
            return _BAD_KIND
        if flags & b.KIND == b.STORED:
            row[b.PADDING] = _take(inflater, -inflater.bit & 7)
            return _read_stored(inflater, blocks)
        if not _read_tables(inflater, flags, header_of(blocks, blocks.block)):
            return _BAD_HEADER
    status = _read_tokens(inflater, blocks)
    inflater.in_block = status != BLOCK_ENDED
    if status == BLOCK_ENDED and row[b.FLAGS] & b.FINAL:
        row[b.PADDING] = _take(inflater, -inflater.bit & 7)
    return status


@kernel
def inflate(inflater: Inflater, blocks: Blocks, goal: int) -> int:
    """Add blocks until the stream ends, the text reaches `goal` or there is no more room."""
    while inflater.bit <= inflater.limit:
        status = _read_block(inflater, blocks)
        if status != BLOCK_ENDED and status != FULL:
            return status
        row = row_of(blocks, blocks.block)
        row[b.TOKEN_STOP], row[b.TEXT_STOP] = blocks.token, blocks.position
        blocks.block += 1
        if status == FULL:
            row[b.FLAGS] |= b.LAST | b.NO_END
            return FULL
        if row[b.FLAGS] & b.FINAL or blocks.position >= goal or blocks.block == b.MAX_BLOCKS:
            row[b.FLAGS] |= b.LAST
            return ENDED if row[b.FLAGS] & b.FINAL else FULL
    return NEEDS_INPUT
