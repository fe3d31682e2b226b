"""Residues to bases and back. What two bits cannot say goes to five small streams.

`case` and `uracil` list the distances between the residues where upper and lower case, or T and
U, take over from each other. `gaps`, `runs` and `symbols` list the runs of any other character.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.errors import CorruptError
from dnacodecs.kernels import I32, I64, U8, Struct, kernel, routine, step
from dnacodecs.kernels.packing import codes_at, empty_packed, gather_codes
from dnacodecs.kernels.primitives import (
    Vector,
    choose,
    copy,
    lane_bits,
    load,
    splat,
    stack_buffer,
    store,
    trailing_zeros,
)
from dnacodecs.kernels.varint import ByteStream, get_varint, is_exhausted, put_byte, put_varint
from dnacodecs.text.block import CASE, GAPS, RUNS, SYMBOLS, URACIL
from dnacodecs.text.scratch import scratch

MARK_STREAMS = (CASE, URACIL, GAPS, RUNS, SYMBOLS)
_A, _C, _G, _T, _U, _Z = b"ACGTUZ"
_LOWER = 0x20
_STAGE = 4096
_STAGE_ROOM = _STAGE + 64
_FAR = 2**31 - 1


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
    is_odd = (codes & 1) != 0
    first_two = choose(is_odd, splat(np.uint8, 64, _C | lower), _A | lower)
    last_two = choose(is_odd, splat(np.uint8, 64, fourth | lower), _G | lower)
    return choose(codes > 1, last_two, first_two)


@step
def _is_letter(byte: int) -> bool:
    return _A <= byte & ~_LOWER <= _Z


@routine
def _sort_exception(sorter: _Sorter, at: int) -> int:
    """Deal with a residue that is not a base as they were just written. Give where to go on."""
    byte = sorter.residues[at]
    symbol = byte & ~_LOWER if _is_letter(byte) else byte
    if _is_letter(byte) and byte & _LOWER != sorter.lower:
        put_varint(sorter.case, at - sorter.case_from)
        sorter.lower, sorter.case_from = byte & _LOWER, at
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


@kernel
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


def separate(residues: U8, count: int) -> tuple[U8, int, dict[int, U8]]:
    """The packed bases among residues (which have slack), their number, and the other streams."""
    streams = {kind: ByteStream(scratch(f"marks {kind}", count)) for kind in MARK_STREAMS}
    packed = empty_packed(count)
    case, uracil, gaps, runs, symbols = streams.values()
    bases = _sort(_Sorter(residues, count, case, uracil, gaps, runs, symbols), packed)
    return packed, bases, {kind: out.data[: out.position] for kind, out in streams.items()}


class Marks(Struct):
    """The five streams as sorted positions, each list ending in one that is never reached."""

    case_changes: I32
    uracil_changes: I32
    run_starts: I32
    run_stops: I32
    #: How many residues before each run are not bases.
    skipped: I32
    symbols: U8


@step
def _read_changes(stream: U8, changes: I32, residues: int) -> I32:
    """The list that a stream holds, or an empty one if it is not valid."""
    source = ByteStream(stream)
    count = at = 0
    while not is_exhausted(source):
        distance = get_varint(source)
        at += distance
        if distance < 0 or at >= residues:
            return changes[:0]
        changes[count] = at
        count += 1
    changes[count] = _FAR
    return changes[: count + 1]


@kernel
def _read_marks(marks: Marks, case: U8, uracil: U8, gaps: U8, runs: U8, residues: int) -> int:
    """Fill the lists, and give the number of bases, or -1."""
    marks.case_changes = _read_changes(case, marks.case_changes, residues)
    marks.uracil_changes = _read_changes(uracil, marks.uracil_changes, residues)
    gap_source, run_source = ByteStream(gaps), ByteStream(runs)
    at = skipped = 0
    count = len(marks.symbols)
    for run in range(count):
        gap, length = get_varint(gap_source), get_varint(run_source) + 1
        if gap < 0 or length < 1 or at + gap + length > residues:
            return -1
        marks.run_starts[run], marks.skipped[run] = at + gap, skipped
        at, skipped = at + gap + length, skipped + length
        marks.run_stops[run] = at
    marks.run_starts[count], marks.run_stops[count], marks.skipped[count] = _FAR, _FAR, skipped
    all_read = is_exhausted(gap_source) and is_exhausted(run_source)
    is_valid = all_read and len(marks.case_changes) > 0 and len(marks.uracil_changes) > 0
    return residues - skipped if is_valid else -1


def read_marks(streams: list[U8], residues: int, bases: int) -> Marks:
    """Check and index the `MARK_STREAMS`."""
    case, uracil, gaps, runs, symbols = streams
    lists = [np.empty(len(s) + 1, np.int32) for s in (case, uracil, symbols, symbols, symbols)]
    marks = Marks(*lists, symbols)  # type: ignore[call-arg, arg-type]
    if _read_marks(marks, case, uracil, gaps, runs, residues) != bases:
        raise CorruptError("its case and symbol streams do not fit its residues")
    return marks


def trim(marks: Marks) -> int:
    """Make marks fit to be kept, with no room to spare and no view of a body. Give their size."""
    for name in ("case_changes", "uracil_changes"):
        changes = getattr(marks, name)
        setattr(marks, name, changes[: np.argmax(changes == _FAR) + 1].copy())
    marks.symbols = marks.symbols.copy()
    runs = marks.run_starts, marks.run_stops, marks.skipped, marks.symbols
    return sum(part.nbytes for part in (marks.case_changes, marks.uracil_changes, *runs))


@routine
def _passed(positions: I32, at: int) -> int:
    """How many of the sorted positions are at or before this one."""
    low, high = 0, len(positions) - 1
    while low < high:
        middle = (low + high) >> 1
        is_passed = positions[middle] <= at
        low, high = choose(is_passed, middle + 1, low), choose(is_passed, high, middle)
    return low


@step
def _bases_before(marks: Marks, run: int, at: int) -> int:
    return min(at, marks.run_starts[run]) - marks.skipped[run]


@kernel
def keep_bases(marks: Marks, lengths: I64) -> None:
    """Turn the lengths of consecutive records into their numbers of bases."""
    run = end = done = 0
    for record in range(len(lengths)):
        end += lengths[record]
        while marks.run_stops[run] <= end:
            run += 1
        lengths[record] = _bases_before(marks, run, end) - done
        done += lengths[record]


class Renderer(Struct):
    """Writes a block's residues to `out`."""

    marks: Marks
    packed: U8
    out: U8


