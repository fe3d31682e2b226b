"""Du, Li and Bian (2020), and its predecessor by Bakr and Sharawi (2017)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dnacodecs import Codec, Option, hookimpl, window_option

if TYPE_CHECKING:
    from dnacodecs.kernels import U8


class DuLz77(Codec):
    """Du, Li and Bian (2020): bases split into five bit files, then LZ77."""

    name = "du-lz77"
    version = 1

    window = window_option(1 << 22, high=1 << 24)
    effort = Option(6, "Deflate's level", low=1, high=9)

    def encode(self, bases: U8) -> bytes:
        from dnacodecs_plugins.du_lz77 import _du

        return _du.compress(bases, self.effort)

    def decode(self, payload: bytes, count: int) -> U8:
        from dnacodecs_plugins.du_lz77 import _du

        return _du.decompress(payload, count)

    def memory(self, count: int) -> int:
        return 10 * count + (1 << 20)


class NourSharawi(Codec):
    """Bakr and Sharawi (2017): bases split into three bit files, then bzip2."""

    name = "nour-sharawi"
    version = 1

    window = window_option(1 << 22, high=1 << 24)

    def encode(self, bases: U8) -> bytes:
        from dnacodecs_plugins.du_lz77 import _nour_sharawi

        return _nour_sharawi.compress(bases)

    def decode(self, payload: bytes, count: int) -> U8:
        from dnacodecs_plugins.du_lz77 import _nour_sharawi

        return _nour_sharawi.decompress(payload, count)

    def memory(self, count: int) -> int:
        return 8 * count + (8 << 20)


@hookimpl
def dnacodecs_codecs() -> list[type[Codec]]:
    return [DuLz77, NourSharawi]
