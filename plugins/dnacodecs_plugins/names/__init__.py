"""The default model of record names (docs/format-reads.md)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dnacodecs import StreamContext, StreamModel, hookimpl

if TYPE_CHECKING:
    from dnacodecs.kernels import U8


class Fields(StreamModel):
    """Names as columns of fields, as changes to their mates', or spelled by context mixing."""

    name = "fields"
    kinds = ("names",)

    def encode(self, data: U8, context: StreamContext) -> bytes:
        from dnacodecs_plugins.names import forms

        like = context.mate_names and context.mate_names()
        return forms.encode(data, self.level, like, context.lengths, context.partners)

    def decode(self, payload: U8, size: int, context: StreamContext) -> U8:
        from dnacodecs_plugins.names import forms

        return forms.decode(payload, size, context.mate_names, context.lengths)


@hookimpl
def dnacodecs_models() -> list[type[StreamModel]]:
    return [Fields]
