"""Reads as alignments to a source: a reference, or a consensus made from the reads themselves.

For `assembly`, `consensus` drafts one, `contigs` merges it and `pileup` polishes it. `mapper` gives
each read its locus and `cigar`, which `encoder` and `decoder` store. A codec gets the other bases.
"""
