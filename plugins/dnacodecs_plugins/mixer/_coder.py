"""Runs the model over bases: to encode them, to decode them, or to price them."""

from __future__ import annotations

from dnacodecs.kernels import I64, U8, U16, kernel, step
from dnacodecs.kernels.arithmetic import (
    BitCoder,
    decode_bit,
    encode_bit,
    finish_encoding,
    ran_dry,
    start_decoding,
)
from dnacodecs.kernels.packing import base_at
from dnacodecs.kernels.primitives import divide

from ._fixed import log2
from ._model import Model, learn, predict

#: No binary decision is given a chance below this many 65536ths.
_FLOOR = 2
#: Two decisions at that floor cost 1/11,356 of a bit, so a byte holds under 91,000 bases.
MOST_BASES_PER_BYTE = 100_000


@step
def _chance(of: int, against: int) -> int:
    return min(max(divide(of << 16, of + against), _FLOOR), 65536 - _FLOOR)


@step
def _encode_base(coder: BitCoder, odds: I64, base: int) -> None:
    encode_bit(coder, base >> 1, _chance(odds[2] + odds[3], odds[0] + odds[1]))
    encode_bit(coder, base & 1, _chance(odds[base | 1], odds[base & 2]))


@step
def _decode_base(coder: BitCoder, odds: I64) -> int:
    pair = 2 * decode_bit(coder, _chance(odds[2] + odds[3], odds[0] + odds[1]))
    return pair + decode_bit(coder, _chance(odds[pair + 1], odds[pair]))


@kernel
def code_bases(
    model: Model, coder: BitCoder, packed: U8, stop: int, decoding: bool, costs: U16
) -> bool:
    """Go on up to base `stop`. False if a decoder runs out of bytes.

    If `costs` is not empty, it gets each base's cost. One kernel does all three jobs so that the
    model is compiled once.
    """
    start, odds = model.history.seen, model.mixture.odds
    if decoding and start == 0:
        start_decoding(coder)
    for at in range(start, stop):
        predict(model)
        if decoding:
            base = _decode_base(coder, odds)
            packed[at >> 2] |= base << 2 * (at & 3)
            if ran_dry(coder):
                return False
        else:
            base = base_at(packed, at)
            _encode_base(coder, odds, base)
        if len(costs):
            costs[at - start] = log2(odds[0] + odds[1] + odds[2] + odds[3]) - log2(odds[base])
        learn(model, base)
    if stop == model.count and not decoding:
        finish_encoding(coder)
    return True
