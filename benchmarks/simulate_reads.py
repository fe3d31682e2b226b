"""Prints simulated pairs at 10x of a made-up genome: all first mates, and then all second ones.

python benchmarks/simulate_reads.py DATA TIMES

The genome is up to 12 relabellings of DATA/chrx.fa. The qualities are those of DATA/chrx10x_1.fq.
"""

from __future__ import annotations

import itertools
import sys
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_LENGTH, _DEPTH, _BATCH = 150, 10, 50_000
_ERROR_RATE = 0.002
_COMPLEMENT = bytes.maketrans(b"ACGT", b"TGCA")


def main(data: Path, times: int) -> None:
    bases = (data / "chrx.fa").read_bytes().partition(b"\n")[2].upper().translate(None, b"\nN")
    orders = itertools.islice(itertools.permutations(b"ACGT"), times)
    genome = b"".join(bases.translate(bytes.maketrans(b"ACGT", bytes(order))) for order in orders)
    strands = np.frombuffer(genome + genome[::-1].translate(_COMPLEMENT), np.uint8)
    windows, letters = sliding_window_view(strands, _LENGTH), np.frombuffer(b"ACGT", np.uint8)
    with (data / "chrx10x_1.fq").open("rb") as file:
        qualities = [line[:_LENGTH] for line in itertools.islice(file, 3, 4 * _BATCH, 4)]
    for mate in 1, 2:
        blank = (b"@s%09d/%d\n%b\n+\n%b\n" % (0, mate, bytes(_LENGTH), x) for x in qualities)
        rows = np.frombuffer(bytearray(b"".join(blank)), np.uint8).reshape(_BATCH, -1)
        places, errors = np.random.default_rng(0), np.random.default_rng(mate)
        for first in range(0, _DEPTH * len(genome) // (2 * _LENGTH), _BATCH):
            starts = places.integers(len(strands) - 1000, size=_BATCH)
            stops = starts + places.normal(400, 50, _BATCH).clip(_LENGTH, 999).astype(np.int64)
            reads = windows[starts if mate == 1 else len(strands) - stops]
            wrong = errors.integers(reads.size, size=int(reads.size * _ERROR_RATE))
            reads.ravel()[wrong] = errors.choice(letters, len(wrong))
            digits = np.arange(first, first + _BATCH)[:, None] // 10 ** np.arange(8, -1, -1) % 10
            rows[:, 2:11], rows[:, 14 : 14 + _LENGTH] = digits + ord("0"), reads
            sys.stdout.buffer.write(rows.data)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
