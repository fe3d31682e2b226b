"""Numbers in names as steps from the number above, which text alone predicts poorly.

The n-th numbers of all names make column n. A step is one or two bytes from 0x80 up, so this is
only for names in ASCII.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I64, U8, Struct, kernel, step
from dnacodecs.kernels.primitives import choose, copy, divide
from dnacodecs.kernels.varint import ByteStream, is_exhausted, put_byte
from dnacodecs_plugins.names.lines import NEWLINE, ZERO, is_digit

#: Later numbers share a last column, which is never stepped.
COLUMNS = 32
_MAX_DIGITS = 18
_SHORT, _LONG = 0x80, 0xE0
_SHORT_STEPS = _LONG - _SHORT
_STEPS = _SHORT_STEPS + (0x100 - _LONG) * 128


class _Stepper(Struct):
    source: ByteStream
    target: ByteStream
    # By column: the latest number, and its digits, or 0 if it had too many.
    numbers: I64
    widths: I64
    column: int = 0


def _stepper(source: U8, room: int) -> _Stepper:
    numbers, widths = np.zeros((2, COLUMNS + 1), np.int64)
    return _Stepper(ByteStream(source), ByteStream(np.empty(room, np.uint8)), numbers, widths)


@step
def _take_number(stepper: _Stepper) -> int:
    """Give its step, folded so that it is not negative, or `_STEPS` if there is none."""
    source, column, number = stepper.source, stepper.column, 0
    start = source.position
    while not is_exhausted(source) and is_digit(source.data[source.position]):
        if source.position - start < _MAX_DIGITS:
            number = number * 10 + source.data[source.position] - ZERO
        source.position += 1
    width, change = source.position - start, number - stepper.numbers[column]
    fits = width == stepper.widths[column] and column < COLUMNS
    stepper.numbers[column], stepper.widths[column] = number, choose(width > _MAX_DIGITS, 0, width)
    stepper.column = min(column + 1, COLUMNS)
    return choose(fits, min(change << 1 ^ change >> 63, _STEPS), _STEPS)


@step
def _pass_byte(stepper: _Stepper) -> None:
    byte = stepper.source.data[stepper.source.position]
    stepper.source.position += 1
    put_byte(stepper.target, byte)
    stepper.column = choose(byte == NEWLINE, 0, stepper.column)


@kernel
def _step(stepper: _Stepper, columns: int, gains: I64) -> None:
    """Also reckons in `gains` how many bits each column would save by steps."""
    source, target = stepper.source, stepper.target
    while not is_exhausted(source):
        start, column = source.position, stepper.column
        if not is_digit(source.data[start]):
            _pass_byte(stepper)
            continue
        folded = _take_number(stepper)
        if 0 < folded < _STEPS:
            gains[column] += choose(folded < 5, 2, 1)
        elif folded:
            gains[column] -= 1
        is_stepped = columns >> column & 1
        if is_stepped and folded < _SHORT_STEPS:
            put_byte(target, _SHORT + folded)
        elif is_stepped and folded < _STEPS and source.position - start > 1:
            put_byte(target, _LONG + (folded - _SHORT_STEPS >> 7))
            put_byte(target, _SHORT + (folded - _SHORT_STEPS & 127))
        else:
            copy(target.data, target.position, source.data, start, source.position - start)
            target.position += source.position - start


def stepped(names: U8, columns: int) -> U8:
    """With steps in the columns whose bits are set. It is never longer."""
    stepper = _stepper(names, len(names))
    _step(stepper, columns, np.zeros(COLUMNS + 1, np.int64))
    return stepper.target.data[: stepper.target.position]


def creeping_columns(names: U8) -> int:
    """A bit for each column whose number changes in most names, and mostly by little."""
    if names.max() >= _SHORT:
        return 0
    gains = np.zeros(COLUMNS + 1, np.int64)
    _step(_stepper(names, len(names)), 0, gains)
    is_creeping = 2 * gains[:COLUMNS] > np.count_nonzero(names == NEWLINE)
    return sum(1 << int(column) for column in np.flatnonzero(is_creeping))


@step
def _put_step(stepper: _Stepper) -> bool:
    source, target, column = stepper.source, stepper.target, stepper.column
    folded = source.data[source.position] - _SHORT
    source.position += 1
    if folded >= _SHORT_STEPS:
        if is_exhausted(source) or source.data[source.position] < _SHORT:
            return False
        folded = _SHORT_STEPS + (folded - _SHORT_STEPS << 7) + source.data[source.position] - _SHORT
        source.position += 1
    number, width = stepper.numbers[column] + (folded >> 1 ^ -(folded & 1)), stepper.widths[column]
    if column == COLUMNS or number < 0 or not 0 < width <= len(target.data) - target.position:
        return False
    stepper.numbers[column], stepper.column = number, column + 1
    for at in range(target.position + width - 1, target.position - 1, -1):
        rest = divide(number, 10)
        target.data[at], number = ZERO + number - 10 * rest, rest
    target.position += width
    return number == 0


@kernel
def _restore(stepper: _Stepper) -> bool:
    source, target = stepper.source, stepper.target
    while not is_exhausted(source):
        start = source.position
        if is_exhausted(target):
            return False
        if source.data[start] >= _SHORT:
            if not _put_step(stepper):
                return False
        elif is_digit(source.data[start]):
            _take_number(stepper)
            if source.position - start > len(target.data) - target.position:
                return False
            copy(target.data, target.position, source.data, start, source.position - start)
            target.position += source.position - start
        else:
            _pass_byte(stepper)
    return is_exhausted(target)


def restored(text: U8, size: int) -> U8 | None:
    """The `size` bytes of names that untrusted stepped text holds, or None if it does not."""
    stepper = _stepper(text, size)
    return stepper.target.data if _restore(stepper) else None
