"""The default model of text, and of what another model declines."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dnacodecs import StreamContext, StreamModel, hookimpl

if TYPE_CHECKING:
    from dnacodecs.kernels import U8

#: Zstandard's level for each of ours, from 1.
_LEVELS = (4, 5, 6, 8, 10, 12, 15, 17, 19)


class Zstd(StreamModel):
    """One Zstandard frame."""

    name = "zstd"
    kinds = ("names", "qualities", "residues", "text")

    def encode(self, data: U8, context: StreamContext) -> bytes:
        from dnacodecs.kernels.zstd import compress

        return compress(data, _LEVELS[self.level - 1])

    def decode(self, payload: U8, size: int, context: StreamContext) -> U8:
        from dnacodecs.kernels.zstd import decompress

        return decompress(payload, size)


@hookimpl
def dnacodecs_models() -> list[type[StreamModel]]:
    return [Zstd]
