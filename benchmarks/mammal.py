"""A simulated genome of a mammal's size: families of diverged repeats, soft-masked, with gaps."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

_CHROMOSOME = 130_000_000
_WIDTH = 60
#: Of 256 random bytes, so many stand for A, C, G and T.
_BASES = np.repeat(np.arange(4, dtype=np.uint8), [76, 52, 52, 76])
_LETTERS = np.frombuffer(b"ACGTacgt", np.uint8)
#: Short and long families: how many, their length, and the share of the genome that they cover.
_FAMILIES = ((8, 300, 0.12), (40, 6000, 0.2))
#: Of 256 bases in a copy, about so many are drawn anew.
_CHANGED = 30

Codes = NDArray[np.uint8]


def _random(rng: np.random.Generator, count: int) -> Codes:
    return np.frombuffer(rng.bytes(count), np.uint8)


def _chromosome(rng: np.random.Generator, size: int, families: list[list[Codes]]) -> Codes:
    background = _BASES[_random(rng, size)]
    codes = background.copy()
    for members, (_, length, share) in zip(families, _FAMILIES, strict=True):
        count = int(size * share / (0.6 * length))
        places, cuts = rng.integers(0, size - length, count), rng.integers(0, 0.8 * length, count)
        for at, cut, pick in zip(places, cuts, rng.integers(0, len(members), count), strict=True):
            codes[at : at + length - cut] = members[pick][cut:]
    changed = np.flatnonzero(_random(rng, size) < _CHANGED)
    codes[changed] = codes[changed] & 4 | background[changed]
    letters: Codes = _LETTERS[codes]
    letters[size // 3 : size // 3 + size // 50] = ord("N")
    return letters


def write_genome(path: Path, bases: int) -> None:
    rng = np.random.default_rng(0)
    families = [[_BASES[_random(rng, size)] for _ in range(count)] for count, size, _ in _FAMILIES]
    families = [
        [strand | 4 for m in members for strand in (m, 3 - m[::-1])] for members in families
    ]
    with open(path, "wb") as file:
        for number, start in enumerate(range(0, bases, _CHROMOSOME), 1):
            rows = max(min(_CHROMOSOME, bases - start) // _WIDTH, 1000)
            lines = np.full((rows, _WIDTH + 1), ord("\n"), np.uint8)
            lines[:, :-1] = _chromosome(rng, rows * _WIDTH, families).reshape(rows, _WIDTH)
            file.write(b">chr%d simulated\n" % number)
            file.write(lines.data)
