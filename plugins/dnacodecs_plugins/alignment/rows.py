"""Residues coded as the rows of an alignment, or as one row if they are dense in other symbols.

A row names the earlier row that is most like it, and each residue is predicted from that row's and
from what its column has held. The first row is coded under an order-1 model.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I64, U8, Struct, kernel, routine, step
from dnacodecs.kernels.arithmetic import (
    BitCoder,
    decode_bit,
    encode_bit,
    finish_encoding,
    ran_dry,
    start_decoding,
)
from dnacodecs.kernels.primitives import bit_length, choose, lane_bits, load, popcount
from dnacodecs.kernels.varint import Cursor, varint

_GAP, _DOT = b"-."
_SLOWEST_RATE = 14
#: A parent is at most `1 << _PARENT_BITS` rows back.
_PARENT_BITS = 11
# Where each family of contexts starts among the models.
_SAME, _GUESS, _PARENT, _FIRST_ROW = 0, 1024, 2048, 4096
_LITERAL = _FIRST_ROW + 65536
_MODELS = _LITERAL + 65536


class _Table(Struct):
    coder: BitCoder
    decoding: bool
    #: The residues as places in the alphabet, row after row.
    cells: U8
    width: int
    symbol_bits: int
    is_gap: U8
    #: A probability of 30 bits, above 16 bits that count its uses.
    models: I64
    # By column: its usual residue, that one's lead in a running vote, the last other residue, and
    # a fading count of the rows that differed there from their parents.
    usual: U8
    lead: U8
    other: U8
    unrest: U8


@step
def _code_bit(table: _Table, context: int, bit: int) -> int:
    one, uses = table.models[context] >> 16, table.models[context] & 0xFFFF
    if table.decoding:
        bit = decode_bit(table.coder, max(one >> 14, 1))
    else:
        encode_bit(table.coder, bit, max(one >> 14, 1))
    one += (choose(bit, (1 << 30) - 1, 0) - one) >> min(bit_length(uses + 2), _SLOWEST_RATE)
    table.models[context] = one << 16 | min(uses + 1, 1 << _SLOWEST_RATE)
    return bit


@routine
def _code_number(table: _Table, contexts: int, bits: int, number: int) -> int:
    node = 1
    for shift in range(bits - 1, -1, -1):
        node += node + _code_bit(table, contexts + node, number >> shift & 1)
    return node - (1 << bits)


@step
def _best_parent(cells: U8, start: int, size: int, width: int) -> int:
    """How many rows lie between a row and the one that it differs least from."""
    best, fewest = 0, size + 1
    for between in range(min(start // width, 1 << _PARENT_BITS)):
        back, at, differences = (between + 1) * width, start, 0
        while at + 64 <= start + size and differences < fewest:
            differences += popcount(lane_bits(load(cells, at, 64) != load(cells, at - back, 64)))
            at += 64
        while at < start + size and differences < fewest:
            differences += cells[at] != cells[at - back]
            at += 1
        if differences < fewest:
            best, fewest = between, differences
        if fewest == 0:
            break
    return best


@step
def _vote(table: _Table, column: int, symbol: int) -> None:
    if symbol == table.usual[column]:
        table.lead[column] = min(table.lead[column] + 1, 15)
    elif table.lead[column]:
        table.lead[column] -= 1
        table.other[column] = symbol
    else:
        table.usual[column], table.other[column] = symbol, table.usual[column]


@step
def _code_change(table: _Table, column: int, symbol: int, left: int, inherited: int) -> int:
    """A residue that is not its parent's: perhaps the obvious other one."""
    kind, guess = 0, table.other[column]
    if table.is_gap[left] and not table.is_gap[inherited]:
        kind, guess = 1, left
    elif inherited != table.usual[column]:
        kind, guess = 2, table.usual[column]
    context = kind << 5 | bit_length(table.unrest[column]) << 1 | table.is_gap[guess]
    if guess != inherited and _code_bit(table, _GUESS + context, int(symbol == guess)):
        return guess
    return _code_number(table, _LITERAL + (inherited << 8), table.symbol_bits, symbol)


