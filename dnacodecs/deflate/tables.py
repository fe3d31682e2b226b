"""Codes the header of each dynamic block, against the one that zlib would write for its tokens."""

from __future__ import annotations

import numpy as np

from dnacodecs.deflate import blocks as b
from dnacodecs.deflate import corrections as c
from dnacodecs.deflate.blocks import (
    DISTANCES,
    PRECODE_SYMBOLS,
    SYMBOLS,
    Blocks,
    distance_symbol,
    header_of,
    length_symbol,
    row_of,
    symbol_at,
)
from dnacodecs.deflate.corrections import Coder, code_near
from dnacodecs.deflate.huffman import MAX_BITS, choose_lengths
from dnacodecs.kernels import I32, U16, U32, kernel, routine, step
from dnacodecs.kernels.primitives import choose, stack_buffer

_MAX_PRECODE_BITS = 7
#: One more, where literals are counted in place of a distance.
_COUNTS = SYMBOLS + 1


@step
def _count_symbols(tokens: U32, counts: I32) -> None:
    for symbol in range(len(counts)):
        counts[symbol] = symbol == b.END_OF_BLOCK
    for at in range(len(tokens)):
        token = tokens[at]
        is_literal = token < 2 * b.LITERAL
        counts[choose(is_literal, token & 255, length_symbol(token))] += 1
        counts[choose(is_literal, SYMBOLS, distance_symbol(token))] += 1


@routine
def _code_used(coder: Coder, context: int, count: int, lengths: U16, least: int) -> int:
    """How many of these lengths are written. It is expected to be all but the last zeros."""
    used = len(lengths)
    while used > least and lengths[used - 1] == 0:
        used -= 1
    return max(least, min(code_near(coder, c.TABLE_COUNT + context, count, used), len(lengths)))


@step
def _code_lengths(coder: Coder, header: U16, lengths: U16) -> None:
    literals, distances = lengths[0:DISTANCES], lengths[DISTANCES:SYMBOLS]
    header[b.LITERAL_COUNT] = _code_used(coder, 0, header[b.LITERAL_COUNT], literals, 257)
    header[b.DISTANCE_COUNT] = _code_used(coder, 1, header[b.DISTANCE_COUNT], distances, 1)
    differed = 0
    for at in range(header[b.LITERAL_COUNT] + header[b.DISTANCE_COUNT]):
        expected = lengths[symbol_at(header, at)]
        context = c.TABLE_LENGTH + (expected + 3) // 4 + 8 * differed
        header[b.LENGTHS + at] = code_near(coder, context, header[b.LENGTHS + at], expected) & 15
        differed = 1 if header[b.LENGTHS + at] != expected else 0


@step
def _expected_run(header: U16, at: int, count: int) -> tuple[int, int]:
    """The precode symbol and the run that zlib writes here."""
    lengths, literals = header[b.LENGTHS : b.RUNS], header[b.LITERAL_COUNT]
    stop, run = literals if at < literals else count, 1
    while at + run < stop and lengths[at + run] == lengths[at]:
        run += 1
    if run >= 3 and lengths[at] == 0:
        return 18 if run >= 11 else 17, min(run, 138)
    if run >= 3 and at != 0 and at != literals and lengths[at - 1] == lengths[at]:
        return 16, min(run, 6)
    return lengths[at], 1


@step
def _code_runs(coder: Coder, header: U16, counts: I32) -> bool:
    at, count = 0, header[b.LITERAL_COUNT] + header[b.DISTANCE_COUNT]
    while at < count:
        symbol, run = _expected_run(header, at, count)
        context = c.TABLE_RUN + (2 if run > 1 else 0)
        symbol = code_near(coder, context, header[b.RUNS + at] & 31, symbol)
        if not 0 <= symbol < PRECODE_SYMBOLS:
            return False
        run = code_near(coder, context + 1, header[b.RUNS + at] >> 5, run) if symbol > 15 else 1
        if not 0 <= run - b.RUN_BASE[symbol] < 1 << b.RUN_BITS[symbol]:
            return False
        header[b.RUNS + at] = symbol | run << 5
        counts[symbol] += 1
        at += run
    return True


@step
def _code_precode(coder: Coder, header: U16, lengths: U16) -> None:
    in_order = stack_buffer(np.uint16, PRECODE_SYMBOLS)
    for at in range(PRECODE_SYMBOLS):
        symbol = b.PRECODE_ORDER[at]
        length = code_near(coder, c.PRECODE_LENGTH, header[b.PRECODE + symbol], lengths[symbol])
        header[b.PRECODE + symbol] = in_order[at] = length & _MAX_PRECODE_BITS
    header[b.PRECODE_COUNT] = _code_used(coder, 2, header[b.PRECODE_COUNT], in_order, 4)


@kernel
def code_tables(coder: Coder, blocks: Blocks) -> bool:
    """For all the blocks so far. False if a decoder reads an impossible header."""
    counts, lengths = stack_buffer(np.int32, _COUNTS), stack_buffer(np.uint16, SYMBOLS)
    stop = 0
    for block in range(blocks.block):
        row, header = row_of(blocks, block), header_of(blocks, block)
        start, stop = stop, row[b.TOKEN_STOP]
        if row[b.FLAGS] & b.KIND != b.DYNAMIC:
            continue
        _count_symbols(blocks.tokens[start:stop], counts)
        choose_lengths(counts[0:DISTANCES], MAX_BITS, lengths[0:DISTANCES])
        choose_lengths(counts[DISTANCES:SYMBOLS], MAX_BITS, lengths[DISTANCES:SYMBOLS])
        _code_lengths(coder, header, lengths)
        for symbol in range(PRECODE_SYMBOLS):
            counts[symbol] = 0
        if not _code_runs(coder, header, counts):
            return False
        choose_lengths(counts[0:PRECODE_SYMBOLS], _MAX_PRECODE_BITS, lengths[0:PRECODE_SYMBOLS])
        _code_precode(coder, header, lengths)
    return True
