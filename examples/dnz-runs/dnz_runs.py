"""A whole dnacodecs plugin."""

import lzma

import numpy as np
from numpy.typing import NDArray

from dnacodecs import Codec, CorruptError, Option, hookimpl

LONGEST = 64


class Runs(Codec):
    """Runs of one base, a byte each, under LZMA."""

    name = "runs"
    version = 1
    preset = Option(6, "LZMA's effort", low=0, high=9)

    def encode(self, bases: NDArray[np.uint8]) -> bytes:
        is_start = np.ones(len(bases), bool)
        is_start[1:] = bases[1:] != bases[:-1]
        is_start[::LONGEST] = True
        starts = np.flatnonzero(is_start)
        lengths = np.diff(starts, append=len(bases))
        runs = ((lengths - 1) << 2 | bases[starts]).astype(np.uint8)
        return lzma.compress(runs.tobytes(), preset=self.preset)

    def decode(self, payload: bytes, count: int) -> NDArray[np.uint8]:
        runs = np.frombuffer(lzma.LZMADecompressor().decompress(payload, count), np.uint8)
        lengths = (runs >> 2) + 1
        if lengths.sum() != count:
            raise CorruptError(f"the runs hold {lengths.sum()} bases, not {count}")
        return np.repeat(runs & 3, lengths)


@hookimpl
def dnacodecs_codecs() -> list[type[Codec]]:
    return [Runs]
