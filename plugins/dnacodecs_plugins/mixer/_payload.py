"""The payload: a byte for the effort and then the coder's output, or 0 and then packed bases."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from dnacodecs import CorruptError, Job, OptionError
from dnacodecs.kernels import U8
from dnacodecs.kernels.arithmetic import BitCoder
from dnacodecs.kernels.packing import empty_packed
from dnacodecs.kernels.slices import slices

from ._coder import MOST_BASES_PER_BYTE, code_bases
from ._fixed import LOG_ONE
from ._model import new_model
from ._plan import EFFORTS, plan_for
from ._seeds import MOST_BASES

_STORED = 0
#: Bases between progress reports, by effort: about 0.2 s.
_SLICE = {1: 1 << 20, 2: 1 << 18, 3: 1 << 17}
_NO_COSTS = np.zeros(0, np.uint16)


def _packed_size(count: int) -> int:
    return (count + 3) // 4


def _check_input(packed: U8, count: int) -> None:
    if count > MOST_BASES:
        raise OptionError(f"the mixer takes at most {MOST_BASES} bases at once, not {count}")
    if not 0 <= count <= 4 * len(packed):
        raise ValueError(f"the packed array does not hold {count} bases")


def encode(packed: U8, count: int, effort: int, job: Job) -> bytes:
    _check_input(packed, count)
    model = new_model(plan_for(effort, count))
    coder = BitCoder(np.empty(_packed_size(count), np.uint8))
    for _, stop in slices(count, job, _SLICE[effort]):
        code_bases(model, coder, packed, stop, False, _NO_COSTS)
    if coder.position >= len(coder.data):
        return bytes([_STORED]) + packed[: _packed_size(count)].tobytes()
    return bytes([effort]) + coder.data[: coder.position].tobytes()


def effort_of(payload: U8, count: int) -> int:
    """The payload's first byte, if the payload could hold this many bases."""
    if len(payload) == 0:
        raise CorruptError("a mixer payload is empty")
    effort, size = int(payload[0]), len(payload) - 1
    if effort == _STORED:
        fits = size == _packed_size(count)
    elif effort in EFFORTS:
        fits = size < _packed_size(count) and count <= min(MOST_BASES, size * MOST_BASES_PER_BYTE)
    else:
        raise CorruptError(f"a mixer payload has the unknown effort {effort}")
    if not fits:
        raise CorruptError(f"a mixer payload of {len(payload)} bytes cannot hold {count} bases")
    return effort


def decode(payload: U8, count: int, job: Job) -> U8:
    effort = effort_of(payload, count)
    packed = empty_packed(count)
    if effort == _STORED:
        packed[: len(payload) - 1] = payload[1:]
        if count & 3 and packed[count >> 2] >> 2 * (count & 3):
            raise CorruptError("a mixer payload goes on after its last base")
        job.advance(count)
        return packed
    model, coder = new_model(plan_for(effort, count)), BitCoder(payload[1:])
    for _, stop in slices(count, job, _SLICE[effort]):
        if not code_bases(model, coder, packed, stop, True, _NO_COSTS):
            raise CorruptError("a mixer payload ends before its last base")
    # The decoder reads four bytes ahead, of which the encoder wrote one.
    if coder.position != len(coder.data) + 3:
        raise CorruptError("a mixer payload goes on after its last base")
    return packed


def costs(packed: U8, count: int, effort: int, job: Job) -> NDArray[np.float32]:
    _check_input(packed, count)
    model, coder = new_model(plan_for(effort, count)), BitCoder(np.zeros(0, np.uint8))
    bits, logs = np.empty(count, np.float32), np.empty(min(count, _SLICE[effort]), np.uint16)
    for start, stop in slices(count, job, _SLICE[effort]):
        code_bases(model, coder, packed, stop, False, logs)
        bits[start:stop] = logs[: stop - start] / np.float32(LOG_ONE)
    return bits


def memory(count: int, effort: int) -> int:
    """The model, and the bases and the payload with a copy."""
    return count + (0 if effort == _STORED else plan_for(effort, count).memory)
