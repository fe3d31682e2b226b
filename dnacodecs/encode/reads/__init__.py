"""FASTQ in linked windows: reads placed on a consensus or a reference, and mates.

`gathering` decides how a run of blocks is stored, and `windows` writes it. `blocks` reads one.
"""
