"""Generated genomes that descend from one another, and archives of them."""

import io

import numpy as np

from dnacodecs.container.sequential import read_windows
from samples import dna, fasta, mutated, reverse_complement


def descendant(contigs, seed, rate=0.002):
    """Mutated, with a contig turned round, another moved, and a run of N."""
    rng = np.random.default_rng(seed)
    made = [mutated(contig, rate, seed + n, indels=2) for n, contig in enumerate(contigs)]
    turned, at = rng.integers(len(made)), rng.integers(len(made[0]))
    made[turned] = reverse_complement(made[turned])
    made[0] = made[0][:at] + b"N" * 40 + made[0][at + 40 :]
    made.insert(rng.integers(len(made)), made.pop())
    return made


def population(count, size=30_000, seed=0):
    """The contigs of each of so many genomes. Each descends from any of those before."""
    rng = np.random.default_rng(seed)
    genomes = [[dna(size // 3, seed + n) for n in range(3)]]
    while len(genomes) < count:
        genomes.append(descendant(genomes[rng.integers(len(genomes))], seed + 10 * len(genomes)))
    return genomes


def joined(genomes):
    return fasta([contig for genome in genomes for contig in genome])


def windows_in(blob):
    return [window for window, _ in read_windows(io.BytesIO(blob))]


class Pipe(io.RawIOBase):
    """Reads its bytes once, and cannot seek."""

    def __init__(self, data):
        self._data = io.BytesIO(data)

    def readable(self):
        return True

    def readinto(self, buffer):
        return self._data.readinto(buffer)
