"""A layout stream by context mixing, for blocks whose records differ in length."""

from __future__ import annotations

import numpy as np

from dnacodecs.formats import layout as op
from dnacodecs.kernels import I32, I64, U8, Struct, kernel, mixing, routine
from dnacodecs.kernels.adaptive import Channel
from dnacodecs.kernels.arithmetic import ran_dry
from dnacodecs.kernels.mixing import Mixer, code_counted, code_mixed, combine
from dnacodecs.kernels.primitives import bit_length
from dnacodecs.kernels.varint import ByteStream, Cursor, get_varint, put_byte, put_varint

MAX_SIZE = 1 << 22
_CONTEXTS = 5
_OPCODE, _COUNT, _WIDTH = range(3)
_SURE = 15
_SLACK = 16


class _Model(Struct):
    mixer: Mixer
    source: ByteStream
    target: ByteStream
    # By role and by the opcode before, or the number's own: the last value, and how often in a row.
    last: I64
    streaks: I64
    counters: I32
    #: The two latest numbers that were not as expected.
    latest: int = 0
    earlier: int = 0


@routine
def _code_number(model: _Model, channel: Channel, role: int, opcode: int) -> int:
    """The next number of the source, which a decoder does not have."""
    place, value = role << 8 | opcode, 0 if channel.decoding else get_varint(model.source)
    last, streak, contexts = model.last[place], model.streaks[place], model.mixer.contexts
    contexts[0] = place
    contexts[1] = combine(place, bit_length(last) << 4 | streak)
    contexts[2] = combine(place, last)
    contexts[3] = combine(place, model.latest)
    contexts[4] = combine(place, bit_length(model.latest) << 8 | bit_length(model.earlier))
    if streak == _SURE:
        is_same = code_counted(channel, model.counters, place, value == last)
    else:
        is_same = code_mixed(model.mixer, channel, 0, role, 0, value == last)
    if is_same:
        model.streaks[place] = min(streak + 1, _SURE)
        return last
    value = mixing.code_number(model.mixer, channel, 1 + role * 2, value)
    model.last[place], model.streaks[place] = value, 0
    model.latest, model.earlier = value, model.latest
    return value


@kernel
def _code(model: _Model, channel: Channel) -> bool:
    """Both directions write the layout to the target, so that an encoder can check it."""
    target, opcode = model.target, 0
    while target.position < len(target.data) - _SLACK:
        opcode = _code_number(model, channel, _OPCODE, opcode)
        kind = opcode & 15
        if opcode > 127 or kind >= op.LITERAL or ran_dry(channel.coder):
            return False
        put_byte(target, opcode)
        if kind == op.LINES:
            put_varint(target, _code_number(model, channel, _COUNT, opcode))
        if kind <= op.LINES or kind == op.QUALITY_LINE:
            put_varint(target, _code_number(model, channel, _WIDTH, opcode))
    return target.position == len(target.data) - _SLACK


def _new_model(source: U8, size: int) -> _Model:
    target = ByteStream(np.empty(size + _SLACK, np.uint8))
    last, streaks = np.zeros((2, 3 << 8), np.int64)
    mixer, counters = mixing.new_mixer(_CONTEXTS, size), mixing.new_counters(3 << 8)
    return _Model(mixer, ByteStream(source), target, last, streaks, counters)


def encode(layout: U8, most: int) -> bytes | None:
    """None unless it takes at most `most` bytes, and has no literal."""
    model = _new_model(layout, len(layout))
    code = mixing.write(most, lambda channel: _code(model, channel))
    return code if np.array_equal(model.target.data[:-_SLACK], layout) else None


def decode(data: U8, size: int) -> U8:
    cursor = Cursor(data, "the stream of layout")
    if size <= MAX_SIZE:
        model = _new_model(np.empty(0, np.uint8), size)
        if mixing.read(cursor.rest(), lambda channel: _code(model, channel)):
            return model.target.data[:size]
    raise cursor.error(f"does not hold the {size} bytes that it should")
