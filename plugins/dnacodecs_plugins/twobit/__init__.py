"""Level 1: bases four to a byte, entropy-coded in small frames."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dnacodecs import Codec, Job, Option, hookimpl, window_option

if TYPE_CHECKING:
    from dnacodecs import Payload, RangeDecoder
    from dnacodecs.kernels import U8


class TwoBit(Codec):
    """Packed bases under one entropy table: disk speed, with random access."""

    name = "twobit"
    parallel = True

    window = window_option(1 << 24)
    frame = Option(8192, "bases in a frame", choices=[1 << bits for bits in range(5, 17)])

    def encode_packed(self, packed: U8, count: int, job: Job) -> bytes:
        import numpy as np

        from dnacodecs.kernels.framed import writing

        frames = writing.literal_frames(packed, count, writing.usable_frame_bits(self.frame, count))
        return b"".join(writing.write_payload(frames, np.empty(0, np.int64), 0, job))

    def decode_packed(self, payload: U8, count: int, job: Job) -> U8:
        from dnacodecs_plugins.twobit._decoding import decode

        return decode(payload, count, job)

    def range_decoder(self, payload: Payload, count: int) -> RangeDecoder:
        from dnacodecs_plugins.twobit._ranges import open_frames

        return open_frames(payload, count)

    def memory(self, count: int) -> int:
        return count


@hookimpl
def dnacodecs_codecs() -> list[type[Codec]]:
    return [TwoBit]
