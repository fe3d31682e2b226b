"""Chooses between Zstandard and a model for a block's layout and its runs of symbols."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dnacodecs.container.block import GAPS, MODELLED, RUNS, SYMBOLS
from dnacodecs.formats.layout import ALL_QUALITIES
from dnacodecs.formats.streams import Stored, store_side
from dnacodecs.kernels import I64, U8

_FIRST_MIXED_LEVEL = 6
#: Fewer stored bytes, or fewer than one for so many, are not worth a slower decoder.
_WORTH_MODELLING, _BEST_RATIO = 64, 100
#: Level 6 is for random access, so it mixes only this share of what the format allows.
_SHARE_SHIFT = 4


def _is_worth_modelling(stored: int, size: int) -> bool:
    return stored >= max(_WORTH_MODELLING, size // _BEST_RATIO)


def _most_mixed(limit: int, level: int) -> int:
    return limit >> _SHARE_SHIFT * (level == _FIRST_MIXED_LEVEL)


def store_layout(layout: U8, bounds: Callable[[], I64], level: int) -> Stored:
    """`bounds` gives those of the block's records."""
    best = store_side(layout, level)
    if level == 1 or not _is_worth_modelling(len(best.data), len(layout)):
        return best
    from dnacodecs.formats import layout_forms

    ends_with_read = layout.item(-1) & 15 == ALL_QUALITIES
    code = ends_with_read and layout_forms.encode_reads(layout, np.diff(bounds()[1:]))
    if code and len(code) < len(best.data):
        best = Stored(MODELLED, code, len(layout))
    if level >= _FIRST_MIXED_LEVEL:
        from dnacodecs.formats import layout_model

        if len(layout) <= _most_mixed(layout_model.MAX_SIZE, level) and (
            code := layout_model.encode(layout, len(best.data) * 31 // 32 - 4)
        ):
            best = Stored(MODELLED, bytes([layout_forms.MIXED]) + code, len(layout))
    return best


def store_masks(masks: dict[int, U8], bounds: Callable[[], I64], level: int) -> dict[int, Stored]:
    stored = {kind: store_side(data, level) for kind, data in masks.items()}
    if level >= _FIRST_MIXED_LEVEL:
        from dnacodecs.formats import symbol_model

        quick, symbols = len(stored[GAPS].data) + len(stored[RUNS].data), masks[SYMBOLS]
        fits = len(symbols) <= _most_mixed(symbol_model.MAX_RUNS, level)
        if (
            fits
            and _is_worth_modelling(quick, len(symbols))
            and (
                code := symbol_model.encode(masks[GAPS], masks[RUNS], symbols, bounds(), quick - 4)
            )
        ):
            stored[GAPS] = Stored(MODELLED, code, len(masks[GAPS]))
            del stored[RUNS]
    return stored
