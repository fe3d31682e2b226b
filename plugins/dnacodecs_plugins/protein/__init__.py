"""What levels 7 to 9 give proteins to (docs/format-models.md)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dnacodecs import StreamContext, StreamModel, hookimpl

if TYPE_CHECKING:
    from dnacodecs.kernels import U8


class Protein(StreamModel):
    """Amino acids, mixed from the earlier proteins that are most like their own."""

    name = "protein"
    kinds = ("residues",)

    def encode(self, data: U8, context: StreamContext) -> bytes | None:
        from dnacodecs_plugins.protein.coder import CODER

        return CODER.encode(data)

    def decode(self, payload: U8, size: int, context: StreamContext) -> U8:
        from dnacodecs_plugins.protein.coder import CODER

        return CODER.decode(payload, size)


@hookimpl
def dnacodecs_models() -> list[type[StreamModel]]:
    return [Protein]
