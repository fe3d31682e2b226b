"""The `mixer` codec, behind levels 7-9. docs/mixer.md describes the model and the bitstream."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dnacodecs import Codec, Job, Option, hookimpl, window_option

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from dnacodecs.kernels import U8

__all__ = ["Mixer"]

#: A seed's entry has 27 bits for its position.
_MOST_BASES = 1 << 27


class Mixer(Codec):
    """The smallest files: context models, repeat experts and a reading-frame model, mixed.

    Decoding takes as long as encoding, and a region costs the decoding of its whole window.
    """

    name = "mixer"
    version = 1

    effort = Option(3, "1 is the quickest, and 3 gives the smallest files", low=1, high=3)
    window = window_option(_MOST_BASES, high=_MOST_BASES)

    def encode_packed(self, packed: U8, count: int, job: Job) -> bytes:
        from . import _payload

        return _payload.encode(packed, count, self.effort, job)

    def decode_packed(self, payload: U8, count: int, job: Job) -> U8:
        from . import _payload

        return _payload.decode(payload, count, job)

    def costs(self, packed: U8, count: int, job: Job) -> NDArray[np.float32]:
        """How many bits the model spends on each base."""
        from . import _payload

        return _payload.costs(packed, count, self.effort, job)

    def memory(self, count: int) -> int:
        from . import _payload

        return _payload.memory(count, self.effort)

    def decode_memory(self, payload: U8, count: int) -> int:
        from . import _payload

        return _payload.memory(count, _payload.effort_of(payload, count))


@hookimpl
def dnacodecs_codecs() -> list[type[Codec]]:
    return [Mixer]
