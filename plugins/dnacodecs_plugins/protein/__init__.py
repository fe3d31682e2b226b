"""What levels 7 to 9 give proteins to (docs/format-annotated.md)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dnacodecs import CorruptError, StreamContext, StreamModel, hookimpl

if TYPE_CHECKING:
    from dnacodecs.kernels import U8


class Protein(StreamModel):
    """Amino acids, mixed from the earlier proteins that are most like their own."""

    name = "protein"
    kinds = ("residues",)

    def encode(self, data: U8, context: StreamContext) -> bytes | None:
        from dnacodecs_plugins.protein import coder

        return coder.encode(data)

    def decode(self, payload: U8, size: int, context: StreamContext) -> U8:
        from dnacodecs_plugins.protein import coder

        if (decoded := coder.decode(payload, size)) is None:
            raise CorruptError(f"its mixed residues do not hold the {size} bytes that are listed")
        return decoded


@hookimpl
def dnacodecs_models() -> list[type[StreamModel]]:
    return [Protein]
