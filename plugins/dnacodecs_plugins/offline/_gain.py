"""The gain G of a word under each scheme, from its occurrences that do not overlap."""

from __future__ import annotations

from dnacodecs.kernels import I32, Struct, kernel, step
from dnacodecs.kernels.primitives import bit_length

POSITIONS, POINTERS, DICTIONARY = 1, 2, 3
_SYMBOL_BITS = 2


class Rules(Struct):
    """Which words may be substituted, and what their gain depends on."""

    scheme: int
    min_length: int
    max_length: int
    min_occurrences: int
    text_size: int = 0
    dictionary_size: int = 0


class Choice(Struct):
    """The best length for a word, and how many positions were visited to find it."""

    length: int = 0
    work: int = 0


@step
def gain(rules: Rules, length: int, occurrences: int) -> int:
    """The bits saved by substituting a word. It rises with either argument, where positive."""
    if occurrences < rules.min_occurrences:
        return 0
    word_bits = _SYMBOL_BITS * length + bit_length(length)
    position_bits = bit_length(rules.text_size)
    if rules.scheme == POSITIONS:
        each = _SYMBOL_BITS * length - position_bits
        return occurrences * each - word_bits - bit_length(occurrences)
    # In the other schemes every token has a flag bit, which a removed symbol no longer needs.
    removed = (_SYMBOL_BITS + 1) * length
    if rules.scheme == POINTERS:
        return (occurrences - 1) * (removed - position_bits - bit_length(length) - 1)
    return occurrences * (removed - bit_length(rules.dictionary_size) - 1) - word_bits


@step
def count_disjoint(positions: I32, length: int) -> tuple[int, int]:
    """The most occurrences that do not overlap, and the greatest length at which these still don't.

    Taking each occurrence that fits, from left to right, is optimal.
    """
    count, last, closest = 1, positions[0], 1 << 31
    for index in range(1, len(positions)):
        gap = positions[index] - last
        if gap >= length:
            count, last, closest = count + 1, positions[index], min(closest, gap)
    return count, closest


@kernel
def best_length(rules: Rules, positions: I32, shortest: int, longest: int, choice: Choice) -> int:
    """The highest gain among the words, of these lengths, that start at these sorted positions.

    The count changes only at some lengths, the unary nodes of the paper's augmented suffix tree,
    so only those are tried.
    """
    best, length = 0, shortest
    while length <= longest:
        count, closest = count_disjoint(positions, length)
        choice.work += len(positions)
        length = min(closest, longest)
        if gain(rules, length, count) > best:
            best, choice.length = gain(rules, length, count), length
        if gain(rules, longest, count) <= best:
            break
        length += 1
    return best
