"""What the network is told about a value. Each feature is a number under 4096."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, U8, U16, Struct, step
from dnacodecs.kernels.primitives import choose, divide, prefetch, shift_right
from dnacodecs_plugins.qualities.neural import support

FEATURE_BITS = 12
#: The first few features are the cheapest for what they tell, and the last is the dearest.
FEW, ALL = 8, 18

#: The window of bases ends this many after the value's own.
_AHEAD = 6
_CYCLES = 1024
_MIDDLE = 0x8000
# Two memories keep what was seen at a word of bases: its size, and how many follow the value's own.
_SHORT, _SHORT_AHEAD, _LONG, _LONG_AHEAD = 9, 3, 13, 1
_MEMORY_BITS = 20
_MULTIPLIER = 0x2545F4914F6CDD1D
#: A memory is a mean above a count, which says how far in 256ths the next value moves it.
_PULLS = np.array([256, 128, 85, 64, 51, 43, 37, 16], np.int64)


class Context(Struct):
    """What is known of the block."""

    count: int
    #: The residues' codes, plus 4 for N and its like, between two margins of `support.ORDER` zeros.
    codes: U8
    verdicts: U8
    levels: U8
    short_memory: U16
    long_memory: U16
    #: The recent level at each position.
    cycles: U16


def new_context(count: int, residues: U8, levels: U8) -> Context:
    codes = np.zeros(len(residues) + 2 * support.ORDER, np.uint8)
    np.right_shift(residues, 1, out=codes[support.ORDER : -support.ORDER])
    codes &= 7
    verdicts = support.weigh(codes) if count == ALL else codes
    short, long = np.zeros((2, 1 << _MEMORY_BITS), np.uint16)
    cycles = np.full(2 * _CYCLES, _MIDDLE, np.uint16)
    return Context(count, codes, verdicts, levels, short, long, cycles)


class Read(Struct):
    """What is known of the read so far. Trends are means of levels, in 256ths."""

    start: int
    length: int
    parity: int
    position: int = 0
    #: The latest symbols in six bits each, their levels in eight, and the window's bases in two.
    symbols: int = 0
    levels: int = 0
    bases: int = 0
    same_bases: int = 0
    same_levels: int = 0
    level_sum: int = 0
    highest: int = 0
    lowest: int = 255
    fast: int = _MIDDLE
    slow: int = _MIDDLE
    slowest: int = _MIDDLE
    roughness: int = 0


@step
def begin(context: Context, read: Read) -> None:
    for at in range(read.start, read.start + support.ORDER + _AHEAD + 1):
        read.bases = read.bases << 2 | context.codes[at] & 3


@step
def _slot(read: Read, size: int, ahead: int) -> int:
    word = read.bases >> 2 * (_AHEAD - ahead) & (1 << 2 * size) - 1
    return shift_right(word * _MULTIPLIER, 64 - _MEMORY_BITS)


@step
def _recall(memory: U16, read: Read, size: int, ahead: int) -> int:
    prefetch(memory, _slot(read, size, ahead + 3))
    cell = memory[_slot(read, size, ahead)]
    return (cell >> 10) * 8 + (cell & 7)


@step
def _memorise(memory: U16, slot: int, target: int) -> None:
    mean, count = memory[slot] >> 3, memory[slot] & 7
    memory[slot] = mean + ((target - mean) * _PULLS[count] >> 8) << 3 | min(count + 1, 7)


@step
def _cycle(read: Read) -> int:
    return min(read.position, _CYCLES - 1) * 2 + read.parity


@step
def find_features(context: Context, read: Read, features: I32) -> None:
    bases, previous, second = read.bases, read.symbols & 63, read.symbols >> 6 & 63
    is_unknown = context.codes[read.start + read.position + support.ORDER] > 3
    features[0] = choose(is_unknown, 1024, previous * 16 + (bases >> 12 & 15))
    features[1] = previous * 64 + second
    features[2] = (read.slow >> 11) * 32 + (read.slowest >> 11)
    features[3] = _cycle(read)
    features[4] = (context.cycles[_cycle(read)] >> 11) * 16 + min(read.same_bases, 15)
    features[5] = bases >> 8 & 1023
    features[6] = bases >> 16 & 1023
    features[7] = _recall(context.short_memory, read, _SHORT, _SHORT_AHEAD)
    if context.count > FEW:
        position, old = read.position, read.levels
        features[8] = second * 16 + (read.fast >> 12)
        features[9] = (read.symbols >> 12 & 63) * 16 + (bases >> 14 & 15)
        features[10] = old >> 30 & 3 | old >> 36 & 12 | old >> 42 & 48 | old >> 48 & 192
        features[11] = (divide(read.level_sum, max(position, 1)) >> 3) * 16 + min(position >> 3, 15)
        features[12] = (read.highest >> 3) * 32 + (read.lowest >> 3)
        features[13] = (read.roughness >> 10) * 16 + min(read.same_levels, 15)
        features[14] = min(read.length - position - 1, 63) * 32 + min(read.length >> 4, 31)
        features[15] = bases >> 2 & 1023
        features[16] = _recall(context.long_memory, read, _LONG, _LONG_AHEAD)
        features[17] = context.verdicts[read.start + position]


@step
def _remember_more(context: Context, read: Read, level: int) -> None:
    _memorise(context.long_memory, _slot(read, _LONG, _LONG_AHEAD), level << 5)
    change = abs(level - (read.levels & 255))
    read.same_levels = choose(change, 0, read.same_levels + 1)
    read.roughness += (change << 8) - read.roughness >> 3
    read.levels = read.levels << 8 | level
    read.lowest, read.highest = min(read.lowest, level), max(read.highest, level)
    read.level_sum += level
    read.fast += (level << 8) - read.fast >> 2


@step
def remember(context: Context, read: Read, symbol: int) -> None:
    """Learn from a value, and move on to the next."""
    level = context.levels[symbol]
    above_trend = (level << 8) - read.slow + 65536 >> 4
    _memorise(context.short_memory, _slot(read, _SHORT, _SHORT_AHEAD), above_trend)
    if context.count > FEW:
        _remember_more(context, read, level)
    context.cycles[_cycle(read)] += (level << 8) - context.cycles[_cycle(read)] >> 3
    read.symbols = read.symbols << 6 | symbol & 63
    read.slow += (level << 8) - read.slow >> 4
    read.slowest += (level << 8) - read.slowest >> 6
    read.position += 1
    newest = context.codes[read.start + read.position + support.ORDER + _AHEAD]
    read.bases = read.bases << 2 | newest & 3
    read.same_bases = choose((read.bases >> 12 ^ read.bases >> 14) & 3, 0, read.same_bases + 1)
