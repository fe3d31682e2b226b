"""Chooses how each stream is stored at each level."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dnacodecs.codecs.contract import StreamContext, StreamModel
from dnacodecs.codecs.levels import MIXING_LEVEL, Models, default_model
from dnacodecs.codecs.models import encode_stream, model_header
from dnacodecs.codecs.registry import get_model
from dnacodecs.container import block as kinds
from dnacodecs.container.block import GAPS, MODELLED, NAMED, PLAIN, RUNS, SYMBOLS, ZSTD
from dnacodecs.formats.join import NO_CONTEXT
from dnacodecs.formats.layout import ALL_QUALITIES
from dnacodecs.jit.interrupts import interruptible
from dnacodecs.kernels import I64, U8, zstd

_WORTH_COMPRESSING = 24
_WORTH_TOKENS = 256
_SAMPLE = 1 << 16
#: More than this may take long enough to delay Ctrl-C.
_QUICK_SOLID = 1 << 18
_MIXED_MODELS = {kinds.RESIDUES: "protein", kinds.TEXT: "lzma"}
#: Level 6 can afford Zstandard's best for notes and names of up to this size.
_KEENEST, _KEEN_SIZE = 19, 1 << 22
#: On text that shrinks this much, Zstandard's default level is quick, and may beat higher ones.
_REGULAR_RATIO = 8
_QUICK_PROTEINS = {"min_match": 7, "hash_log": 22}
_KEEN_PROTEINS = {"min_match": 6, "hash_log": 24, "search_log": 3, "strategy": 8}
# By level, from 1: Zstandard's level for the small streams.
_SIDE_LEVELS = (1, 3, 5, 7, 9, 12, 15, 17, 19)
_READS_BLOCK_MEBIBYTES = (4, 4, 4, 8, 8, 8, 16, 16, 32)
_RECORDS_BLOCK_MEBIBYTES = (4, 4, 4, 4, 4, 16, 32, 32, 32)
_FIRST_MIXED_LEVEL = 6
#: Fewer stored bytes, or fewer than one for so many, are not worth a slower decoder.
_WORTH_MODELLING, _BEST_RATIO = 64, 100
#: Level 6 is for random access, so it mixes only this share of what the format allows.
_SHARE_SHIFT = 4


class Stored(NamedTuple):
    method: int
    data: bytes
    size: int


_NOTHING = Stored(PLAIN, b"", 0)


def reads_block_size(level: int) -> int:
    """How much FASTQ goes into one block, which is what a model of a stream learns from."""
    return _READS_BLOCK_MEBIBYTES[level - 1] << 20


def records_block_size(level: int) -> int:
    """As `reads_block_size`, for FASTA of many records."""
    return _RECORDS_BLOCK_MEBIBYTES[level - 1] << 20


def store_side(data: U8, level: int) -> Stored:
    return _store(data, _SIDE_LEVELS[level - 1]) if len(data) else _NOTHING


def _store(data: U8, zstd_level: int) -> Stored:
    return _framed(data, lambda: zstd.compress(data, zstd_level))


def _framed(data: U8, compress: Callable[[], bytes | None]) -> Stored:
    """As a Zstandard frame, if that is worth it."""
    if len(data) >= _WORTH_COMPRESSING and (frame := compress()) and len(frame) + 4 < len(data):
        return Stored(ZSTD, frame, len(data))
    return Stored(PLAIN, data.tobytes(), len(data))


def _store_better(data: U8, zstd_level: int, modelled: bytes | None) -> Stored:
    """The modelled form, unless Zstandard does better. A sample tells whether it has a chance."""
    assert modelled is not None, "the default models of names and qualities decline nothing"
    by_model = Stored(MODELLED, modelled, len(data))
    if len(data) > 4 * _SAMPLE:
        sampled = len(zstd.compress(data[:_SAMPLE], 1)) * len(data) // _SAMPLE
        if 10 * sampled > 11 * len(modelled):
            return by_model
    return min(_store(data, zstd_level), by_model, key=lambda stored: len(stored.data))


def store(
    kind: str, data: U8, models: Models, context: StreamContext, is_minor: bool = False
) -> Stored:
    """A stream of one of the `MODEL_KINDS`. If it `is_minor`, only a named model is worth it."""
    if not len(data):
        return _NOTHING
    model, verify = models.model(kind), kind in models.verified
    if kind in models.names:
        if (payload := encode_stream(model, data, context, verify)) is not None:
            if type(model) is default_model("text"):
                return Stored(ZSTD, payload, len(data))
            if type(model) is default_model(kind):
                return Stored(MODELLED, payload, len(data))
            return Stored(NAMED, model_header(model, context) + payload, len(data))
        model = default_model(kind)(level=models.level)
    level, side_level = model.level, _SIDE_LEVELS[model.level - 1]

    def encode(model: StreamModel) -> bytes | None:
        return encode_stream(model, data, context, True) if verify else model.encode(data, context)

    if kind in ("residues", "text") or is_minor:
        stored = _framed(data, lambda: encode(default_model("text")(level=level)))
        payload = encode(model) if kind == "residues" and level > 1 else None
        return (
            Stored(MODELLED, payload, len(data))
            if payload and len(payload) < len(stored.data)
            else stored
        )
    if kind == "qualities":
        return _store(data, 1) if level == 1 else _store_better(data, 1, encode(model))
    if len(data) < (_WORTH_COMPRESSING if context.mate_names else _WORTH_TOKENS):
        return _store(data, side_level)
    # Zstandard seldom wins by much, so only the higher levels let it try hard.
    return _store_better(data, 1 if level <= 3 else side_level, encode(model))


def store_later(kind: str, data: U8, models: Models, context: StreamContext) -> Stored:
    """As it is, for `store_solid` to take when its window is full, unless a model was named."""
    if kind in models.names:
        return store(kind, data, models, context)
    return Stored(PLAIN, data.tobytes(), len(data))


def store_solid(stream: int, data: U8, models: Models) -> Stored:
    """The streams of one number, of any count of blocks."""
    return interruptible(_store_solid, stream, data, models, is_long=len(data) > _QUICK_SOLID)


def _store_solid(stream: int, data: U8, models: Models) -> Stored:
    kind = kinds.MODEL_OF[stream]
    level = models.model(kind).level
    if level < MIXING_LEVEL or len(data) < _WORTH_TOKENS:
        return _framed(data, lambda: _solid_frame(stream, data, level))
    model = get_model(_MIXED_MODELS.get(stream, "textmix"))(level=level)
    payload = encode_stream(model, data, NO_CONTEXT, kind in models.verified)
    # Zstandard's best would take as long again. Its quickest is a safeguard.
    level = level if len(data) <= _QUICK_SOLID else 1
    framed = _framed(data, lambda: _solid_frame(stream, data, level))
    named = payload and model_header(model, NO_CONTEXT) + payload
    return Stored(NAMED, named, len(data)) if named and len(named) < len(framed.data) else framed


def _solid_frame(stream: int, data: U8, level: int) -> bytes | None:
    is_keen = level >= _FIRST_MIXED_LEVEL
    if (
        stream == kinds.RESIDUES
        and data[:_SAMPLE].tobytes().count(b"L") > min(len(data), _SAMPLE) // 32
    ):
        # Proteins have short matches by chance alone, which cost more than they save.
        settings = _KEEN_PROTEINS if is_keen else _QUICK_PROTEINS
        return zstd.compress(data, _KEENEST if is_keen else 3, **settings)
    if is_keen and len(data) <= _KEEN_SIZE and stream != kinds.TEXT:
        return zstd.compress(data, _KEENEST)
    frame = default_model("text")(level=level).encode(data, NO_CONTEXT)
    if stream == kinds.TEXT and frame and _REGULAR_RATIO * len(frame) < len(data):
        return min(frame, zstd.compress(data, 3), key=len)
    return frame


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
