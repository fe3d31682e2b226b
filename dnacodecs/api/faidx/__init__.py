"""What `samtools faidx` does, on an archive: regions, and how they are printed."""
