"""A deflate stream (RFC 1951) taken apart: its text, tokens, blocks and Huffman headers."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, U8, U16, U32, Struct, step
from dnacodecs.kernels.primitives import bit_length

WINDOW = 1 << 15
MAX_MATCH = 258
#: What one segment may hold.
MAX_TEXT = 2 << 20
MAX_BLOCKS = 4096
#: Room after the text, for copies and comparisons that go by whole words.
_SLACK = 64

#: A token is `length << 16 | distance`, or `LITERAL | byte`.
LITERAL = 1 << 16
#: Marks a length of 258 that is spelled as symbol 284 with extra bits of 31.
LONG_SPELLING = 1 << 25

#: A block's row: its flags, where its tokens and text stop, and the bits that fill a byte before
#: its stored text or after the stream's end.
FLAGS, TOKEN_STOP, TEXT_STOP, PADDING, BLOCK_ROW = range(5)
#: The first three flags are the stream's own. A block that a segment's edge cuts lacks its start
#: or its end, and LAST is the last of its member in the segment.
FINAL, KIND, NO_START, NO_END, LAST = 1, 6, 8, 16, 32
STORED, FIXED, DYNAMIC = 0, 2, 4

END_OF_BLOCK = 256
#: Literals and lengths are symbols 0-287, and distances follow them.
DISTANCES, SYMBOLS = 288, 320
#: A dynamic block's header: three counts, the precode's lengths, the code lengths in the order
#: written, and at the first length of each run, `precode symbol | run << 5`.
LITERAL_COUNT, DISTANCE_COUNT, PRECODE_COUNT, PRECODE = range(4)
PRECODE_SYMBOLS = 19
LENGTHS = PRECODE + PRECODE_SYMBOLS
RUNS = LENGTHS + SYMBOLS
HEADER_ROW = RUNS + SYMBOLS
PRECODE_ORDER = np.array([16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15])
#: For each precode symbol, its shortest run and its extra bits.
RUN_BASE = np.array([1] * 16 + [3, 3, 11])
RUN_BITS = np.array([0] * 16 + [2, 3, 7])

_LENGTH_BITS = [0] * 4 + [n // 4 for n in range(24)]
_DISTANCE_BITS = [0] * 2 + [n // 2 for n in range(28)]
#: For each symbol, its extra bits and the least value that it stands for. Unused symbols have 0.
EXTRA_BITS = np.array([0] * 257 + _LENGTH_BITS + [0] * 3 + _DISTANCE_BITS + [0] * 2)
BASE = np.zeros(SYMBOLS, np.int64)
BASE[257:286] = [*(3 + np.cumsum([0] + [1 << n for n in _LENGTH_BITS[:-1]])), MAX_MATCH]
BASE[DISTANCES:-2] = 1 + np.cumsum([0] + [1 << n for n in _DISTANCE_BITS[:-1]])
#: By `token >> 16`, with or without LONG_SPELLING.
_LENGTH_SYMBOL = np.full(1024, 284, np.uint16)
_LENGTH_SYMBOL[3:259] = 256 + np.searchsorted(BASE[257:286], np.arange(3, 259), "right")
_FIXED_LENGTHS = np.array([8] * 144 + [9] * 112 + [7] * 24 + [8] * 8 + [5] * 32)


class Blocks(Struct):
    """One segment's blocks. `text` starts with the WINDOW bytes that came before them.

    The last three fields say how far a kernel has come.
    """

    text: U8
    tokens: U32
    rows: I32
    headers: U16
    position: int = WINDOW
    token: int = 0
    block: int = 0


def new_blocks(size: int) -> Blocks:
    """Room for so much text."""
    return Blocks(
        np.empty(WINDOW + size + _SLACK, np.uint8),
        np.empty(size, np.uint32),
        np.zeros(MAX_BLOCKS * BLOCK_ROW, np.int32),
        np.empty(MAX_BLOCKS * HEADER_ROW, np.uint16),
    )


def rewound(blocks: Blocks) -> Blocks:
    """The same blocks, for another pass from the first."""
    return Blocks(blocks.text, blocks.tokens, blocks.rows, blocks.headers)


@step
def row_of(blocks: Blocks, block: int) -> I32:
    return blocks.rows[block * BLOCK_ROW : (block + 1) * BLOCK_ROW]


@step
def header_of(blocks: Blocks, block: int) -> U16:
    return blocks.headers[block * HEADER_ROW : (block + 1) * HEADER_ROW]


@step
def length_of(token: int) -> int:
    return token >> 16 & 511


@step
def distance_of(token: int) -> int:
    return token & 0xFFFF


@step
def length_symbol(token: int) -> int:
    return _LENGTH_SYMBOL[token >> 16]


@step
def distance_symbol(token: int) -> int:
    less = (token - 1) & (WINDOW - 1)
    extra = bit_length(less >> 2)
    return DISTANCES + 2 * extra + (less >> extra)


@step
def code_lengths(flags: int, header: U16, lengths: U16) -> None:
    """Each symbol's code length in a fixed or a dynamic block."""
    for symbol in range(SYMBOLS):
        lengths[symbol] = _FIXED_LENGTHS[symbol] if flags & KIND == FIXED else 0
    if flags & KIND == DYNAMIC:
        for at in range(header[LITERAL_COUNT] + header[DISTANCE_COUNT]):
            lengths[symbol_at(header, at)] = header[LENGTHS + at]


@step
def symbol_at(header: U16, at: int) -> int:
    """The symbol whose length is written at this place."""
    return at if at < header[LITERAL_COUNT] else at - header[LITERAL_COUNT] + DISTANCES
