"""Section 4.1: the payload's three regions.

HEADER
    Four varints: the coder of BASES (0 two bits a base, 1 Arith-2, 2 CTW), the least length of a
    first Copy, the number of literals, and the size in bytes of a stream of bits. That stream, high
    bit first and padded with zeros, holds the rest of the HEADER and then CODE: the shifts for
    numbers of literals, offsets, first Copies and other Copies (5 bits each), and the favourite
    substitutes of A, C, G and T (2 bits each).

CODE
    Segments, until all bases are given, with numbers in the shifted Fibonacci codes of
    `dnacodecs.kernels.bits`. The first segment is of literals, and literals are followed by a
    repeat. After a repeat, a bit is 0 for literals and 1 for another repeat.

    Literals are given by their number. A repeat is a bit (0 direct, 1 complementary palindrome),
    the offset back from its first base to that base's source, and operations. The source moves
    forwards in a direct repeat, which may overlap itself; in a palindrome it moves backwards and
    is complemented. The first and last operations are Copies. After each operation a bit is 1 if a
    Replace follows; 0 ends the repeat after a Copy, and brings a Copy after a Replace.

    A Copy is its length, less (least length - 1) if it is the first. A Replace is 0 for the
    favourite substitute of the base that a Copy would give, or else 10 for the lower and 11 for
    the higher of the other two.

BASES
    All literals, as a payload of `_arith2` or `_ctw`, or four to a byte, the first in the low bits.
"""

from __future__ import annotations

import numpy as np

from dnacodecs import CorruptError, Job
from dnacodecs.kernels import U8, packing
from dnacodecs.kernels.bits import BitStream, ends_here, read_field, write_field
from dnacodecs.kernels.varint import Cursor, varint
from dnacodecs_plugins.dnapack import _arith2, _ctw
from dnacodecs_plugins.dnapack._code import (
    NUMBER_KINDS,
    Code,
    Transcript,
    fit_code,
    read_code,
    write_code,
)

_SHIFT_BITS = 5


def _encode_two_bits(bases: U8, job: Job) -> bytes:
    return packing.pack(bases)[: (len(bases) + 3) // 4].tobytes()


def _decode_two_bits(region: U8, count: int, job: Job) -> U8:
    if len(region) != (count + 3) // 4:
        raise CorruptError("the BASES region does not end where its bases do")
    return packing.unpack(np.append(region, np.zeros(packing.PADDING, np.uint8)), 0, count)


LITERAL_CODERS = ("twobit", "arith2", "ctw")
_ENCODERS = (_encode_two_bits, _arith2.encode, _ctw.encode)
_DECODERS = (_decode_two_bits, _arith2.decode, _ctw.decode)


def write(transcript: Transcript, coders: tuple[str, ...], job: Job) -> bytes:
    """The payload, with its literals in the best of these coders."""
    numbers = map(LITERAL_CODERS.index, coders)
    regions = {number: _ENCODERS[number](transcript.literals, job) for number in numbers}
    coder = min(regions, key=lambda number: len(regions[number]))
    code = fit_code(transcript)
    measure = BitStream(np.empty(0, np.uint8))
    _write_bits(measure, code, transcript)
    stream = BitStream(np.zeros((measure.position + 7) // 8, np.uint8))
    _write_bits(stream, code, transcript)
    header = [coder, code.least_first_copy, len(transcript.literals), len(stream.data)]
    return b"".join([*map(varint, header), stream.data.tobytes(), regions[coder]])


def _write_bits(stream: BitStream, code: Code, transcript: Transcript) -> None:
    for shift in code.shifts.tolist():
        write_field(stream, shift, _SHIFT_BITS)
    for favourite in code.favourites.tolist():
        write_field(stream, favourite, 2)
    write_code(stream, code, transcript)


def read(payload: U8, count: int, job: Job) -> U8:
    cursor = Cursor(payload, "the dnapack payload")
    coder, least_first_copy, literal_count, size = (cursor.varint() for _ in range(4))
    if coder >= len(_DECODERS) or not 1 <= least_first_copy <= count + 1 or literal_count > count:
        raise cursor.error("has a header that makes no sense")
    stream = BitStream(np.frombuffer(cursor.take(size), np.uint8))
    shifts = np.array([read_field(stream, _SHIFT_BITS) for _ in range(NUMBER_KINDS)], np.int64)
    favourites = np.array([read_field(stream, 2) for _ in range(4)], np.uint8)
    literals = _DECODERS[coder](np.frombuffer(cursor.rest(), np.uint8), literal_count, job)
    bases = np.empty(count, np.uint8)
    code = Code(shifts, favourites, least_first_copy)
    if not read_code(stream, code, literals, bases) or not ends_here(stream):
        raise cursor.error("has a segment that makes no sense")
    job.advance(count - literal_count)
    return bases
