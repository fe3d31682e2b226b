"""The stream of quality values: which model codes them, and how (docs/format-reads.md)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dnacodecs.kernels import I64, U8
from dnacodecs.kernels.slices import interruptible
from dnacodecs.kernels.varint import Cursor
from dnacodecs_plugins.qualities import counts, logistic, neural, tabled
from dnacodecs_plugins.qualities.alphabet import Alphabet
from dnacodecs_plugins.qualities.tabled import Residues

_STORED, _CONSTANT, _COUNTS, _LOGISTIC, _TABLED, _NEURAL = range(6)
_MODELS = {_COUNTS: counts, _LOGISTIC: logistic}
#: Fewer values cannot pay for tables, and decode in a moment anyway.
_WORTH_TABLES = 1 << 18
_FIRST_NEURAL_LEVEL = 6
_LONG_READ = 400
#: With fewer values a smaller network may do better, since it learns sooner.
_TRAINS_ANY_SHAPE = 1 << 21
_SAMPLE = 1 << 19
#: So many values decode too soon to delay Ctrl-C: by counts, and by the slower models.
_QUICK_COUNTS, _QUICK_MIXED = 1 << 22, 1 << 16


def encode(values: U8, lengths: I64, residues: U8, level: int) -> bytes:
    """Compress the qualities of reads of these lengths and residues, given end to end."""
    if not _are_lengths(lengths) or not lengths.sum() == len(values) == len(residues):
        raise ValueError(f"the reads' lengths do not add up to {len(values)} qualities")
    if len(values) == 0:
        return bytes([_STORED])
    alphabet = Alphabet.of(values)
    if len(alphabet) == 1:
        return bytes([_CONSTANT, values[0]])
    model, coded = _encode_quickly(values, lengths, residues, alphabet, level)
    for shape in _shapes_to_try(values, lengths, residues, alphabet, level):
        # Tables decode many times faster, so the network must beat them by a margin.
        most = len(coded) - 2 - (len(coded) >> 9 if model == _TABLED else 0)
        if better := neural.encode(values, lengths, residues, alphabet, shape, most):
            model, coded = _NEURAL, better
    header = alphabet.pack()
    if len(header) + len(coded) >= len(values):
        return bytes([_STORED]) + values.tobytes()
    return bytes([model]) + header + coded


def _encode_quickly(
    values: U8, lengths: I64, residues: U8, alphabet: Alphabet, level: int
) -> tuple[int, bytes]:
    if len(values) >= _WORTH_TABLES and tabled.can_code(values, alphabet):
        return _TABLED, tabled.encode(values, lengths, residues, alphabet, min(level - 2, 3))
    return _COUNTS, counts.encode(values, lengths, alphabet)


def _shapes_to_try(
    values: U8, lengths: I64, residues: U8, alphabet: Alphabet, level: int
) -> Sequence[neural.Shape]:
    shapes = neural.SHAPES[: max(level - _FIRST_NEURAL_LEVEL + 1, 0)]
    is_short = len(values) < _LONG_READ * len(lengths)
    if level == _FIRST_NEURAL_LEVEL and is_short and len(values) >= _WORTH_TABLES:
        return ()  # Level 6 stays seekable where reads are many.
    if len(values) < _TRAINS_ANY_SHAPE:
        return shapes
    if level == _FIRST_NEURAL_LEVEL:
        # Simulated qualities have nothing more to find, and a sample tells that cheaply.
        sampled = lengths[: np.searchsorted(np.cumsum(lengths), _SAMPLE) + 1]
        sample = values[: sampled.sum()], sampled, residues[: sampled.sum()], alphabet
        to_beat = len(_encode_quickly(*sample, level)[1])
        if not neural.encode(*sample, shapes[0], to_beat * 99 // 100):
            return ()
    return shapes[-1:]


def decode(data: U8, lengths: I64, residues: Residues | None = None) -> U8:
    """The inverse of `encode`. The caller bounds the sum of `lengths`, which is allocated."""
    return decode_part(data, lengths, residues, None)[1]


def decode_part(
    data: U8, lengths: I64, residues: Residues | None, at: int | None
) -> tuple[int, U8]:
    """The size of the parts that decode alone, and the one that holds value `at`, or else all."""
    cursor = Cursor(data, "the stream of qualities")
    if not _are_lengths(lengths):
        raise cursor.error("belongs to reads of impossible lengths")
    model, count = cursor.byte(), int(lengths.sum())
    size = count
    if model == _STORED:
        values = np.frombuffer(cursor.take(count), np.uint8)
    elif model == _CONSTANT:
        values = np.broadcast_to(np.uint8(cursor.byte()), count)
        values = values.copy() if at is None else values
    elif model == _TABLED:
        decoder = tabled.Decoder(cursor, lengths, Alphabet.read(cursor))
        size = decoder.part_size
        parts = range(-(-count // size)) if at is None else range(at // size, at // size + 1)
        values = decoder.decode(parts, residues)
    elif model in (_COUNTS, _LOGISTIC, _NEURAL):
        values, alphabet = np.empty(count, np.uint8), Alphabet.read(cursor)
        is_long = count > (_QUICK_COUNTS if model == _COUNTS else _QUICK_MIXED)
        if model != _NEURAL:
            is_sound = interruptible(
                _MODELS[model].decode, cursor, lengths, alphabet, values, is_long=is_long
            )
        elif residues is None:
            raise cursor.error("refers to bases, and there are none")
        else:
            is_sound = interruptible(
                neural.decode,
                cursor,
                lengths,
                residues(0, count),
                alphabet,
                values,
                is_long=is_long,
            )
        if not is_sound:
            raise cursor.error(f"does not hold the {count} values that it should")
    else:
        raise cursor.error(f"names model {model}, which does not exist")
    cursor.finish()
    return size, values


def _are_lengths(lengths: I64) -> bool:
    """Whether they are safe to add up and to index by."""
    return len(lengths) == 0 or bool(lengths.min() >= 0 and lengths.max() < 1 << 32)
