"""The second pass: the bases as the cheapest series of tokens, and back.

Bitstream, high bit first. A base is written as the paper has it: A 00, G 01, C 10, T 11.

- A byte: 0 for the fallback, where the bases follow at two bits each; 1 for tables and tokens.
- For each length from 3 to 9: how many patterns (0-16) in five bits, then the bases of each.
- Tokens, until all bases are given. A pattern is its length less 3 (three bits), its type (00 as
  it is, 01 reversed, 10 complemented, 11 both) and its ID (four bits). A lone base is 111 and the
  base.
- Zeros to fill the last byte.
"""

from __future__ import annotations

import numpy as np

from dnacodecs import CorruptError
from dnacodecs.kernels import I16, I32, I64, U8, kernel, step
from dnacodecs.kernels.bits import (
    BitStream,
    ends_here,
    get_bits,
    overran,
    put_bits,
    read_field,
    write_field,
)
from dnacodecs.kernels.primitives import choose, stack_buffer
from dnacodecs_plugins.patterncode._tables import (
    LENGTHS,
    LONE_BASE_BITS,
    LONGEST,
    PATTERN_BITS,
    SHORTEST,
    TABLE_SIZE,
    Tables,
    orientations,
)

_FALLBACK, _TOKENS = 0, 1
_SIZE_BITS = 5
#: What a payload spends besides the patterns and tokens that the paper counts.
HEADER_BITS = 8 + _SIZE_BITS * len(LENGTHS)
_LONE_CODE = 7
_LONE = _LONE_CODE << 6
_ABSENT = -1
#: Our code for a base to the paper's, and back.
_PAPER_CODE = np.array([0, 2, 1, 3], np.uint8)


