"""The stream of quality values: which model codes them, and how (docs/format-reads.md)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dnacodecs.kernels import I64, U8
from dnacodecs.kernels.varint import Cursor
from dnacodecs.streams.qualities import counts, logistic
from dnacodecs.streams.qualities.alphabet import Alphabet

_STORED, _CONSTANT, _COUNTS, _LOGISTIC = range(4)
_MODELS = {_COUNTS: counts, _LOGISTIC: logistic}


def encode(values: U8, lengths: I64, strong: bool) -> bytes:
    """Compress the qualities of reads of these lengths, given end to end."""
    if not _are_lengths(lengths) or lengths.sum() != len(values):
        raise ValueError(f"the reads' lengths do not add up to {len(values)} qualities")
    if len(values) == 0:
        return bytes([_STORED])
    alphabet = Alphabet.of(values)
    if len(alphabet) == 1:
        return bytes([_CONSTANT, values[0]])
    model = _LOGISTIC if strong else _COUNTS
    header, coded = alphabet.pack(), _MODELS[model].encode(values, lengths, alphabet)
    if len(header) + len(coded) >= len(values):
        return bytes([_STORED]) + values.tobytes()
    return bytes([model]) + header + coded


def decode(data: U8, lengths: I64, residues: Callable[[], U8] | None = None) -> U8:
    """The inverse of `encode`. The caller bounds the sum of `lengths`, which is allocated."""
    cursor = Cursor(data, "the stream of qualities")
    if not _are_lengths(lengths):
        raise cursor.error("belongs to reads of impossible lengths")
    model, count = cursor.byte(), int(lengths.sum())
    if model == _STORED:
        values = np.frombuffer(cursor.take(count), np.uint8)
    elif model == _CONSTANT:
        values = np.full(count, cursor.byte(), np.uint8)
    elif model in _MODELS:
        values = np.empty(count, np.uint8)
        if not _MODELS[model].decode(cursor, lengths, Alphabet.read(cursor), values):
            raise cursor.error(f"does not hold the {count} values that it should")
    else:
        raise cursor.error(f"names model {model}, which does not exist")
    cursor.finish()
    return values


def _are_lengths(lengths: I64) -> bool:
    """Whether they are safe to add up and to index by."""
    return len(lengths) == 0 or bool(lengths.min() >= 0 and lengths.max() < 1 << 32)
