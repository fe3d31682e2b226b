"""The default model of qualities (docs/format-reads.md)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dnacodecs import StreamContext, StreamModel, hookimpl

if TYPE_CHECKING:
    from dnacodecs.kernels import U8


class Contexts(StreamModel):
    """Qualities under tables chosen by context, or from level 6 under a small network."""

    name = "contexts"
    kinds = ("qualities",)

    def encode(self, data: U8, context: StreamContext) -> bytes:
        from dnacodecs_plugins.qualities import forms

        assert context.residues
        residues = context.residues(0, len(data))
        return forms.encode(data, context.lengths(), residues, max(self.level, 2))

    def decode(self, payload: U8, size: int, context: StreamContext) -> U8:
        from dnacodecs_plugins.qualities import forms

        return forms.decode(payload, context.lengths(), context.residues)

    def decode_part(
        self, payload: U8, size: int, context: StreamContext, at: int
    ) -> tuple[int, U8]:
        from dnacodecs_plugins.qualities import forms

        return forms.decode_part(payload, context.lengths(), context.residues, at)


@hookimpl
def dnacodecs_models() -> list[type[StreamModel]]:
    return [Contexts]
