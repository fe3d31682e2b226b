"""Files for collections: related genomes with blocks of their own, and small ones that share."""

import functools
import os
from pathlib import Path

from samples import dna, fasta, fastq, mutated

ANCESTOR = dna(280_000, seed=71)


@functools.cache
def strain(number):
    sequence = mutated(ANCESTOR, 0.001, seed=number)
    cut = 100_000 + 1000 * number
    return fasta([sequence[:cut] + b"NNNN", sequence[cut:]])


def strains(count, first=0):
    return {f"s{number}.fa": strain(number) for number in range(first, first + count)}


def mixed():
    """Every kind of neighbour, in the order of their names."""
    return {
        "a-empty": b"",
        "b.fa": strain(0),
        "c-no-newline.fa": b">c one\nACGTAC\nGT",
        "d.fa": b">d\r\nTTGA\r\n>e\r\nCC\r\n",
        "e.fq": fastq([dna(50, 1), dna(70, 2)]),
        "f.txt": b"notes, with\n> a mark\n\0",
        "g.fa": strain(1)[:-1],
        "h-empty": b"",
        "sub/deep/i.fa": strain(2),
        "sub/j.fq": fastq([dna(150, seed) for seed in range(1000)]),
        "z-empty": b"",
    }


def write(files, folder="in"):
    for name, text in files.items():
        path = Path(folder, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text)
    for path in Path(folder).rglob("*"):  # A collection holds times too.
        if path.is_dir() or path.relative_to(folder).as_posix() in files:
            os.utime(path, (10**9, 10**9))
    return [str(Path(folder, name)) for name in files]


def read(folder):
    paths = (path for path in Path(folder).rglob("*") if not path.is_dir())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
