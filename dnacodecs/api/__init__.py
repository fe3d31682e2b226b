"""What callers use on whole files: compressing, opening, and the readers shaped like pysam's."""
