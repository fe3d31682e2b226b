"""One kernel, which both writes and reads."""

import numpy as np

from dnacodecs.kernels import I64, U8, kernel
from dnacodecs.kernels.adaptive import (
    Channel,
    Model,
    code_symbol,
    decoder,
    encoded,
    encoder,
    new_model,
)

MOST_BITS = 6
PLACES = 8


@kernel
def _code_reads(
    channel: Channel, model: Model, symbols: U8, lengths: I64, bits: int, mask: int
) -> None:
    at = 0
    for read in range(len(lengths)):
        history = 0
        for place in range(lengths[read]):
            context = history * PLACES + place * PLACES // lengths[read]
            symbols[at] = code_symbol(channel, model, context, symbols[at], bits)
            history = (history << bits | symbols[at]) & mask
            at += 1


def _code(channel, symbols, lengths, count, order):
    bits = (count - 1).bit_length()
    model = new_model(PLACES << bits * order << bits, limit=1024)
    _code_reads(channel, model, symbols, lengths, bits, (1 << bits * order) - 1)


def encode(symbols, lengths, count, order):
    channel = encoder(len(symbols))
    _code(channel, symbols, lengths, count, order)
    return encoded(channel)


def decode(code, lengths, count, order):
    symbols = np.zeros(lengths.sum(), np.uint8)
    _code(decoder(code), symbols, lengths, count, order)
    return symbols
