"""The strongest model of qualities: a small network, which also sees the bases around a value."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dnacodecs.kernels import I64, U8, Struct, kernel, mixing
from dnacodecs.kernels.adaptive import Channel, decoder
from dnacodecs.kernels.arithmetic import ran_dry
from dnacodecs.kernels.primitives import stack_buffer
from dnacodecs.kernels.varint import Cursor
from dnacodecs_plugins.qualities.alphabet import Alphabet
from dnacodecs_plugins.qualities.neural.features import (
    ALL,
    FEW,
    Context,
    Read,
    begin,
    find_features,
    new_context,
    remember,
)
from dnacodecs_plugins.qualities.neural.network import (
    MEDIUM,
    NARROW,
    WIDE,
    Network,
    code_symbol,
    new_network,
    slow_down,
)

_SLICE = 1 << 20


class Shape(NamedTuple):
    """Each field is a byte of the payload."""

    units: int
    features: int


#: From the quickest to the strongest.
SHAPES = Shape(NARROW, FEW), Shape(NARROW, ALL - 1), Shape(MEDIUM, ALL), Shape(WIDE, ALL)


class _Reads(Struct):
    lengths: I64
    values: U8
    #: By value if encoding, and by symbol if decoding: the other of the two.
    translation: U8
    next_read: int = 0
    done: int = 0


@kernel
def _code(network: Network, context: Context, channel: Channel, reads: _Reads, stop: int) -> None:
    """Whole reads, until `stop` values are done or the code has run out."""
    features, values = stack_buffer(np.int32, ALL), reads.values
    used, units = features[: context.count], network.units
    while reads.done < stop:
        read = Read(reads.done, reads.lengths[reads.next_read], reads.next_read & 1)
        begin(context, read)
        for at in range(read.start, read.start + read.length):
            if at & 1023 == 0:
                if ran_dry(channel.coder):
                    return
                slow_down(network, at)
            find_features(context, read, features)
            symbol = 0 if channel.decoding else reads.translation[values[at]]
            if units == NARROW:
                symbol = code_symbol(network, channel, used, read.symbols & 63, symbol, NARROW)
            elif units == MEDIUM:
                symbol = code_symbol(network, channel, used, read.symbols & 63, symbol, MEDIUM)
            else:
                symbol = code_symbol(network, channel, used, read.symbols & 63, symbol, WIDE)
            if channel.decoding:
                values[at] = reads.translation[symbol]
            remember(context, read, symbol)
        reads.next_read, reads.done = reads.next_read + 1, reads.done + read.length


def _code_all(
    shape: Shape, alphabet: Alphabet, residues: U8, channel: Channel, reads: _Reads
) -> bool:
    """False if the code's buffer ran out."""
    network = new_network(shape.units, shape.features, alphabet)
    context = new_context(shape.features, residues, alphabet.levels)
    while reads.done < len(residues):
        stop = min(reads.done + _SLICE, len(residues))
        _code(network, context, channel, reads, stop)
        if reads.done < stop:
            return False
    return True


def encode(
    values: U8, lengths: I64, residues: U8, alphabet: Alphabet, shape: Shape, most: int
) -> bytes | None:
    """None if the code would take more than `most` bytes."""
    reads = _Reads(lengths, values, alphabet.symbols)
    code = mixing.write(most, lambda channel: _code_all(shape, alphabet, residues, channel, reads))
    return code and bytes(shape) + code


def decode(cursor: Cursor, lengths: I64, residues: U8, alphabet: Alphabet, values: U8) -> bool:
    """Fill `values` from the rest of the cursor, and say whether the code was sound."""
    shape = Shape(*cursor.take(len(Shape._fields)))
    if shape.units not in (NARROW, MEDIUM, WIDE) or not FEW <= shape.features <= ALL:
        raise cursor.error("has a network of an impossible shape")
    code, reads = cursor.rest(), _Reads(lengths, values, alphabet.values)
    channel = decoder(code)
    is_whole = _code_all(shape, alphabet, residues, channel, reads)
    # The decoder reads four bytes ahead of the last one.
    return is_whole and channel.coder.position == len(code) + 3
