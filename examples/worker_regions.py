"""Read regions in workers, as a data loader does: python worker_regions.py genome.fa.dnz"""

import sys
from concurrent.futures import ProcessPoolExecutor

import dnacodecs

WINDOW = 10_000
genome: dnacodecs.FastaFile


def keep(opened: dnacodecs.FastaFile) -> None:
    """Runs once in each worker, so that its cache lasts from task to task."""
    global genome
    genome = opened


def gc_share(region: tuple[str, int, int]) -> float:
    bases = genome.fetch(*region).upper()
    return (bases.count("G") + bases.count("C")) / len(bases)


def main(path: str) -> None:
    with dnacodecs.FastaFile(path, cache_size=64 << 20) as opened:
        regions = [
            (name, start, min(start + WINDOW, length))
            for name, length in zip(opened.references, opened.lengths, strict=True)
            for start in range(0, length, WINDOW)
        ]
        with ProcessPoolExecutor(2, initializer=keep, initargs=(opened,)) as pool:
            shares = pool.map(gc_share, regions, chunksize=64)
            for region, share in zip(regions, shares, strict=True):
                print(*region, f"{share:.3f}", sep="\t")


if __name__ == "__main__":
    main(*sys.argv[1:])
