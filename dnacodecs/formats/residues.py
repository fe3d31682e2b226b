"""Sorts residues into packed bases and the streams of `masks`."""

from __future__ import annotations

import numpy as np

from dnacodecs.container.block import SLACK
from dnacodecs.formats.masks import LOWER, MASK_STREAMS, is_letter
from dnacodecs.formats.scratch import scratch
from dnacodecs.jit.primitives import look_up
from dnacodecs.kernels import I64, U8, Struct, kernel, routine, step
from dnacodecs.kernels.packing import empty_packed, gather_codes
from dnacodecs.kernels.primitives import (
    Vector,
    choose,
    copy,
    lane_bits,
    load,
    reinterpret,
    splat,
    stack_buffer,
    store,
    trailing_zeros,
)
from dnacodecs.kernels.varint import ByteStream, put_byte, put_varint

_A, _C, _G, _T, _U = b"ACGTU"
_STAGE = 4096
_STAGE_ROOM = _STAGE + 64


class _Sorter(Struct):
    residues: U8
    count: int
    case: ByteStream
    uracil: ByteStream
    gaps: ByteStream
    runs: ByteStream
    symbols: ByteStream
    lower: int = 0
    fourth: int = _T
    case_from: int = 0
    fourth_from: int = 0
    run_end: int = 0


@step
def _letters(codes: Vector, lower: int, fourth: int) -> Vector:
    letters = _A | _C << 8 | _G << 16 | fourth << 24 | lower * 0x0101_0101
    return look_up(reinterpret(np.uint8, splat(np.uint32, 4, letters)), codes)


@routine
def _sort_exception(sorter: _Sorter, at: int) -> int:
    """Deal with a residue that is not a base as they were just written. Give where to go on."""
    byte = sorter.residues[at]
    symbol = byte & ~LOWER if is_letter(byte) else byte
    if is_letter(byte) and byte & LOWER != sorter.lower:
        put_varint(sorter.case, at - sorter.case_from)
        sorter.lower, sorter.case_from = byte & LOWER, at
        return at
    if symbol == _T or symbol == _U:
        put_varint(sorter.uracil, at - sorter.fourth_from)
        sorter.fourth, sorter.fourth_from = symbol, at
        return at
    end, same = at, 64
    while same == 64 and end < sorter.count:
        same = trailing_zeros(lane_bits(load(sorter.residues, end, 64) != byte))
        end = min(end + same, sorter.count)
    put_varint(sorter.gaps, at - sorter.run_end)
    put_varint(sorter.runs, end - at - 1)
    put_byte(sorter.symbols, symbol)
    sorter.run_end = end
    return end


@step
def _pack_stage(stage: U8, count: int, packed: U8, done: int) -> None:
    for at in range(0, count, 64):
        store(packed, (done + at) >> 2, gather_codes(load(stage, at, 64)))


@step
def _sort(sorter: _Sorter, packed: U8) -> int:
    # Codes wait a byte each in a small stage, so that packing always starts on a whole byte.
    stage = stack_buffer(np.uint8, _STAGE_ROOM)
    at = staged = done = 0
    while at < sorter.count:
        chunk = load(sorter.residues, at, 64)
        codes = ((chunk >> 1) ^ (chunk >> 2)) & 3  # A, C, G and T or U, in either case: 0-3.
        store(stage, staged, codes)
        others = lane_bits(chunk != _letters(codes, sorter.lower, sorter.fourth))
        if others == 0 and at + 64 <= sorter.count:
            at, staged = at + 64, staged + 64
        else:
            usual = min(trailing_zeros(others), sorter.count - at)
            at, staged = at + usual, staged + usual
            if at < sorter.count:
                at = _sort_exception(sorter, at)
        if staged >= _STAGE:
            _pack_stage(stage, _STAGE, packed, done)
            copy(stage, 0, stage, _STAGE, 64)
            staged, done = staged - _STAGE, done + _STAGE
    store(stage, staged, splat(np.uint8, 64, 0))
    _pack_stage(stage, staged, packed, done)
    return done + staged


@kernel
def _separate(residues: U8, count: int, room: U8, packed: U8, sizes: I64) -> int:
    """Each stream goes to its own fifth of the room."""
    part = len(room) // len(sizes)
    case, uracil = ByteStream(room), ByteStream(room[part:])
    gaps, runs = ByteStream(room[2 * part :]), ByteStream(room[3 * part :])
    symbols = ByteStream(room[4 * part :])
    bases = _sort(_Sorter(residues, count, case, uracil, gaps, runs, symbols), packed)
    sizes[0], sizes[1], sizes[2] = case.position, uracil.position, gaps.position
    sizes[3], sizes[4] = runs.position, symbols.position
    return bases


def separate(residues: U8, count: int) -> tuple[U8, int, dict[int, U8]]:
    """The packed bases among residues (which have slack), their number, and the other streams."""
    part, sizes = count + SLACK, np.empty(len(MASK_STREAMS), np.int64)
    room, packed = scratch("masks", len(sizes) * part)[:-SLACK], empty_packed(count)
    bases = _separate(residues, count, room, packed, sizes)
    starts = zip(MASK_STREAMS, range(0, len(room), part), sizes.tolist(), strict=True)
    return packed, bases, {kind: room[start : start + size] for kind, start, size in starts}


@step
def _codes_of(letters: Vector) -> Vector:
    small = letters | LOWER
    is_base = (small == _C | LOWER) | (small == _G | LOWER) | (small >> 1 == (_T | LOWER) >> 1)
    return choose(is_base, ((letters >> 1) ^ (letters >> 2)) & 3, 0)


@kernel
def pack_letters(letters: U8, packed: U8) -> None:
    """Pack residues of either case, with an A in place of each that is not a base."""
    whole, last = len(letters) & ~63, stack_buffer(np.uint8, 64)
    for at in range(0, whole, 64):
        store(packed, at >> 2, gather_codes(_codes_of(load(letters, at, 64))))
    store(last, 0, splat(np.uint8, 64, 0))
    copy(last, 0, letters, whole, len(letters) - whole)
    store(packed, whole >> 2, gather_codes(_codes_of(load(last, 0, 64))))
