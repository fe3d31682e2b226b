"""Residues or qualities as parts of the same reads' in the mate block (docs/format-reads.md)."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dnacodecs.container.block import TRIMMED
from dnacodecs.kernels import I64, U8, Struct, kernel, step
from dnacodecs.kernels.mates import fold, pack_partners, unfold, unpack_partners
from dnacodecs.kernels.primitives import copy
from dnacodecs.kernels.runs import pack_numbers, pack_run, unpack_numbers, unpack_run
from dnacodecs.kernels.varint import Cursor, varint

#: Two reads are compared in full if so many letters agree, but only so often.
_PROBE, _MOST_TRIES = 24, 4
#: One letter in so many may differ, as after correction.
_TOLERANCE = 8


class Original(NamedTuple):
    """One stream of a block that others are trimmed from, and the lengths of its reads."""

    values: U8
    lengths: I64


class Overlaps(Struct):
    """Letter i of a read is letter `i + shift` of its partner, where that has one."""

    lengths: I64
    partners: I64
    shifts: I64
    original_starts: I64
    original_lengths: I64


class Rest(NamedTuple):
    """Which of a stream's values no partner has, and how many of those each read has."""

    is_new: np.typing.NDArray[np.bool_]
    lengths: I64


def _overlaps(lengths: I64, partners: I64, shifts: I64, original: I64) -> Overlaps:
    return Overlaps(lengths, partners, shifts, np.cumsum(original) - original, original)


@step
def _overlap(overlaps: Overlaps, read: int, shift: int) -> tuple[int, int, int]:
    """Where it starts in the read and in the original, and its length."""
    partner, start = overlaps.partners[read], max(-shift, 0)
    stop = min(overlaps.lengths[read], overlaps.original_lengths[partner] - shift)
    return start, overlaps.original_starts[partner] + start + shift, max(stop - start, 0)


@step
def _are_alike(one: U8, other: U8, count: int) -> bool:
    differing = 0
    for at in range(count):
        differing += one[at] != other[at]
    return _TOLERANCE * differing <= count


@kernel
def _find_shifts(overlaps: Overlaps, letters: U8, original: U8) -> None:
    """The nearest shift that fits. A read that has none loses its partner."""
    first = 0
    for read in range(len(overlaps.lengths)):
        length, partner, tries, is_found = overlaps.lengths[read], overlaps.partners[read], 0, False
        other = overlaps.original_lengths[partner] if partner >= 0 else 0
        for turn in range(2 * max(length, other) if partner >= 0 else 0):
            shift = -(turn >> 1 ^ -(turn & 1))
            start, source, count = _overlap(overlaps, read, shift)
            if 2 * count >= min(length, other) and count > 0:
                mine, theirs = letters[first + start :], original[source:]
                if _are_alike(mine, theirs, min(count, _PROBE)):
                    is_found, tries = _are_alike(mine, theirs, count), tries + 1
            if is_found or tries == _MOST_TRIES:
                overlaps.shifts[read] = shift if is_found else 0
                break
        overlaps.partners[read] = partner if is_found else -1
        first += length


@kernel
def _copy_overlaps(overlaps: Overlaps, original: U8, out: U8, is_new: U8, lacking: I64) -> None:
    first = 0
    for read in range(len(overlaps.lengths)):
        if overlaps.partners[read] >= 0:
            start, source, count = _overlap(overlaps, read, overlaps.shifts[read])
            if count:
                copy(out, first + start, original, source, count)
                for at in range(first + start, first + start + count):
                    is_new[at] = 0
                lacking[read] -= count
        first += overlaps.lengths[read]


def _copied(overlaps: Overlaps, original: U8) -> tuple[U8, Rest]:
    size, lacking = overlaps.lengths.sum().item(), overlaps.lengths.copy()
    values, is_new = np.zeros(size, np.uint8), np.ones(size, np.uint8)
    _copy_overlaps(overlaps, original, values, is_new, lacking)
    return values, Rest(is_new.view(np.bool_), lacking)


def find_overlaps(letters: U8, lengths: I64, partners: I64, original: Original) -> Overlaps | None:
    """None unless most of the reads are their partners', trimmed or not yet trimmed."""
    overlaps = _overlaps(lengths, partners.copy(), np.zeros_like(lengths), original.lengths)
    _find_shifts(overlaps, letters, original.values)
    # Interleaved mates have one name, so a read that has lost its mate is taken for that.
    missed = (overlaps.partners < 0) & (partners >= 0) & (partners + 1 < len(original.lengths))
    found, shifts = overlaps.partners, overlaps.shifts
    again = _overlaps(lengths, np.where(missed, partners + 1, -1), shifts, original.lengths)
    _find_shifts(again, letters, original.values)
    found[missed] = again.partners[missed]
    return overlaps if 2 * np.count_nonzero(overlaps.partners >= 0) > len(lengths) else None


def encode(values: U8, overlaps: Overlaps, original: U8) -> tuple[bytes, Rest] | None:
    """The front of the stream, which the rest is to follow. None if too many values differ."""
    copied, rest = _copied(overlaps, original)
    patched = np.flatnonzero((copied != values) & ~rest.is_new)
    if _TOLERANCE * len(patched) > len(values):
        return None
    parts = [TRIMMED, pack_partners(overlaps.partners), pack_numbers(fold(overlaps.shifts))]
    parts += [varint(len(patched)), pack_numbers(np.diff(patched, prepend=0))]
    return b"".join([*parts, pack_run(values[patched], 1)]), rest


def decode(
    data: U8, lengths: I64, original: Original, decode_rest: Callable[[int, U8, Rest], U8]
) -> U8:
    """`decode_rest` is given a method and what is stored by it."""
    cursor, shifts = (
        Cursor(data[len(TRIMMED) :], "a stream of trimmed reads"),
        np.zeros_like(lengths),
    )
    partners = unpack_partners(cursor, len(lengths), len(original.lengths))
    unpack_numbers(cursor, shifts)
    if np.any(shifts >> 32) or _TOLERANCE * (count := cursor.varint()) > lengths.sum():
        raise cursor.error("has shifts or patches that cannot be")
    overlaps = _overlaps(lengths, partners, unfold(shifts), original.lengths)
    values, rest = _copied(overlaps, original.values)
    gaps, patches = np.zeros(count, np.int64), np.empty(count, np.uint8)
    unpack_numbers(cursor, gaps)
    unpack_run(cursor, patches)
    if np.any(gaps >> 32) or (count and gaps.sum() >= len(values)):
        raise cursor.error("has a patch past its end")
    values[np.cumsum(gaps)] = patches
    method = cursor.byte()
    values[rest.is_new] = decode_rest(method, np.frombuffer(cursor.rest(), np.uint8), rest)
    return values
