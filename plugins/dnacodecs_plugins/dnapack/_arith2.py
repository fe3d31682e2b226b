"""Arith-2.

Bitstream: one arithmetic-coded stream with each base as `dnacodecs.kernels.adaptive.code_base`
codes it under an `order2_model`.
"""

from __future__ import annotations

import numpy as np

from dnacodecs import Job
from dnacodecs.kernels import U8, adaptive, kernel
from dnacodecs.kernels.adaptive import Channel, Model, code_base
from dnacodecs.kernels.slices import slices

_WHAT = "the Arith-2 stream"


def encode(bases: U8, job: Job) -> bytes:
    channel = adaptive.encoder(len(bases))
    _code(channel, bases, job)
    return adaptive.encoded(channel)


def decode(payload: U8, count: int, job: Job) -> U8:
    channel, bases = adaptive.decoder(payload), np.zeros(count, np.uint8)
    _code(channel, bases, job)
    adaptive.check_consumed(channel, _WHAT)
    return bases


def _code(channel: Channel, bases: U8, job: Job) -> None:
    model = adaptive.order2_model()
    for start, stop in slices(len(bases), job):
        _code_slice(channel, model, bases, start, stop)
        adaptive.check_not_dry(channel, _WHAT)


@kernel
def _code_slice(channel: Channel, model: Model, bases: U8, start: int, stop: int) -> None:
    for at in range(start, stop):
        code_base(channel, model, bases, at)
