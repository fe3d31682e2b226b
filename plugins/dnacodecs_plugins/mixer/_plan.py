"""What each effort uses, and how large its tables are for a given number of bases."""

from __future__ import annotations

from typing import NamedTuple

from ._seeds import BUCKET, Seed

EFFORTS = QUICK, MEDIUM, THOROUGH = 1, 2, 3

#: An index has a bucket for this many seeds, until memory runs short and old seeds are forgotten.
_SEEDS_PER_BUCKET = 10
_MOST_BUCKETS = 5_000_000
#: Covers the tables whose size does not depend on the input.
_FIXED_MEMORY = 5 << 20
_BITS_FIXED_BY = {"#": 2, "-": 1, ".": 0}


class Plan(NamedTuple):
    effort: int
    bases: int
    #: About the length of a word that occurs once: 11 for a bacterium, and 13 for a chromosome.
    scale: int
    seeds: list[Seed]

    @property
    def seats(self) -> int:
        return 32 if self.effort == THOROUGH else 16

    @property
    def long_order(self) -> int:
        return 0 if self.effort == QUICK else min(self.scale, 12)

    @property
    def long_order_in_frame(self) -> int:
        return 0 if self.effort == QUICK else self.scale - 4

    @property
    def codon_order(self) -> int:
        return max(2, min(self.scale - 7, 5))

    @property
    def memory(self) -> int:
        """An upper bound on the model's bytes."""
        indexes = sum(4 * BUCKET * seed.buckets for seed in self.seeds)
        counts = 8 * 4**self.long_order + 64 * 4**self.long_order_in_frame
        return 2 * self.bases + indexes + counts + _FIXED_MEMORY


def _spaced(motif: str, length: int) -> str:
    """A palindrome made from a motif, as selective as `length` exact bases."""
    half, left = "", length
    for place in motif * length:
        if _BITS_FIXED_BY[place] > left or not left:
            break
        half, left = half + place, left - _BITS_FIXED_BY[place]
    return half + "#" * left + half[::-1]


def plan_for(effort: int, count: int) -> Plan:
    scale = (max(count, 4096) * 3 // 2).bit_length() // 2
    buckets = count // _SEEDS_PER_BUCKET + 16
    if effort == QUICK:
        sparsity = 1 if scale >= 13 else 2  # Large genomes have more old repeats to find.
        seed = Seed("#" * (scale + 1), buckets >> sparsity, 2, sparsity)
        return Plan(effort, count, scale, [seed])
    length = min(scale - 1, 12)
    if effort == MEDIUM:
        patterns = ["#" * (length + 1), _spaced("#-.#", length)]
    else:
        codons = ".".join(["##"] * (length // 2))
        patterns = ["#" * length, _spaced("#-.#", length), codons]
        if scale >= 12:  # Smaller genomes have too few old repeats to pay for it.
            patterns.append(_spaced("-#-.", length))
    proposals = 6 if effort == THOROUGH else 3
    seeds = [Seed(pattern, min(buckets, _MOST_BUCKETS), proposals) for pattern in patterns]
    return Plan(effort, count, scale, seeds)
