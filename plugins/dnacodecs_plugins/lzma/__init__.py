"""What levels 7 to 9 give text of no known format to."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dnacodecs import CorruptError, StreamContext, StreamModel, hookimpl

if TYPE_CHECKING:
    from dnacodecs.kernels import U8

_LEAST_DICTIONARY, _MOST_DICTIONARY = 1 << 12, 1 << 26


def _filters(size: int, **settings: int) -> list[dict[str, int]]:
    import lzma

    dictionary = min(max(size, _LEAST_DICTIONARY), _MOST_DICTIONARY)
    return [{"id": lzma.FILTER_LZMA2, "dict_size": dictionary, **settings}]


class Lzma(StreamModel):
    """LZMA2, as in xz."""

    name = "lzma"
    kinds = ("names", "qualities", "residues", "text")

    def encode(self, data: U8, context: StreamContext) -> bytes:
        import lzma

        filters = _filters(len(data), preset=self.level)
        return lzma.compress(data.data, lzma.FORMAT_RAW, filters=filters)

    def decode(self, payload: U8, size: int, context: StreamContext) -> U8:
        import lzma

        import numpy as np

        decompressor = lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=_filters(size))
        try:
            decoded = decompressor.decompress(payload.data, size + 1)
        except lzma.LZMAError as error:
            raise CorruptError(f"an LZMA2 stream is damaged: {error}") from None
        if len(decoded) != size or not decompressor.eof or decompressor.unused_data:
            raise CorruptError(f"an LZMA2 stream does not hold the {size} bytes that it should")
        return np.frombuffer(decoded, np.uint8)


@hookimpl
def dnacodecs_models() -> list[type[StreamModel]]:
    return [Lzma]
