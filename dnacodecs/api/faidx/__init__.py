"""What `samtools faidx` does, on an archive: the .fai index, regions, and how they are printed."""
