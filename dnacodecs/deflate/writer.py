"""Writes blocks as a deflate stream again."""

from __future__ import annotations

import numpy as np

from dnacodecs.deflate import blocks as b
from dnacodecs.deflate.blocks import (
    DISTANCES,
    SYMBOLS,
    Blocks,
    code_lengths,
    distance_of,
    distance_symbol,
    header_of,
    length_of,
    length_symbol,
    row_of,
)
from dnacodecs.deflate.huffman import assign_codes
from dnacodecs.kernels import I32, U8, U16, U32, Struct, kernel, routine, step
from dnacodecs.kernels.primitives import choose, stack_buffer, write_as

#: No token takes more bytes than this, nor what a block has beside its tokens.
_TOKEN_SIZE, _BLOCK_SIZE = 6, 600


class BitWriter(Struct):
    """`data` is written up to `size`, and `count` bits of the next byte wait in `bits`."""

    data: U8
    size: int
    bits: int
    count: int


def new_writer(blocks: Blocks, lead: int) -> BitWriter:
    """With room for these blocks, after the bits that lie under the top bit of `lead`."""
    room = _TOKEN_SIZE * blocks.token + _BLOCK_SIZE * (blocks.block + 1)
    count = lead.bit_length() - 1
    return BitWriter(np.empty(room, np.uint8), 0, lead - (1 << count), count)


@step
def _put(writer: BitWriter, value: int, count: int) -> None:
    bits, count = writer.bits | value << writer.count, writer.count + count
    write_as(np.int64, writer.data, writer.size, bits)
    writer.size += count >> 3
    writer.bits, writer.count = bits >> (count & 56), count & 7


@routine
def _put_low(writer: BitWriter, value: int, count: int) -> None:
    _put(writer, value & ((1 << count) - 1), count)


@step
def _put_header(writer: BitWriter, header: U16, codes: U16) -> None:
    _put_low(writer, header[b.LITERAL_COUNT] - 257, 5)
    _put_low(writer, header[b.DISTANCE_COUNT] - 1, 5)
    _put_low(writer, header[b.PRECODE_COUNT] - 4, 4)
    for at in range(header[b.PRECODE_COUNT]):
        _put_low(writer, header[b.PRECODE + b.PRECODE_ORDER[at]], 3)
    assign_codes(header[b.PRECODE : b.LENGTHS], codes)
    at = 0
    while at < header[b.LITERAL_COUNT] + header[b.DISTANCE_COUNT]:
        symbol, run = header[b.RUNS + at] & 31, header[b.RUNS + at] >> 5
        _put_low(writer, codes[symbol], header[b.PRECODE + symbol])
        _put_low(writer, run - b.RUN_BASE[symbol], b.RUN_BITS[symbol])
        at += run


@step
def _spell(lengths: U16, codes: U16, symbol: int, value: int) -> tuple[int, int]:
    """A symbol's code with the extra bits of a value, and how many bits that is."""
    bits = lengths[symbol]
    return codes[symbol] | (value - b.BASE[symbol]) << bits, bits + b.EXTRA_BITS[symbol]


@step
def _put_tokens(writer: BitWriter, tokens: U32, lengths: U16, codes: U16) -> None:
    # On the stack, the writer's state stays in registers. Literals take no branch of their own.
    local = BitWriter(writer.data, writer.size, writer.bits, writer.count)
    for at in range(len(tokens)):
        token = tokens[at]
        is_match = token >= 2 * b.LITERAL
        symbol = choose(is_match, length_symbol(token), token & 255)
        first, count = _spell(lengths, codes, symbol, choose(is_match, length_of(token), 0))
        second, more = _spell(lengths, codes, distance_symbol(token), distance_of(token))
        _put(local, first | choose(is_match, second, 0) << count, count + choose(is_match, more, 0))
    writer.size, writer.bits, writer.count = local.size, local.bits, local.count


@step
def _put_block(writer: BitWriter, row: I32, header: U16, tokens: U32) -> None:
    lengths, codes = stack_buffer(np.uint16, SYMBOLS), stack_buffer(np.uint16, SYMBOLS)
    flags = row[b.FLAGS]
    if not flags & b.NO_START:
        _put_low(writer, flags, 3)
        if flags & b.KIND == b.DYNAMIC:
            _put_header(writer, header, codes)
    if flags & b.KIND == b.STORED:
        _put_low(writer, row[b.PADDING], -writer.count & 7)
        _put_low(writer, len(tokens) | ~len(tokens) << 16, 32)
        for at in range(len(tokens)):
            _put(writer, tokens[at] & 255, 8)
        return
    code_lengths(flags, header, lengths)
    assign_codes(lengths[0:DISTANCES], codes[0:DISTANCES])
    assign_codes(lengths[DISTANCES:SYMBOLS], codes[DISTANCES:SYMBOLS])
    _put_tokens(writer, tokens, lengths, codes)
    if not flags & b.NO_END:
        _put_low(writer, codes[b.END_OF_BLOCK], lengths[b.END_OF_BLOCK])


@kernel
def write_member(writer: BitWriter, blocks: Blocks) -> bool:
    """The next blocks, through their member's last in the segment. Says whether it ends there."""
    while True:
        row, header = row_of(blocks, blocks.block), header_of(blocks, blocks.block)
        _put_block(writer, row, header, blocks.tokens[blocks.token : row[b.TOKEN_STOP]])
        blocks.block, blocks.token = blocks.block + 1, row[b.TOKEN_STOP]
        if row[b.FLAGS] & b.LAST:
            break
    ends = row[b.FLAGS] & (b.FINAL | b.NO_END) == b.FINAL
    if ends:
        _put_low(writer, row[b.PADDING], -writer.count & 7)
    return ends
