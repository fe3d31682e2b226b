"""Decodes a whole window: frames on all threads, and behind them the copies, in order."""

from __future__ import annotations

import functools
import operator
from typing import Any

import numpy as np

from dnacodecs import CorruptError, Job
from dnacodecs.kernels import I32, U8, kernel
from dnacodecs.kernels.framed.reading import Framed, get_literals, is_used_up
from dnacodecs.kernels.packing import empty_packed
from dnacodecs.kernels.primitives import copy, prefetch
from dnacodecs.kernels.words import xor_range
from dnacodecs_plugins.repeat._frames import (
    COPY_FIELDS,
    Group,
    frames_of,
    new_group,
    open_window,
    place_literals,
    read_copies,
    want_literals,
)
from dnacodecs_plugins.repeat._syntax import most_copies

_TASK_BASES = 1 << 20
_ROUND_BASES = 1 << 24
_AHEAD = 8 * COPY_FIELDS


@kernel
def _read_frames(group: Group, first: int, last: int, packed: U8, copies: I32) -> int:
    """Write the frames' residues and list their copies. Give the list's size, or -1."""
    frames, size = frames_of(group), 0
    for number in range(first, last, 4):
        count = min(4, last - number)
        for at in range(count):
            if not read_copies(group.framed, frames[at], number + at):
                return -1
            want_literals(frames[at], frames[at].start, frames[at].stop)
        lanes = frames[0].lane, frames[1].lane, frames[2].lane, frames[3].lane
        get_literals(group.framed, group.literals, lanes[0], lanes[1], lanes[2], lanes[3])
        for at in range(count):
            frame = frames[at]
            if not is_used_up(frame.lane):
                return -1
            place_literals(group, frame, frame.start, frame.stop)
            copy(packed, frame.start >> 2, frame.residue, 0, (frame.stop - frame.start + 3) >> 2)
            copy(copies, size, frame.copies, 0, COPY_FIELDS * frame.copy_count)
            size += COPY_FIELDS * frame.copy_count
    return size


@kernel
def _apply_copies(packed: U8, copies: I32) -> None:
    for at in range(0, len(copies), COPY_FIELDS):
        ahead = min(at + _AHEAD, len(copies) - COPY_FIELDS)
        prefetch(packed, copies[ahead] >> 2)
        prefetch(packed, copies[ahead + 2] >> 2)
        xor_range(packed, copies[at], copies[at + 1], packed, copies[at + 2], copies[at + 3])


def _read_part(framed: Framed, packed: U8, start: int) -> I32:
    bits = framed.frame_bits
    first, last = start >> bits, -(-min(start + _TASK_BASES, framed.count) >> bits)
    copies = np.empty(COPY_FIELDS * most_copies(bits) * (last - first), np.int32)
    size = _read_frames(new_group(framed), first, last, packed, copies)
    if size < 0:
        raise CorruptError(f"a frame among bases {start}-{start + _TASK_BASES} is not valid")
    return copies[:size].copy()


def decode(payload: U8, count: int, job: Job) -> U8:
    (framed, _), packed = open_window(payload, count), empty_packed(count)
    waiting = np.empty(0, np.int32)
    for start in range(0, count, _ROUND_BASES):
        stop = min(start + _ROUND_BASES, count)
        tasks = [
            functools.partial(_read_part, framed, packed, at)
            for at in range(start, stop, _TASK_BASES)
        ]
        apply_earlier = functools.partial(_apply_copies, packed, waiting)
        results: list[Any] = job.map(operator.call, [apply_earlier, *tasks])  # type: ignore[arg-type]
        waiting = np.concatenate(results[1:])
        job.advance(stop - start)
    _apply_copies(packed, waiting)
    return packed
