"""Simulated reads of a random genome, as base codes and as FASTQ."""

import numpy as np


def genome(size, seed=0):
    return np.random.default_rng(seed).integers(0, 4, size, dtype=np.uint8)


def other_strand(bases):
    return 3 - bases[::-1]


def misread(bases, rng, substituted, gapped=0.0):
    wrong = rng.random(len(bases)) < substituted
    bases = bases ^ (wrong * rng.integers(1, 4, len(bases))).astype(np.uint8)
    copies = rng.choice(3, len(bases), p=[gapped / 2, 1 - gapped, gapped / 2])
    bases, ends = np.repeat(bases, copies), np.cumsum(copies)[copies == 2] - 1
    bases[ends] = rng.integers(0, 4, len(ends))
    return bases


def pairs(source, count, seed=0, length=100, substituted=0.004, gapped=0.0):
    """Two lists of reads, from the two ends of fragments of 250 to 350 bases."""
    rng, mates = np.random.default_rng(seed), ([], [])
    for _ in range(count):
        start = rng.integers(len(source) - 350)
        fragment = source[start : start + rng.integers(250, 350)]
        ends = fragment[:length], other_strand(fragment)[:length]
        for reads, end in zip(mates, ends[:: rng.choice([1, -1])], strict=True):
            reads.append(misread(end, rng, substituted, gapped))
    return mates


def long_reads(source, count, seed=0, length=1500):
    rng, reads = np.random.default_rng(seed), []
    for _ in range(count):
        start = rng.integers(len(source) - length)
        read = misread(source[start : start + length], rng, 0.02, 0.08)
        reads.append(other_strand(read) if rng.integers(2) else read)
    return reads


def fastq(reads, mate=1, first=0):
    """Names are of Illumina's kind, and alike in both mates. Qualities cost next to nothing."""
    letters, lines = np.frombuffer(b"ACGT", np.uint8), []
    for number, read in enumerate(reads, first):
        name = f"@run:1:{number * 7919 % 30011}:{number * number % 29989}/{mate}"
        lines += [name.encode(), letters[read].tobytes(), b"+", b"I" * len(read)]
    return b"\n".join([*lines, b""])
