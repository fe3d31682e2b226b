"""The paper's three outputs (coefficients, flags and remaining bases) as one payload.

Bitstream: a byte for the stride; a byte for each of A0 to A4; then one arithmetic-coded stream
(`dnacodecs.kernels.adaptive`, every limit 1024) that has, for each base in turn:

- where no prediction is made, the base as a two-bit symbol with no context;
- elsewhere a flag, 1 if the prediction p holds. If it fails, the residue (base - p) mod 4 follows
  as a flag that is 1 for a residue of 1 and, failing that, a flag that is 1 for a residue of 2.
  Each of these three flags has a cell for each p.
"""

from __future__ import annotations

import numpy as np

from dnacodecs import Job
from dnacodecs.kernels import U8, Struct, adaptive, kernel, step
from dnacodecs.kernels.adaptive import Channel, Model, code_flag, code_symbol
from dnacodecs.kernels.slices import slices
from dnacodecs.kernels.varint import Cursor
from dnacodecs_plugins.sardnacomp._regression import ORDER, context_at, is_predicted, predictions

_LIMIT = 1 << 10
_WHAT = "the sardnacomp payload"


class _Streams(Struct):
    channel: Channel
    stride: int
    predictions: U8
    flags: Model
    unpredicted: Model


def encode(bases: U8, stride: int, coefficients: bytes, job: Job) -> bytes:
    channel = adaptive.encoder(len(bases))
    _code(channel, bases, stride, coefficients, job)
    return bytes([stride]) + coefficients + adaptive.encoded(channel)


def decode(payload: U8, count: int, job: Job) -> U8:
    cursor = Cursor(payload, _WHAT)
    stride, coefficients = cursor.byte(), bytes(cursor.take(ORDER + 1))
    if stride not in (1, ORDER + 1):
        raise cursor.error(f"has a stride of {stride}")
    channel, bases = adaptive.decoder(cursor.rest()), np.zeros(count, np.uint8)
    _code(channel, bases, stride, coefficients, job)
    adaptive.check_consumed(channel, _WHAT)
    return bases


def _code(channel: Channel, bases: U8, stride: int, coefficients: bytes, job: Job) -> None:
    flags, unpredicted = adaptive.new_model(4 * 3, _LIMIT), adaptive.new_model(4, _LIMIT)
    streams = _Streams(channel, stride, predictions(coefficients), flags, unpredicted)
    for start, stop in slices(len(bases), job):
        _code_slice(streams, bases, start, stop)
        adaptive.check_not_dry(channel, _WHAT)


@step
def _code_predicted(streams: _Streams, predicted: int, base: int) -> int:
    for residue in range(3):
        guess = (predicted + residue) & 3
        cell = 3 * predicted + residue
        if code_flag(streams.channel, streams.flags, cell, 1 if base == guess else 0):
            return guess
    return (predicted + 3) & 3


@kernel
def _code_slice(streams: _Streams, bases: U8, start: int, stop: int) -> None:
    for at in range(start, stop):
        if is_predicted(at, streams.stride):
            base = _code_predicted(streams, streams.predictions[context_at(bases, at)], bases[at])
        else:
            base = code_symbol(streams.channel, streams.unpredicted, 0, bases[at], 2)
        bases[at] = base
