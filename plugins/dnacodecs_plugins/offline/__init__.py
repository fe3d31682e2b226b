"""OFF-LINE, by Apostolico and Lonardi (1999)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dnacodecs import Codec, Job, Option, OptionError, hookimpl, window_option

if TYPE_CHECKING:
    from dnacodecs.kernels import U8


class OffLine(Codec):
    """Apostolico and Lonardi (1999): greedy off-line textual substitution."""

    name = "offline"
    version = 1

    window = window_option(1 << 21, high=1 << 24)
    scheme = Option(3, "1: lists of positions, 2: pointers, 3: a dictionary", choices=(1, 2, 3))
    queue = Option(256, "most words substituted between two builds of the index", low=1)
    min_length = Option(24, "length of the shortest word", low=2, high=1 << 24)
    max_length = Option(0, "length of the longest word; 0 for no limit", low=0, high=1 << 24)
    min_occurrences = Option(2, "fewest occurrences of a word", low=2, high=1 << 24)

    def __init__(self, **options: object) -> None:
        super().__init__(**options)
        if 0 < self.max_length < self.min_length:
            raise OptionError(f"option max_length must be 0 or at least {self.min_length}")

    def encode_packed(self, packed: U8, count: int, job: Job) -> bytes:
        from dnacodecs.kernels.packing import unpack
        from dnacodecs_plugins.offline import _format, _gain, _greedy

        bases, longest = unpack(packed, 0, count), self.max_length or count
        rules = _gain.Rules(self.scheme, self.min_length, longest, self.min_occurrences)
        words = _greedy.substitute(bases, rules, self.queue, job)
        return _format.write(bases, words, self.scheme, job)

    def decode_packed(self, payload: U8, count: int, job: Job) -> U8:
        from dnacodecs.kernels.packing import pack
        from dnacodecs_plugins.offline import _format

        return pack(_format.read(payload, count, job))

    def memory(self, count: int) -> int:
        return 110 * count + (1 << 20)

    def decode_memory(self, payload: U8, count: int) -> int:
        return 16 * count


@hookimpl
def dnacodecs_codecs() -> list[type[Codec]]:
    return [OffLine]
