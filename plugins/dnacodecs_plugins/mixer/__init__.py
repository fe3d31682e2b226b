"""The `mixer` codec, behind levels 7-9. docs/format-mixer.md has the bitstream.

Each part gives an opinion: four numbers in proportion to how likely it finds each base.

Repeat experts. An expert predicts that the sequence goes on as it did some distance back, as in XM
(Cao et al., 2007). The text is kept with its reverse complement mirrored before it, so an inverted
repeat is an ordinary copy.

- Seeds propose places. Each index holds canonical seeds of one pattern: contiguous, spaced with
  places that allow transitions, or the first two bases of each codon. Seeds lengthen with the
  input.
- A place's fault sums its misses over the last 16 and 64 bases, its transversions over the last
  32, and its long-run miss rate. A proposal with a low fault gets a seat, if need be the worst
  expert's, and an expert leaves when its fault nears that of random sequence.
- When a good expert misses three bases out of five, the 16 places on either side are searched for
  one where the last bases match. That place joins with the expert's record, which bridges indels.
- Trust is the learned log-odds of a hit, given an expert's fault, age and pattern of misses.
  Leverage is how much the mixture has lately underrated the bases that the expert named.

The experts give six opinions: votes weighted by fault, by trust squared, by trust and by leverage,
and two tables of what really came after the best expert's prediction and after the vote's result.
The tables see the neighbouring bases, so they learn substitution patterns such as that of CpG.

Reading frame. A hidden Markov model has seven states: three codon positions on each strand, and
non-coding. Start and stop codons drive its transitions. Its emissions, of order 2 to 5, are
learned as it goes, 24 bases late so that the state is clearer, and for both strands at once. Its
prediction is an opinion, and its likeliest state is a context for nearly everything else.

Context models. Local, regional and long models have orders 1, 3 and 6 to 12, or lower ones when
split by frame. The longer the context, the more slowly its counts fade.

Mixing. The prediction is the softmax of a weighted sum of the opinions' logarithms. The weights
are the sum of four vectors picked by context, each learned with steps divided by the root of its
past squared gradients, and one that learns fast and fades. At effort 3 a network with 32 rectified
units adds to the weights. It sees the opinions, how each has fared lately, and 12 categorical
features.

Effort 1 takes more short cuts. It seats only good experts, and follows only the best over indels.
After 64 hits in a row it asks that expert alone. Past the first 262,144 bases it trains on one
base in four, and where no expert is seated it asks the reading-frame model alone.
"""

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