@step
def _code_row(table: _Table, start: int, size: int, back: int, fading: int) -> None:
    cells = table.cells
    left = agreed = 0
    for column in range(size):
        symbol, inherited = cells[start + column], cells[start + column - back]
        unrest = table.unrest[column]
        context = min(bit_length(agreed), 7) << 7 | min(bit_length(unrest), 7) << 4
        context |= (inherited == table.usual[column]) << 2
        context |= table.is_gap[inherited] << 1 | table.is_gap[left]
        if _code_bit(table, _SAME + context, int(symbol == inherited)):
            left, agreed = inherited, agreed + 1
        else:
            left, agreed = _code_change(table, column, symbol, left, inherited), 0
            unrest = min(unrest + 1, 255)
        cells[start + column], table.unrest[column] = left, unrest >> fading
        _vote(table, column, left)


@kernel
def _code_table(table: _Table) -> int:
    """The coded size, or when decoding 0, or -1 if the data is not valid."""
    if table.decoding:
        start_decoding(table.coder)
    cells, width, left = table.cells, table.width, 0
    for column in range(width):
        left = _code_number(table, _FIRST_ROW + (left << 8), table.symbol_bits, cells[column])
        cells[column] = table.usual[column] = table.other[column] = left
        if table.decoding and ran_dry(table.coder):
            return -1
    for row in range(1, -(-len(cells) // width)):
        start, size = row * width, min(width, len(cells) - row * width)
        between = 0 if table.decoding else _best_parent(cells, start, size, width)
        between = _code_number(table, _PARENT, _PARENT_BITS, between)
        if between >= row or (table.decoding and ran_dry(table.coder)):
            return -1
        _code_row(table, start, size, (between + 1) * width, int(row & 255 == 0))
    return 0 if table.decoding else finish_encoding(table.coder)


def _code(data: U8, decoding: bool, cells: U8, width: int, alphabet: U8) -> int:
    is_gap = np.zeros(256, np.uint8)
    is_gap[: len(alphabet)] = (alphabet == _GAP) | (alphabet == _DOT)
    bits, models = max(len(alphabet) - 1, 1).bit_length(), np.full(_MODELS, 1 << 45, np.int64)
    by_column = np.zeros((4, width), np.uint8)
    return _code_table(
        _Table(BitCoder(data), decoding, cells, width, bits, is_gap, models, *by_column)
    )


def _translated(cells: U8, table: bytes) -> U8:
    return np.frombuffer(bytearray(cells.data).translate(table.ljust(256, b"\0")), np.uint8)


def encode(residues: U8, width: int) -> bytes | None:
    """Rows of `width` residues, the last perhaps shorter. None if this does not shrink them."""
    is_used = np.zeros(256, bool)
    is_used[residues] = True
    alphabet = np.flatnonzero(is_used).astype(np.uint8)
    cells = _translated(residues, (np.cumsum(is_used) - 1).astype(np.uint8).tobytes())
    data = np.empty(len(residues), np.uint8)
    size = _code(data, False, cells, width, alphabet)
    head = varint(width) + bytes([len(alphabet) - 1]) + alphabet.tobytes()
    return head + data[:size].tobytes() if size < len(data) else None


def decode(data: U8, size: int) -> U8:
    cursor = Cursor(data, "the residue stream")
    width, alphabet = cursor.varint(), cursor.take(cursor.byte() + 1)
    if not 0 < width <= size:
        raise cursor.error(f"has rows of {width} residues, of {size} in all")
    cells, coded = np.zeros(size, np.uint8), np.frombuffer(cursor.rest(), np.uint8)
    if _code(coded, True, cells, width, np.frombuffer(alphabet, np.uint8)) < 0:
        raise cursor.error("is not valid")
    if cells.max() >= len(alphabet):
        raise cursor.error("has a residue that is not in its alphabet")
    return _translated(cells, bytes(alphabet))
