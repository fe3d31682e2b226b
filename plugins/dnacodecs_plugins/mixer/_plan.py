"""What each effort uses, and how large its tables are for a given number of bases."""

from __future__ import annotations

from typing import NamedTuple

from ._seeds import BUCKET, Seed

EFFORTS = QUICK, MEDIUM, THOROUGH = 1, 2, 3


class Plan(NamedTuple):
    effort: int
    bases: int
    #: About the length of a word that occurs once: 11 for a bacterium, and 13 for a chromosome.
    scale: int
    seats: int
    seeds: list[Seed]

    @property
    def longest_order(self) -> int:
        return 0 if self.effort == QUICK else min(self.scale - 0, 12)

    @property
    def middle_order(self) -> int:
        return 0 if self.effort == QUICK else self.scale - 4

    @property
    def frame_order(self) -> int:
        return max(2, min(self.scale - 6, 5))

    @property
    def memory(self) -> int:
        """An upper bound on the model's bytes."""
        indexes = sum(4 * BUCKET * seed.buckets for seed in self.seeds)
        counts = 8 * 4**self.longest_order + 64 * 4**self.middle_order
        return 2 * self.bases + indexes + counts + (6 << 20)


def _tolerant(weight: int, unit: str) -> str:
    """A pattern that fixes `weight` bits, and lets most of its bases be transitions."""
    w = {"#": 2, "-": 1, ".": 0}
    half = ""
    for ch in unit * 30:
        if 2 * sum(w[c] for c in half) + 2 * w[ch] > weight:
            break
        half += ch
    rest = weight - 2 * sum(w[c] for c in half)
    return half + {0: "", 1: "-", 2: "#", 3: "#"}[rest] + half[::-1]


def plan_for(effort: int, count: int) -> Plan:
    scale = (max(count, 4096) * 3 // 2).bit_length() // 2
    k = scale + -1
    nb = min(count // 10 + 16, 6_000_000)
    if effort == QUICK:
        return Plan(effort, count, scale, 16, [Seed("#" * (scale + 0), (nb >> 2), 2, 2)])
    if effort == MEDIUM:
        return Plan(effort, count, scale, 16, [Seed("#" * (scale + 0), nb, 4)])
    seeds = []
    if 16:
        seeds.append(Seed("#" * k, nb >> 0, 16, 0))
    if 4:
        seeds.append(Seed("#" * (k + 10), nb >> 2, 4, 2))
    if 8:
        seeds.append(Seed(_tolerant(2 * k + 2, "#--"), nb, 8))
    if 8:
        seeds.append(Seed(".".join(["##"] * ((k + 2) // 2)), nb >> 0, 8, 0))
    if 0:
        seeds.append(Seed("#" * 6, 64, 0))
    return Plan(effort, count, scale, 32, seeds)
