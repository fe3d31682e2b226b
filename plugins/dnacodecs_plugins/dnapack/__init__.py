"""DNAPack, by Behzadi and Le Fessant (2005), and its two literal coders."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dnacodecs import Codec, Job, Option, hookimpl, window_option

if TYPE_CHECKING:
    from dnacodecs.kernels import U8

_CTW_MEMORY = 140 << 20


class DnaPack(Codec):
    """Behzadi and Le Fessant (2005): approximate repeats chosen by dynamic programming."""

    name = "dnapack"
    version = 1

    window = window_option(1 << 22, high=1 << 24)
    seed = Option(0, "length of the exact seed of a repeat; 0 suits it to the size", low=0, high=30)
    approx = Option(0.0, "estimated bits a literal; under 1, it is measured", low=0.0, high=4.0)
    parse = Option("dynamic", "how repeats are selected", choices=("dynamic", "prefix", "profit"))
    literals = Option("best", "coder of literals", choices=("best", "arith2", "ctw", "twobit"))
    search = Option(False, "try several values of seed and approx, unless they are given")

    def encode_packed(self, packed: U8, count: int, job: Job) -> bytes:
        from dnacodecs.kernels.packing import unpack
        from dnacodecs_plugins.dnapack import _method

        settings = _method.Settings(self.seed, self.approx, self.parse, self.literals, self.search)
        return _method.compress(unpack(packed, 0, count), settings, job)

    def decode_packed(self, payload: U8, count: int, job: Job) -> U8:
        from dnacodecs.kernels.packing import pack
        from dnacodecs_plugins.dnapack import _format

        return pack(_format.read(payload, count, job))

    def memory(self, count: int) -> int:
        return 80 * count + _CTW_MEMORY

    def decode_memory(self, payload: U8, count: int) -> int:
        return 4 * count + _CTW_MEMORY


class Arith2(Codec):
    """Adaptive arithmetic coding of each base given the two before it."""

    name = "arith2"
    version = 1

    window = window_option(1 << 24, high=1 << 28)

    def encode_packed(self, packed: U8, count: int, job: Job) -> bytes:
        from dnacodecs.kernels.packing import unpack
        from dnacodecs_plugins.dnapack import _arith2

        return _arith2.encode(unpack(packed, 0, count), job)

    def decode_packed(self, payload: U8, count: int, job: Job) -> U8:
        from dnacodecs.kernels.packing import pack
        from dnacodecs_plugins.dnapack import _arith2

        return pack(_arith2.decode(payload, count, job))

    def memory(self, count: int) -> int:
        return 4 * count


class Ctw(Codec):
    """Context tree weighting (Willems, Shtarkov and Tjalkens, 1995) over bases."""

    name = "ctw"
    version = 1

    window = window_option(1 << 24, high=1 << 28)
    depth = Option(11, "most bases of context", low=0, high=11)

    def encode_packed(self, packed: U8, count: int, job: Job) -> bytes:
        from dnacodecs.kernels.packing import unpack
        from dnacodecs_plugins.dnapack import _ctw

        return _ctw.encode(unpack(packed, 0, count), job, self.depth)

    def decode_packed(self, payload: U8, count: int, job: Job) -> U8:
        from dnacodecs.kernels.packing import pack
        from dnacodecs_plugins.dnapack import _ctw

        return pack(_ctw.decode(payload, count, job))

    def memory(self, count: int) -> int:
        return 4 * count + _CTW_MEMORY


@hookimpl
def dnacodecs_codecs() -> list[type[Codec]]:
    return [DnaPack, Arith2, Ctw]
