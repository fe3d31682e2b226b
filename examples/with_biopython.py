"""Ordinary Biopython code on archives: python with_biopython.py genome.fa.dnz tiles.fa.dnz"""

import sys

from Bio import SeqIO
from Bio.SeqUtils import gc_fraction

import dnacodecs  # noqa: F401  (Importing it is all that it takes.)

TILE = 10_000


def main(genome: str, tiles: str) -> None:
    for record in SeqIO.parse(genome):
        print(f"{record.id}: {len(record):,} bases, {gc_fraction(record.seq):.1%} GC")

    # An index decodes only what is sliced.
    index = SeqIO.index(genome, "fasta")
    record = index[next(iter(index))]
    pieces = []
    for start in range(0, min(len(record), 5 * TILE), TILE):
        piece = record[start : start + TILE]
        piece.id, piece.description = f"tile_{start}", ""
        pieces.append(piece)
    print(f"wrote {SeqIO.write(pieces, tiles, 'fasta')} records to {tiles}")


if __name__ == "__main__":
    main(*sys.argv[1:])
