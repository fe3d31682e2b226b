"""The payload is two sizes, the table of repeats, the changes within them, and the literals."""

import struct

import numpy as np

from dnacodecs import get_codec
from dnacodecs.kernels import U8, kernel
from dnacodecs.kernels.adaptive import (
    Channel,
    Model,
    code_symbol,
    decoder,
    encoded,
    encoder,
    new_model,
)
from dnacodecs.kernels.matching import Repeats, copied_base, covered, find_repeats
from dnacodecs.kernels.primitives import popcount

SIZES = struct.Struct("<II")


@kernel
def code_changes(channel: Channel, model: Model, repeats: Repeats, bases: U8) -> None:
    """Each copied base as its XOR with its source, given how many of the last 31 differed."""
    recent = 0
    for number in range(len(repeats.start)):
        for at in range(repeats.start[number], repeats.stop[number]):
            expected = copied_base(bases, repeats.diagonal[number], at)
            change = code_symbol(channel, model, popcount(recent), bases[at] ^ expected, 2)
            recent = (recent << 1 | (change > 0)) & 0x7FFF_FFFF
            if channel.decoding:
                bases[at] = expected ^ change


def encode(bases):
    repeats, channel = find_repeats(bases), encoder(len(bases))
    code_changes(channel, new_model(32 * 4), repeats, bases)
    table = np.array([repeats.start, repeats.stop, repeats.diagonal], "<i4").tobytes()
    changes = encoded(channel)
    literals = get_codec("twobit", 1)().encode(bases[~covered(repeats, len(bases))])
    return SIZES.pack(len(table), len(changes)) + table + changes + literals


def decode(payload, count):
    _, table, changes, literals = np.split(
        np.frombuffer(payload, np.uint8), np.cumsum([SIZES.size, *SIZES.unpack_from(payload)])
    )
    repeats = Repeats(*table.view("<i4").astype(np.int32).reshape(3, -1))
    is_literal = ~covered(repeats, count)  # Raises unless the kernel can trust them.
    bases = np.zeros(count, np.uint8)
    bases[is_literal] = get_codec("twobit", 1)().decode(literals.tobytes(), int(is_literal.sum()))
    code_changes(decoder(changes), new_model(32 * 4), repeats, bases)
    return bases
