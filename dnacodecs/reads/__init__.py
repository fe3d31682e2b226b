"""Reads as placements on a source: a reference, or a consensus made from the reads themselves.

`Draft` and `assemble` make the consensus, `Placer` codes a block of reads, and `Placements`
decodes one. Bases that have no place are left over, for a codec to store.
"""
