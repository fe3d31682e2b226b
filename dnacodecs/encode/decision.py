"""Decides, from a sketch of the blocks that go by, when to start linking."""

from __future__ import annotations

from dnacodecs.formats.split import Split
from dnacodecs.kernels import I64
from dnacodecs.rlz.sketch import RepeatSketch, take_samples

# A window is linked if this much of it repeats earlier records, or this much of its last block.
_WINDOW_SHARE, _LAST_BLOCK_SHARE = 1 / 4, 3 / 5
#: The last window's repeats must be this share of all before, to be worth reading that again.
_HISTORY_SHARE = 1 / 32
_LEAST_BASES, _LEAST_SAMPLED = 1 << 17, 1 << 11
#: Leading blocks with less than this share of repeats stay plain, if they have so many bases.
_FRESH_SHARE, _LEAST_FRESH = 1 / 8, 1 << 24


def samples_of(part: Split) -> I64 | None:
    """Any thread may call this."""
    block = part.block
    if block.bases < _LEAST_SAMPLED:
        return None
    starts = part.record_starts() * (block.bases / block.residues)
    return take_samples(part.packed, block.bases, starts.astype("i4"))


class Decider:
    def __init__(self) -> None:
        self._sketch: RepeatSketch | None = None
        #: For each block of the window: its bases, and the share of them that are repeats.
        self._blocks: list[tuple[int, float]] = []
        self.bases_before = 0

    def see(self, bases: int, samples: I64 | None) -> None:
        share = 0.0
        if samples is not None:
            self._sketch = self._sketch or RepeatSketch()
            share = self._sketch.repeated_share(samples)
        self._blocks.append((bases, share))

    def end_window(self, is_last: bool) -> int | None:
        """The first of the window's blocks to link, if any."""
        blocks, before, self._blocks = self._blocks, self.bases_before, []
        total, repeated = sum(n for n, _ in blocks), sum(n * share for n, share in blocks)
        self.bases_before += total
        is_repetitive = repeated >= _WINDOW_SHARE * total
        if is_last:
            is_repetitive &= repeated >= _HISTORY_SHARE * before
        else:
            is_repetitive |= blocks[-1][1] >= _LAST_BLOCK_SHARE
        if not (repeated and is_repetitive and self.bases_before >= _LEAST_BASES):
            return None
        first = next(at for at, (_, share) in enumerate(blocks) if share >= _FRESH_SHARE)
        return first if sum(n for n, _ in blocks[:first]) >= _LEAST_FRESH else 0
