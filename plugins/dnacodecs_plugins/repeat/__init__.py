"""Levels 2-6: approximate repeats on both strands, in frames that can be decoded on their own.

`kernels.matching` finds places that may repeat, `_matches` prices them, `_parsing` chooses among
them and `_tokens` spells the choice. `_waves` spreads that over threads. `_frames` reads a frame
back for `_decoding` and `_ranges`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from dnacodecs import Codec, Job, Option, hookimpl, window_option

if TYPE_CHECKING:
    from dnacodecs import Payload, RangeDecoder
    from dnacodecs.kernels import U8


class Repeat(Codec):
    """Approximate and reverse-complement repeats, with random access: the default."""

    name = "repeat"
    parallel = True

    window = window_option(1 << 27)
    effort = Option(2, "how hard to search; levels 2-6 are efforts 1-5", low=1, high=5)
    frame = Option(4096, "bases in a frame", choices=[1 << bits for bits in range(5, 17)])
    reads = Option(False, "search for overlapping reads; levels 2-6 set it for FASTQ")
    depth = Option(0, "longest chain of copies, or 0 to go by the effort", low=0, high=15)

    def encode_packed(self, packed: U8, count: int, job: Job) -> bytes:
        from dnacodecs_plugins.repeat._encoder import choose_effort, encode

        effort = choose_effort(self.effort, self.reads, self.depth)
        return encode(packed, count, effort, self.frame, job)

    def decode_packed(self, payload: U8, count: int, job: Job) -> U8:
        from dnacodecs_plugins.repeat._decoder import decode

        return decode(payload, count, job)

    def range_decoder(self, payload: Payload, count: int) -> RangeDecoder:
        from dnacodecs_plugins.repeat._ranges import open_ranges

        return open_ranges(payload, count)

    def memory(self, count: int) -> int:
        return (40 << 20) + count * (1 if self.effort <= 2 and not self.reads else 2)

    def decode_memory(self, payload: U8, count: int) -> int:
        return (16 << 20) + count // 4


@hookimpl
def dnacodecs_codecs() -> list[type[Codec]]:
    return [Repeat]
