"""Rexline and Trujilla Lobo's PatternCode tables."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dnacodecs import Codec, Option, hookimpl, window_option

if TYPE_CHECKING:
    from dnacodecs.kernels import U8


class PatternCode(Codec):
    """Rexline and Trujilla Lobo: tables of short patterns in four orientations."""

    name = "patterncode"
    version = 1

    window = window_option(1 << 22, high=1 << 23)
    fallback = Option(True, "use two bits a base where that is smaller")

    def encode(self, bases: U8) -> bytes:
        from dnacodecs_plugins.patterncode import _tables, _tokens

        payload = _tokens.encode(bases, _tables.choose_tables(bases))
        return min(_tokens.encode_two_bits(bases), payload, key=len) if self.fallback else payload

    def decode(self, payload: bytes, count: int) -> U8:
        from dnacodecs_plugins.patterncode import _tokens

        return _tokens.decode(payload, count)

    def memory(self, count: int) -> int:
        return 6 * count + (16 << 20)


@hookimpl
def dnacodecs_codecs() -> list[type[Codec]]:
    return [PatternCode]
