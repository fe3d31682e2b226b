"""Section 4: the CODE region, which describes the segments. `_format` gives its layout."""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, I64, U8, Struct, kernel, routine, step
from dnacodecs.kernels.bits import (
    BitStream,
    fibonacci_size,
    get_bit,
    get_fibonacci,
    put_bit,
    put_bits,
    put_fibonacci,
)
from dnacodecs.kernels.matching import Repeats, copied_base, source_of

#: The kinds of field. The first four are numbers, each kind with a shift of its own.
LITERALS, OFFSET, FIRST_COPY, COPY, _REPLACE, _FLAG = range(6)
NUMBER_KINDS = 4
MOST_SHIFT = 31


class Code(Struct):
    """The parameters that the HEADER gives."""

    shifts: I64
    #: For each base, the one that most often replaces it.
    favourites: U8
    least_first_copy: int


class Transcript(Struct):
    """The fields of a CODE region, and the literals. It only counts what it has no room for."""

    kinds: U8
    values: I32
    literals: U8
    count: int = 0
    literal_count: int = 0


def first_guess(size: int, least_first_copy: int) -> Code:
    """A code to price the first parse with: distant sources, short copies and transitions."""
    shifts = np.array([0, max(size.bit_length() - 1, 0), 0, 3], np.int64)
    return Code(shifts, np.array([2, 3, 0, 1], np.uint8), least_first_copy)


def transcribe(bases: U8, segments: Repeats) -> Transcript:
    nothing = np.empty(0, np.uint8)
    sizes = Transcript(nothing, np.empty(0, np.int32), nothing)
    _transcribe(bases, segments, sizes)
    kinds, values = np.empty(sizes.count, np.uint8), np.empty(sizes.count, np.int32)
    transcript = Transcript(kinds, values, np.empty(sizes.literal_count, np.uint8))
    _transcribe(bases, segments, transcript)
    return transcript


def fit_code(transcript: Transcript) -> Code:
    """The parameters that make this transcript shortest."""
    numbers = [transcript.values[transcript.kinds == kind] for kind in range(NUMBER_KINDS)]
    least = int(numbers[FIRST_COPY].min()) if len(numbers[FIRST_COPY]) else 1
    numbers[FIRST_COPY] -= least - 1
    shifts = [
        min(range(MOST_SHIFT + 1), key=lambda shift: _total_size(values, shift))
        for values in numbers
    ]
    replacements = np.bincount(transcript.values[transcript.kinds == _REPLACE], minlength=16)
    favourites = (replacements.reshape(4, 4) - np.eye(4, dtype=int)).argmax(axis=1)
    return Code(np.array(shifts, np.int64), favourites.astype(np.uint8), least)


@kernel
def _total_size(values: I32, shift: int) -> int:
    size = 0
    for at in range(len(values)):
        size += fibonacci_size(values[at], shift)
    return size


@step
def _note(transcript: Transcript, kind: int, value: int) -> None:
    if transcript.count < len(transcript.kinds):
        transcript.kinds[transcript.count], transcript.values[transcript.count] = kind, value
    transcript.count += 1


@kernel
def _transcribe(bases: U8, segments: Repeats, transcript: Transcript) -> None:
    at = 0
    for segment in range(len(segments.start)):
        start, diagonal = segments.start[segment], segments.diagonal[segment]
        if start > at:
            _note_literals(transcript, bases, at, start)
        else:
            _note(transcript, _FLAG, 1)
        _note(transcript, _FLAG, 1 if diagonal > 0 else 0)
        _note(transcript, OFFSET, start - source_of(diagonal, start))
        at = segments.stop[segment]
        _note_operations(transcript, bases, diagonal, start, at)
    if at < len(bases):
        _note_literals(transcript, bases, at, len(bases))


@routine
def _note_literals(transcript: Transcript, bases: U8, start: int, stop: int) -> None:
    if start > 0:
        _note(transcript, _FLAG, 0)
    _note(transcript, LITERALS, stop - start)
    if len(transcript.literals):
        for at in range(start, stop):
            transcript.literals[transcript.literal_count + at - start] = bases[at]
    transcript.literal_count += stop - start


@step
def _note_operations(transcript: Transcript, bases: U8, diagonal: int, at: int, stop: int) -> None:
    """Each operation, and after it a flag that is 1 if a Replace comes next."""
    kind = FIRST_COPY
    while at < stop:
        start = at
        while at < stop and bases[at] == copied_base(bases, diagonal, at):
            at += 1
        _note(transcript, kind, at - start)
        kind = COPY
        while at < stop and bases[at] != copied_base(bases, diagonal, at):
            _note(transcript, _FLAG, 1)
            _note(transcript, _REPLACE, copied_base(bases, diagonal, at) << 2 | bases[at])
            at += 1
        _note(transcript, _FLAG, 0)


@step
def substitution_size(code: Code, former: int, base: int) -> int:
    return 1 if base == code.favourites[former] else 2


@step
def _rarer_substitute(code: Code, former: int, higher: int) -> int:
    """The lower or the higher of the two bases that are neither `former` nor its favourite."""
    base = 3 * higher
    while base == former or base == code.favourites[former]:
        base += 1 - 2 * higher
    return base


@kernel
def write_code(stream: BitStream, code: Code, transcript: Transcript) -> None:
    for field in range(transcript.count):
        kind, value = transcript.kinds[field], transcript.values[field]
        if kind == _FLAG:
            put_bit(stream, value)
        elif kind != _REPLACE:
            least = code.least_first_copy if kind == FIRST_COPY else 1
            put_fibonacci(stream, value - least + 1, code.shifts[kind])
        elif value & 3 == code.favourites[value >> 2]:
            put_bit(stream, 0)
        else:
            put_bits(stream, 3 if value & 3 == _rarer_substitute(code, value >> 2, 1) else 2, 2)


@kernel
def read_code(stream: BitStream, code: Code, literals: U8, bases: U8) -> bool:
    """Rebuild the bases. False if the segments make no sense."""
    at = used = 0
    while at < len(bases):
        if at == 0 or not get_bit(stream):
            length = get_fibonacci(stream, code.shifts[LITERALS])
            if length == 0 or length > min(len(bases) - at, len(literals) - used):
                return False
            for place in range(length):
                bases[at + place] = literals[used + place]
            at, used = at + length, used + length
        if at < len(bases):
            at = _read_repeat(stream, code, bases, at)
            if at < 0:
                return False
    return used == len(literals)


@step
def _read_repeat(stream: BitStream, code: Code, bases: U8, at: int) -> int:
    """Where the repeat that starts at `at` stops, or -1."""
    is_palindrome = get_bit(stream)
    offset = get_fibonacci(stream, code.shifts[OFFSET])
    if not 0 < offset <= at:
        return -1
    diagonal = 2 * at - offset if is_palindrome else -offset
    limit = min(len(bases), diagonal + 1) if is_palindrome else len(bases)
    kind, least = FIRST_COPY, code.least_first_copy
    while True:
        stop = at + get_fibonacci(stream, code.shifts[kind]) + least - 1
        if not at + least <= stop <= limit:
            return -1
        for position in range(at, stop):
            bases[position] = copied_base(bases, diagonal, position)
        at, kind, least = stop, COPY, 1
        while get_bit(stream):
            if at == limit:
                return -1
            bases[at] = _read_substitute(stream, code, copied_base(bases, diagonal, at))
            at += 1
        if at == stop:
            return at


@step
def _read_substitute(stream: BitStream, code: Code, former: int) -> int:
    if get_bit(stream):
        return _rarer_substitute(code, former, get_bit(stream))
    return code.favourites[former]