def encode(bases: U8, tables: Tables) -> bytes:
    stream = write(bases, tables)
    return stream.data[: (stream.position + 7) // 8].tobytes()


def write(bases: U8, tables: Tables) -> BitStream:
    """The payload's bits. Patterns that no token uses are left out of its tables."""
    tokens = _parse(bases, tables)
    tokens, tables = _without_unused(tokens, tables)
    most_bits = HEADER_BITS + 2 * TABLE_SIZE * sum(LENGTHS) + PATTERN_BITS * len(tokens)
    stream = BitStream(np.zeros(most_bits // 8 + 1, np.uint8))
    write_field(stream, _TOKENS, 8)
    for length in LENGTHS:
        write_field(stream, len(tables[length]), _SIZE_BITS)
        for pattern in tables[length]:
            write_field(stream, _swap_c_and_g(pattern), 2 * length)
    _put_tokens(stream, tokens)
    return stream


def encode_two_bits(bases: U8) -> bytes:
    stream = BitStream(np.zeros((len(bases) + 3) // 4, np.uint8))
    _put_bases(stream, bases)
    return bytes([_FALLBACK]) + stream.data.tobytes()


def decode(payload: bytes, count: int) -> U8:
    stream, bases = BitStream(np.frombuffer(payload, np.uint8)), np.empty(count, np.uint8)
    mode = read_field(stream, 8)
    if mode == _FALLBACK:
        if count > 4 * len(payload):
            raise CorruptError("the patterncode payload ends before its bases do")
        _get_bases(stream, bases)
    elif mode != _TOKENS or not _get_tokens(stream, _spellings(_get_tables(stream)), bases):
        raise CorruptError("the patterncode payload has a token that makes no sense")
    if not ends_here(stream):
        raise CorruptError("the patterncode payload does not end where its bases do")
    return bases


def _get_tables(stream: BitStream) -> Tables:
    tables = {}
    for length in LENGTHS:
        size = read_field(stream, _SIZE_BITS)
        if size > TABLE_SIZE:
            raise CorruptError(f"the patterncode payload has a table of {size} patterns")
        tables[length] = [_swap_c_and_g(read_field(stream, 2 * length)) for _ in range(size)]
    return tables


def _swap_c_and_g(pattern: int) -> int:
    """Convert between our codes and the paper's, which have their two bits the other way round."""
    return (pattern & 0x15555) << 1 | pattern >> 1 & 0x15555


def _spellings(tables: Tables) -> I64:
    """The pattern that each nine-bit token stands for."""
    spellings = np.full((len(LENGTHS), 4, TABLE_SIZE), _ABSENT, np.int64)
    for length, patterns in tables.items():
        oriented = orientations(np.array(patterns, np.int64), length)
        spellings[length - SHORTEST, :, : len(patterns)] = oriented
    return spellings.ravel()


def _parse(bases: U8, tables: Tables) -> I16:
    # A pattern is looked up with a 1 above its bases, so that the lengths do not collide.
    token_of = np.full(2 * 4**LONGEST, _ABSENT, np.int16)
    for token, pattern in reversed(list(enumerate(_spellings(tables).tolist()))):
        if pattern != _ABSENT:
            token_of[4 ** (SHORTEST + (token >> 6)) + pattern] = token
    tokens = np.empty(len(bases), np.int16)
    _choose_tokens(bases, token_of, tokens)
    return tokens[: _follow_choices(tokens)]


def _without_unused(tokens: I16, tables: Tables) -> tuple[I16, Tables]:
    renamed = np.arange(1 << PATTERN_BITS, dtype=np.int16)
    seen = np.zeros(len(renamed), bool)
    seen[tokens] = True
    kept = {}
    for code, length in enumerate(LENGTHS):
        ids = np.flatnonzero(seen.reshape(-1, 4, TABLE_SIZE)[code].any(axis=0))
        kept[length] = [tables[length][number] for number in ids]
        table = renamed.reshape(-1, 4, TABLE_SIZE)[code]
        table[:, ids] = table[:, : len(ids)].copy()
    return renamed[tokens], kept


@step
def _token_length(token: int) -> int:
    return 1 if token >= _LONE else SHORTEST + (token >> 6)


@kernel
def _choose_tokens(bases: U8, token_of: I16, choices: I16) -> None:
    """From the end backwards, the token that starts the cheapest coding of each suffix."""
    costs: I32 = stack_buffer(np.int32, 16)  # Of the next few suffixes, by position mod 16.
    for slot in range(16):
        costs[slot] = 0
    ahead = 0
    for at in range(len(bases) - 1, -1, -1):
        ahead = ahead >> 2 | bases[at] << 2 * (LONGEST - 1)
        best, choice = costs[(at + 1) & 15] + LONE_BASE_BITS, _LONE + _PAPER_CODE[bases[at]]
        for length in range(SHORTEST, min(LONGEST, len(bases) - at) + 1):
            token = token_of[1 << 2 * length | ahead >> 2 * (LONGEST - length)]
            cost = costs[(at + length) & 15] + PATTERN_BITS
            is_better = (token != _ABSENT) & (cost <= best)
            best, choice = choose(is_better, cost, best), choose(is_better, token, choice)
        costs[at & 15], choices[at] = best, choice


@kernel
def _follow_choices(choices: I16) -> int:
    """Move the tokens on the path from the start to the front, and count them."""
    at = count = 0
    while at < len(choices):
        choices[count] = choices[at]
        at += _token_length(choices[count])
        count += 1
    return count


@kernel
def _put_tokens(stream: BitStream, tokens: I16) -> None:
    for at in range(len(tokens)):
        if tokens[at] >= _LONE:
            put_bits(stream, _LONE_CODE << 2 | tokens[at] & 3, LONE_BASE_BITS)
        else:
            put_bits(stream, tokens[at], PATTERN_BITS)


@kernel
def _get_tokens(stream: BitStream, spellings: I64, bases: U8) -> bool:
    at = 0
    while at < len(bases):
        token = get_bits(stream, 3) << 6
        length = _token_length(token)
        if token == _LONE:
            pattern = _PAPER_CODE[get_bits(stream, 2)]
        else:
            pattern = spellings[token | get_bits(stream, 6)]
        if pattern == _ABSENT or at + length > len(bases) or overran(stream):
            return False
        for place in range(length):
            bases[at + place] = pattern >> 2 * (length - 1 - place) & 3
        at += length
    return True


@kernel
def _put_bases(stream: BitStream, bases: U8) -> None:
    for at in range(len(bases)):
        put_bits(stream, _PAPER_CODE[bases[at]], 2)


@kernel
def _get_bases(stream: BitStream, bases: U8) -> None:
    for at in range(len(bases)):
        bases[at] = _PAPER_CODE[get_bits(stream, 2)]
