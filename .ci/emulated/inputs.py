"""Write the simulated files that both machines compress: python inputs.py FOLDER"""

import gzip
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import annotated_samples
import read_samples
import samples
from rlz.populations import descendant, joined, population

LETTERS = np.frombuffer(b"ACGT", np.uint8)


def fastq(names: list[str], reads: list[np.ndarray], rng: np.random.Generator) -> bytes:
    """Qualities that drift, and depend on the bases, so that every model has work to do."""
    lines = []
    for name, read in zip(names, reads, strict=True):
        drift = np.cumsum(rng.integers(-1, 2, len(read))) // 3
        values = np.clip(60 + drift + 2 * np.roll(read, 1) + rng.integers(0, 3, len(read)), 35, 74)
        lines += [b"@" + name.encode(), LETTERS[read].tobytes(), b"+", bytes(values.tolist())]
    return b"\n".join([*lines, b""])


def files() -> Iterator[tuple[str, bytes]]:
    rng, source = np.random.default_rng(1), read_samples.genome(20_000)
    genome = samples.genome(90_000)
    masked = genome[:3000].lower() + genome[3000:60_000].replace(b"ACGTA", b"NNNRY")
    yield "genome.fa", samples.fasta([masked, genome[60_000:]])
    yield "sample.fa", samples.fasta(descendant([genome[:60_000], genome[60_000:]], 1))
    yield "population.fa", joined(population(8, 21_000))
    for number, contigs in enumerate(population(3, 30_000, seed=5)):
        yield f"strain{number}.fa", samples.fasta(contigs)
    spots = [f"M1:7:FC:1:{1101 + n // 300}:{rng.integers(30_000)}:{9 * n}" for n in range(1200)]
    for mate, reads in enumerate(read_samples.pairs(source, len(spots)), 1):
        yield f"short_{mate}.fq", fastq([f"{spot} {mate}:N:0:ACGT" for spot in spots], reads, rng)
    reads = read_samples.long_reads(source, 90, length=3000)
    names = [f"{uuid.UUID(bytes=rng.bytes(16))} length={len(read)}" for read in reads]
    yield "long.fq", fastq(names, reads, rng)
    for format in ("genbank", "embl", "gff"):
        yield f"notes.{format}", getattr(annotated_samples, format)("AB1", genome[:20_000])
    yield "proteins.faa", annotated_samples.proteome(40) + annotated_samples.proteome(40, 1, 0.05)
    for level in (1, 6, 9):
        yield f"long{level}.fq.gz", gzip.compress(fastq(names[:9], reads[:9], rng), level, mtime=0)
    yield "source.fa", samples.fasta([LETTERS[source].tobytes()])


if __name__ == "__main__":
    for name, text in files():
        Path(sys.argv[1], name).write_bytes(text)
