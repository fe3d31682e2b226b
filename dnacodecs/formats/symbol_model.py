"""The gaps and lengths of runs of other symbols, by context mixing (docs/format-mixing.md).

In related records such runs gather at the same places, as where an amplicon drops out. So the model
tallies where in their records runs have started and ended, and asks the tallies at each decision.
"""

from __future__ import annotations

import numpy as np

from dnacodecs.kernels import I32, I64, U8, Struct, kernel, mixing, routine, step
from dnacodecs.kernels.adaptive import Channel
from dnacodecs.kernels.arithmetic import ran_dry
from dnacodecs.kernels.mixing import (
    HINT,
    NUMBER_LIMIT,
    SECOND_HINT,
    Mixer,
    code_fork,
    combine,
    fork_of,
)
from dnacodecs.kernels.odds import logit_of
from dnacodecs.kernels.primitives import bit_length, choose, divide
from dnacodecs.kernels.varint import ByteStream, Cursor, get_varint, put_varint

MAX_RUNS = 1 << 19
_CONTEXTS = 9
_GAP, _LENGTH = range(2)
#: Places in a record are tallied up to here.
_PLACES = 1 << 16
_LONGEST_VARINT = 4


class _Model(Struct):
    mixer: Mixer
    symbols: U8
    #: Where each record starts, from 0, and then where the last one ends.
    bounds: I64
    #: Fenwick trees: of starts and of ends, each from a record's start and back from its end.
    tallies: I32
    gaps: ByteStream
    runs: ByteStream
    at: int = 0
    record: int = 0
    gap: int = 0
    length: int = 0
    older_gap: int = 0
    #: How many runs the record has had.
    in_record: int = 0


@step
def _tally(tallies: I32, tree: int, place: int) -> None:
    place += 1
    while place < _PLACES:
        tallies[tree * _PLACES + place] += 1
        place += place & -place


@step
def _tallied_before(tallies: I32, tree: int, place: int) -> int:
    place, count = min(place, _PLACES - 1), 0
    while place > 0:
        count += tallies[tree * _PLACES + place]
        place &= place - 1
    return count


@step
def _record_at(model: _Model, at: int) -> int:
    low, high = model.record, len(model.bounds) - 1
    while high - low > 1:
        middle = low + high >> 1
        is_passed = model.bounds[middle] <= at
        low, high = choose(is_passed, middle, low), choose(is_passed, high, middle)
    return low


@routine
def _expected_before(model: _Model, tree: int, at: int) -> int:
    """How many runs would come before a residue, if each record had all that were tallied."""
    at = min(at, model.bounds[len(model.bounds) - 1])
    record, whole = _record_at(model, at), _tallied_before(model.tallies, tree, _PLACES)
    if tree & 1:
        after = _tallied_before(model.tallies, tree, model.bounds[record + 1] - at + 1)
        return (record + 1) * whole - after
    return record * whole + _tallied_before(model.tallies, tree, at - model.bounds[record])


@step
def _hint(model: _Model, tree: int, low: int, fork: int, high: int) -> int:
    middle = _expected_before(model, tree, fork)
    under = middle - _expected_before(model, tree, low)
    over = _expected_before(model, tree, high) - middle
    return logit_of(divide(2 * over + 1 << 16, 2 * (under + over) + 2))


@step
def _set_contexts(model: _Model, role: int, symbol: int, last_symbol: int) -> None:
    contexts, start = model.mixer.contexts, model.bounds[model.record]
    place, left = model.at - start, model.bounds[model.record + 1] - model.at
    gap_bits, length_bits = bit_length(model.gap), bit_length(model.length)
    contexts[0] = symbol
    contexts[1] = (gap_bits << 8 | length_bits) << 1 | (symbol == last_symbol)
    contexts[2] = (gap_bits << 8 | bit_length(model.older_gap)) << 8 | bit_length(model.in_record)
    contexts[3] = combine(model.gap, model.length)
    contexts[4] = combine(place, symbol)
    contexts[5] = combine(left, symbol)
    contexts[6] = place >> 6
    contexts[7] = combine(place >> 8, model.gap if role == _LENGTH else model.length)
    contexts[8] = bit_length(left) << 8 | bit_length(model.in_record)


@routine
def _code_distance(model: _Model, channel: Channel, role: int, value: int) -> int:
    """Move on by a gap, or by one more than a stored length."""
    mixer, low, high, origin = model.mixer, 1, NUMBER_LIMIT, model.at + role - 1
    while high - low > 1:
        fork = fork_of(low, high)
        mixer.inputs[HINT] = _hint(model, 2 * role, origin + low, origin + fork, origin + high)
        mixer.inputs[SECOND_HINT] = _hint(
            model, 2 * role + 1, origin + low, origin + fork, origin + high
        )
        is_upper = code_fork(mixer, channel, 2 * role, low, high, value + 1)
        low, high = choose(is_upper, fork, low), choose(is_upper, high, fork)
    model.at = origin + low
    record = _record_at(model, model.at)
    model.in_record = choose(record == model.record, model.in_record + role, 0)
    model.record = record
    _tally(model.tallies, 2 * role, model.at - model.bounds[record])
    _tally(model.tallies, 2 * role + 1, max(model.bounds[record + 1] - model.at, 0))
    return low - 1


@step
def _code_stored(model: _Model, channel: Channel, role: int, stream: ByteStream) -> int:
    if not channel.decoding:
        return _code_distance(model, channel, role, get_varint(stream))
    value = _code_distance(model, channel, role, 0)
    put_varint(stream, value)
    return value


@kernel
def _code(model: _Model, channel: Channel) -> bool:
    last_symbol = 0
    for run in range(len(model.symbols)):
        symbol = model.symbols[run]
        _set_contexts(model, _GAP, symbol, last_symbol)
        model.older_gap, model.gap = model.gap, _code_stored(model, channel, _GAP, model.gaps)
        _set_contexts(model, _LENGTH, symbol, last_symbol)
        model.length, last_symbol = _code_stored(model, channel, _LENGTH, model.runs), symbol
        if ran_dry(channel.coder) or model.at > model.bounds[len(model.bounds) - 1]:
            return False
    return True


def _new_model(gaps: U8, runs: U8, symbols: U8, bounds: I64) -> _Model:
    mixer, tallies = mixing.new_mixer(_CONTEXTS, 4 * len(symbols)), np.zeros(4 * _PLACES, np.int32)
    return _Model(mixer, symbols, bounds, tallies, ByteStream(gaps), ByteStream(runs))


def encode(gaps: U8, runs: U8, symbols: U8, bounds: I64, most: int) -> bytes | None:
    """None unless it takes at most `most` bytes."""
    model = _new_model(gaps, runs, symbols, bounds)
    return mixing.write(most, lambda channel: _code(model, channel))


def decode(data: U8, symbols: U8, bounds: I64) -> tuple[U8, U8]:
    """The streams of gaps and of runs."""
    cursor = Cursor(data, "the stream of symbols")
    if len(symbols) <= MAX_RUNS:
        gaps, runs = np.empty((2, _LONGEST_VARINT * len(symbols)), np.uint8)
        model = _new_model(gaps, runs, symbols, bounds)
        if mixing.read(cursor.rest(), lambda channel: _code(model, channel)):
            return gaps[: model.gaps.position], runs[: model.runs.position]
    raise cursor.error(f"does not hold the {len(symbols)} runs that it should")
