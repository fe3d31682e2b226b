"""What levels 7 to 9 give annotation, and the names of proteins, to (docs/format-models.md)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dnacodecs import StreamContext, StreamModel, hookimpl

if TYPE_CHECKING:
    from dnacodecs.kernels import U8


class TextMix(StreamModel):
    """Lines of text, mixed from their contexts and from earlier lines like them."""

    name = "textmix"
    kinds = ("names", "text")

    def encode(self, data: U8, context: StreamContext) -> bytes | None:
        from dnacodecs_plugins.textmix.coder import CODER

        return CODER.encode(data)

    def decode(self, payload: U8, size: int, context: StreamContext) -> U8:
        from dnacodecs_plugins.textmix.coder import CODER

        return CODER.decode(payload, size)


@hookimpl
def dnacodecs_models() -> list[type[StreamModel]]:
    return [TextMix]