@step
def count_bases(marks: Marks, at: int) -> int:
    """How many of the residues before this one are bases."""
    return _bases_before(marks, _passed(marks.run_stops, at), at)


@kernel
def bases_before(renderer: Renderer, at: int) -> int:
    return count_bases(renderer.marks, at)


@kernel
def render(renderer: Renderer, origin: int, start: int, stop: int) -> None:
    put_residues(renderer, origin, start, stop)


@step
def put_residues(renderer: Renderer, origin: int, start: int, stop: int) -> None:
    """Residues `start` to `stop`, given that base i of the block is `origin + i` in `packed`."""
    marks, out, packed = renderer.marks, renderer.out, renderer.packed
    case, uracil = _passed(marks.case_changes, start), _passed(marks.uracil_changes, start)
    run = _passed(marks.run_stops, start)
    at = start
    while at < stop:
        lower = (case & 1) * _LOWER
        end = min(stop, marks.case_changes[case], marks.uracil_changes[uracil])
        if at < marks.run_starts[run]:
            end = min(end, marks.run_starts[run])
            shift = origin - marks.skipped[run]
            for position in range(at, end, 64):
                codes = codes_at(packed, position + shift)
                store(out, position - start, _letters(codes, lower, _T + (uracil & 1)))
        else:
            end = min(end, marks.run_stops[run])
            symbol = marks.symbols[run]
            same = splat(np.uint8, 64, symbol | lower if _is_letter(symbol) else symbol)
            for position in range(at, end, 64):
                store(out, position - start, same)
        at = end
        case += at == marks.case_changes[case]
        uracil += at == marks.uracil_changes[uracil]
        run += at == marks.run_stops[run]


@step
def _codes_of(letters: Vector) -> Vector:
    small = letters | _LOWER
    is_base = (small == _C | _LOWER) | (small == _G | _LOWER) | (small >> 1 == (_T | _LOWER) >> 1)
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
