"""The default model of residues (docs/format.md)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dnacodecs import StreamContext, StreamModel, hookimpl

if TYPE_CHECKING:
    from dnacodecs.kernels import U8


class Alignment(StreamModel):
    """The rows of an alignment, each from the row most like it. It declines other residues."""

    name = "alignment"
    kinds = ("residues",)

    def encode(self, data: U8, context: StreamContext) -> bytes | None:
        if not context.row_width:
            return None
        from dnacodecs_plugins.alignment import rows

        return rows.encode(data, context.row_width)

    def decode(self, payload: U8, size: int, context: StreamContext) -> U8:
        from dnacodecs.kernels.slices import interruptible
        from dnacodecs_plugins.alignment import rows

        return interruptible(rows.decode, payload, size)


@hookimpl
def dnacodecs_models() -> list[type[StreamModel]]:
    return [Alignment]
