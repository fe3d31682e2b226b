"""Level 1: bases four to a byte, in small frames that are entropy-coded where it pays."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dnacodecs import Codec, Job, Option, hookimpl, window_option

if TYPE_CHECKING:
    from dnacodecs import Payload, RangeDecoder
    from dnacodecs.kernels import U8


class TwoBit(Codec):
    """Packed bases under one entropy table: disk speed, with random access."""

    name = "twobit"
    version = 2
    parallel = True

    window = window_option(1 << 25)
    frame = Option(8192, "bases in a frame", choices=[1 << bits for bits in range(5, 17)])

    def encode_packed(self, packed: U8, count: int, job: Job) -> bytes:
        from dnacodecs_plugins.twobit._encoder import encode

        # Coding every frame takes no time to speak of in a small genome, or at the end of any.
        is_full = 8 * count >= 7 * self.window
        return encode(packed, count, self.frame, job, may_skip=self.version > 1 and is_full)

    def decode_packed(self, payload: U8, count: int, job: Job) -> U8:
        from dnacodecs_plugins.twobit._decoder import decode

        return decode(payload, count, job, may_skip=self.version > 1)

    def range_decoder(self, payload: Payload, count: int) -> RangeDecoder:
        from dnacodecs_plugins.twobit._ranges import open_frames

        return open_frames(payload, count, may_skip=self.version > 1)

    def memory(self, count: int) -> int:
        return count


class TwoBit1(TwoBit):
    """Version 1, in which every frame is coded."""

    version = 1


@hookimpl
def dnacodecs_codecs() -> list[type[Codec]]:
    return [TwoBit1, TwoBit]
