"""Calls a model on one stream, and answers for what a third party's does."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from dnacodecs.codecs import registry
from dnacodecs.codecs.calls import decoding_by, encoding_by
from dnacodecs.codecs.contract import NAME_PATTERN, StreamContext, StreamModel
from dnacodecs.errors import LimitError, NoReferenceError
from dnacodecs.kernels import U8
from dnacodecs.kernels.varint import Cursor, varint


def encode_stream(
    model: StreamModel, data: U8, context: StreamContext, verify: bool
) -> bytes | None:
    """Its payload, or None. It gets copies, since it might write to its input."""
    with encoding_by(model):
        payload = model.encode(data.copy(), _copying(context))
        if payload is None:
            return None
        payload = bytes(memoryview(payload))
        if verify:
            decoded = _decode(
                type(model)(), payload, len(data), context._replace(partners=None), None
            )[1]
            if not np.array_equal(decoded, data):
                raise ValueError("what it encoded decodes to other bytes")
    return payload


def model_header(model: StreamModel, context: StreamContext) -> bytes:
    """What comes before the payload of a model that the stream's method does not imply."""
    flags = model.version << 1 | (context.mate_names is not None)
    return varint(len(model.name)) + model.name.encode() + varint(flags)


def decode_named(
    kind: str, data: U8, size: int, context: StreamContext, at: int | None
) -> tuple[int, U8]:
    """The size of a part and the one that holds byte `at`, or else the whole stream."""
    cursor = Cursor(data, f"the stream of {kind}")
    name = bytes(cursor.take(cursor.varint())).decode("latin-1")
    version, has_mates = divmod(cursor.varint(), 2)
    if not re.fullmatch(NAME_PATTERN, name):
        raise cursor.error("has a model name that is not valid")
    model = registry.get_model(name, version)()
    if kind not in model.kinds or (has_mates and context.mate_names is None):
        raise cursor.error(f"cannot have been written by model {name}")
    if not has_mates:
        context = context._replace(mate_names=None)
    # The context may have to read the archive and its reference.
    with decoding_by(model, kind, OSError, NoReferenceError, LimitError):
        return _decode(model, bytes(cursor.rest()), size, context, at)


def _decode(
    model: StreamModel, payload: bytes, size: int, context: StreamContext, at: int | None
) -> tuple[int, U8]:
    arguments = np.frombuffer(payload, np.uint8), size, _copying(context)
    step, part = (
        (size, model.decode(*arguments)) if at is None else model.decode_part(*arguments, at)
    )
    part = np.frombuffer(part, np.uint8) if isinstance(part, bytes | bytearray) else part
    wanted = min(step, size - (at or 0) // step * step)
    if part.dtype != np.uint8 or part.shape != (wanted,):
        raise ValueError(f"it did not give a uint8 array of {wanted} values")
    return int(step), np.ascontiguousarray(part)


def _copying(context: StreamContext) -> StreamContext:
    def copied(get: Callable[..., Any] | None) -> Any:
        return get and (lambda *ends: get(*ends).copy())

    lengths, residues, mate_names, row_width, partners = context
    partners = None if partners is None else partners.copy()
    return StreamContext(copied(lengths), copied(residues), copied(mate_names), row_width, partners)
