"""The models under which a recipe's values are coded. Each step serves both directions."""

from __future__ import annotations

import itertools

from dnacodecs.kernels import Struct, routine, step
from dnacodecs.kernels.adaptive import Channel, Model, code_flag, code_plain, code_symbol, new_model
from dnacodecs.kernels.primitives import bit_length

#: Each field has 64 contexts, and each context its own cells.
(
    BLOCK_FLAGS,
    BLOCK_EMPTY,
    BLOCK_PADDING,
    BLOCK_TO_FLUSH,
    BLOCK_PAGES,
    BLOCK_REST,
    SPAN_TO_END,
    SPAN_SIZE,
    SPAN_FRESH,
    TOKEN_MISSED,
    TOKEN_LITERAL,
    TOKEN_LENGTH,
    TOKEN_HOPS,
    TOKEN_SPELLING,
    TABLE_COUNT,
    TABLE_LENGTH,
    TABLE_RUN,
    PRECODE_LENGTH,
    _STOP,
) = itertools.islice(itertools.count(0, 64), 19)
#: A context's cells: a flag, a sign, and a tree of 5 bits for a number's width. Then for each of
#: the first widths, a tree of its leading bits.
_SIGN, _WIDTH, _LEADING, _CELL_BITS = 1, 32, 64, 7
_MODELLED_WIDTHS, _LEADING_BITS = 8, 3


class Coder(Struct):
    channel: Channel
    model: Model


def new_coder(channel: Channel) -> Coder:
    return Coder(channel, new_model(_STOP << _CELL_BITS))


@step
def code_bool(coder: Coder, context: int, value: int) -> int:
    return code_flag(coder.channel, coder.model, context << _CELL_BITS, 1 if value else 0)


@routine
def code_count(coder: Coder, context: int, value: int) -> int:
    """A number from 0 to 2**32 - 2."""
    channel, model, cells, value = coder.channel, coder.model, context << _CELL_BITS, value + 1
    width = code_symbol(channel, model, (cells + _WIDTH) >> 5, bit_length(value) - 1, 5)
    leading = min(width, _LEADING_BITS) if width < _MODELLED_WIDTHS else 0
    tree = (cells + _LEADING + (width << _LEADING_BITS)) >> leading
    top = 1 << leading | code_symbol(channel, model, tree, value >> (width - leading), leading)
    return (top << (width - leading) | code_plain(channel, value, width - leading)) - 1


@routine
def code_near(coder: Coder, context: int, value: int, expected: int) -> int:
    """A number, by its difference from the one expected. A decoder may get any number."""
    if not code_bool(coder, context, value != expected):
        return expected
    sign = (context << _CELL_BITS) + _SIGN
    is_less = code_flag(coder.channel, coder.model, sign, 1 if value < expected else 0)
    difference = 1 + code_count(coder, context, abs(value - expected) - 1)
    return expected - difference if is_less else expected + difference
