"""Chooses between Zstandard and context mixing for a block's layout and its runs of symbols."""

from __future__ import annotations

from collections.abc import Callable

from dnacodecs.kernels import I64, U8
from dnacodecs.streams.storing import MODELLED, Stored, store_side
from dnacodecs.text.block import GAPS, RUNS, SYMBOLS

_FIRST_MIXED_LEVEL = 6
#: Fewer stored bytes, or fewer than one for so many, are not worth a slower decoder.
_WORTH_MIXING, _BEST_RATIO = 64, 100
#: Level 6 is for random access, so it mixes only this share of what the format allows.
_SHARE_SHIFT = 4


def _is_worth_mixing(stored: int, size: int, limit: int, level: int) -> bool:
    limit >>= _SHARE_SHIFT * (level == _FIRST_MIXED_LEVEL)
    return stored >= max(_WORTH_MIXING, size // _BEST_RATIO) and size <= limit


def store_layout(layout: U8, level: int) -> Stored:
    quick = store_side(layout, level)
    if level >= _FIRST_MIXED_LEVEL:
        from dnacodecs.text import layout_model

        if _is_worth_mixing(len(quick.data), len(layout), layout_model.MAX_SIZE, level) and (
            code := layout_model.encode(layout, len(quick.data) - 4)
        ):
            return Stored(MODELLED, code, len(layout))
    return quick


def store_marks(marks: dict[int, U8], bounds: Callable[[], I64], level: int) -> dict[int, Stored]:
    """`bounds` gives those of the block's records."""
    stored = {kind: store_side(data, level) for kind, data in marks.items()}
    if level >= _FIRST_MIXED_LEVEL:
        from dnacodecs.text import symbol_model

        quick, symbols = len(stored[GAPS].data) + len(stored[RUNS].data), marks[SYMBOLS]
        if _is_worth_mixing(quick, len(symbols), symbol_model.MAX_RUNS, level) and (
            code := symbol_model.encode(marks[GAPS], marks[RUNS], symbols, bounds(), quick - 4)
        ):
            stored[GAPS] = Stored(MODELLED, code, len(marks[GAPS]))
            del stored[RUNS]
    return stored
