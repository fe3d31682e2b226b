"""Reads as alignments to a source: a reference, or a consensus made from the reads themselves.

`consensus` drafts one, `contigs` merges it and `pileup` polishes it. `mapper` gives each read its
position and `cigar`, which `encoder` and `decoder` store. Unaligned bases are left to a codec.
"""
